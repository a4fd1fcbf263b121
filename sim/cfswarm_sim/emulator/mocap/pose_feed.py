"""cfswarm's ZeroMQ pose feed."""

import json
from typing import Any

import zmq

from cfswarm_sim.cameras import Cameras, StreamFrame
from cfswarm_sim.emulator.loopback import LOOPBACK


class PoseFeed:
    def __init__(self, cameras: Cameras) -> None:
        self._names = cameras.names
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        port = self._socket.bind_to_random_port(f"tcp://{LOOPBACK}")
        self.mocap_section = {"type": "zmq", "hostname": LOOPBACK, "options": f"{{port: {port}}}"}

    def publish(self, frame: StreamFrame, time: float) -> None:
        position, quaternion = frame.position.tolist(), frame.quaternion.tolist()
        bodies = {
            self._names[row]: {"position": position[row], "quaternion": quaternion[row]}
            for row in frame.tracked_rows()
        }
        message: dict[str, Any] = {"version": 1, "bodies": bodies}
        if frame.stamp is not None:
            message["time"] = frame.stamp
        if frame.cloud:
            message["markers"] = frame.cloud.points.tolist()
        self._socket.send(json.dumps(message).encode())

    def close(self) -> None:
        self._context.destroy(linger=0)
