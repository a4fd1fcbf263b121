"""The cameras as cfswarm's ZeroMQ pose feed, for labs whose `mocap.type` is `zmq`."""

import json

import zmq

from cfswarm_sim.cameras import Cameras, StreamFrame
from cfswarm_sim.emulator.natnet import LOOPBACK


class PoseFeed:
    def __init__(self, cameras: Cameras) -> None:
        self._names = cameras.names
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._port = self._socket.bind_to_random_port(f"tcp://{LOOPBACK}")

    @property
    def mocap_section(self) -> dict[str, str]:
        """The `mocap` settings that reach this feed, as YAML."""
        return {"type": "zmq", "hostname": LOOPBACK, "options": f"{{port: {self._port}}}"}

    def publish(self, frame: StreamFrame, time: float) -> None:
        position, quaternion = frame.position.tolist(), frame.quaternion.tolist()
        bodies = {
            self._names[row]: {"position": position[row], "quaternion": quaternion[row]}
            for row in frame.order or range(len(self._names))
            if frame.tracked is None or frame.tracked[row]
        }
        self._socket.send(json.dumps({"version": 1, "bodies": bodies}).encode())

    def close(self) -> None:
        self._context.destroy(linger=0)
