"""A VRPN server with a tracker for each rigid body, for clients that connect by TCP."""

import struct
from selectors import BaseSelector

from cfswarm_sim.cameras import Cameras, StreamFrame
from cfswarm_sim.emulator.loopback import LOOPBACK
from cfswarm_sim.emulator.mocap.tcp import TcpServer

_COOKIE = b"vrpn: ver. 07.38  0".ljust(24, b"\0")
_NAMES_A_SENDER, _NAMES_A_TYPE, _POSE = -1, -2, 0


def _message(kind: int, sender: int, payload: bytes, stamp: float = 0.0) -> bytes:
    seconds, microseconds = divmod(round(stamp * 1e6), 1_000_000)
    header = struct.pack(">6i", 24 + len(payload), seconds, microseconds, sender, kind, 0)
    return header + payload + bytes(-len(payload) % 8)


def _naming(kind: int, identity: int, name: str) -> bytes:
    text = name.encode()[:99] + b"\0"
    return _message(kind, identity, struct.pack(">I", len(text)) + text)


class VrpnServer(TcpServer):
    def __init__(self, cameras: Cameras, selector: BaseSelector) -> None:
        self._senders = {row: sender for sender, row in enumerate(cameras.bodies)}
        greeting = _COOKIE + _naming(_NAMES_A_TYPE, _POSE, "vrpn_Tracker Pos_Quat")
        for row, sender in self._senders.items():
            greeting += _naming(_NAMES_A_SENDER, sender, cameras.names[row])
        super().__init__(cameras, selector, greeting)
        self.mocap_section = {"type": "vrpn", "hostname": f"tcp://{LOOPBACK}:{self.port}"}

    def publish(self, frame: StreamFrame, time: float) -> None:
        reports = b"".join(
            _message(
                _POSE,
                self._senders[row],
                struct.pack(">8x7d", *frame.position[row], *frame.quaternion[row]),
                frame.stamp or 0.0,
            )
            for row in frame.tracked_rows()
        )
        for client in list(self.clients):
            self.send(client, reports)
