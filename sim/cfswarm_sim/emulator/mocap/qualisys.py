"""Qualisys Track Manager's real-time server: little-endian, streaming over TCP."""

import struct
from selectors import BaseSelector
from xml.sax.saxutils import escape

import numpy as np
from scipy.spatial.transform import Rotation

from cfswarm.core.arrays import Floats
from cfswarm_sim.cameras import Cameras, StreamFrame
from cfswarm_sim.emulator.loopback import LOOPBACK
from cfswarm_sim.emulator.mocap.tcp import TcpPeer, TcpServer

_ERROR, _COMMAND, _XML, _DATA, _EVENT = 0, 1, 2, 3, 6
_CONNECTED, _FILE_STARTED, _FILE_STOPPED = b"\x01", b"\x08", b"\x09"  # events
_COMPONENTS = {"3d": 1, "3dnolabels": 2, "6d": 5}
_MILLIMETRES = 1000.0


def _packet(kind: int, payload: bytes) -> bytes:
    return struct.pack("<II", 8 + len(payload), kind) + payload


def _text(kind: int, text: str) -> bytes:
    return _packet(kind, text.encode() + b"\0")


def _component(name: str, rows: Floats) -> bytes:
    return _packet(_COMPONENTS[name], struct.pack("<I4x", len(rows)) + rows.astype("<f4").tobytes())


class QualisysServer(TcpServer):
    def __init__(self, cameras: Cameras, selector: BaseSelector) -> None:
        super().__init__(cameras, selector, _text(_COMMAND, "QTM RT Interface connected"))
        self._plays_file = False
        options = f"{{port: {self.port - 1}}}"  # the base port
        self.mocap_section = {"type": "qualisys", "hostname": LOOPBACK, "options": options}

    def publish(self, frame: StreamFrame, time: float) -> None:
        if frame.recorded != self._plays_file:
            self._plays_file = frame.recorded
            for event in [_FILE_STARTED] if frame.recorded else [_FILE_STOPPED, _CONNECTED]:
                for client in list(self.clients):
                    self.send(client, _packet(_EVENT, event))
        cloud = frame.cloud
        points = _MILLIMETRES * cloud.points if cloud else np.empty((0, 3))
        labelled = cloud.labelled if cloud else np.zeros(0, dtype=bool)
        rows = {
            "3d": points[labelled],
            "3dnolabels": np.pad(points[~labelled], ((0, 0), (0, 1))),  # with an id of 0
            "6d": self._bodies(frame),
        }
        components = {name: _component(name, each) for name, each in rows.items()}
        microseconds, number = round(1e6 * (frame.stamp or 0)), (frame.number or 0) % 2**32
        for client in list(self.clients):
            if asked := [components[name] for name in client.subscriptions]:
                header = struct.pack("<qII", microseconds, number, len(asked))
                self.send(client, _packet(_DATA, header + b"".join(asked)))

    def _bodies(self, frame: StreamFrame) -> Floats:
        """(bodies, 12) each position, then its rotation matrix column by column. NaN: unseen."""
        rows = np.full((len(frame.position), 12), np.nan)
        tracked = frame.tracked_rows()
        rows[tracked, :3] = _MILLIMETRES * frame.position[tracked]
        if turned := [row for row in tracked if np.linalg.norm(frame.quaternion[row]) > 0]:
            matrices = Rotation.from_quat(frame.quaternion[turned]).as_matrix()
            rows[turned, 3:] = matrices.transpose(0, 2, 1).reshape(-1, 9)
        return rows[self._cameras.bodies]

    def _serve(self, client: TcpPeer) -> None:
        received = client.received
        while len(received) >= (size := max(int.from_bytes(received[:4], "little"), 8)):
            words = received[8:size].rstrip(b"\0").decode(errors="replace").lower().split()
            del received[:size]
            self.send(client, self._answer(client, words))

    def _answer(self, client: TcpPeer, words: list[str]) -> bytes:
        match words:
            case ["version", version]:
                return _text(_COMMAND, f"Version set to {version}")
            case ["qtmversion"]:
                return _text(_COMMAND, "QTM Version is cfswarm")
            case ["getstate"]:
                return _packet(_EVENT, _FILE_STARTED if self._plays_file else _CONNECTED)
            case ["getparameters", *_]:
                return _text(_XML, self._settings())
            case ["streamframes", *asked]:
                client.subscriptions = [name for name in _COMPONENTS if name in asked]
                return b""
        return _text(_ERROR, "Parse error")

    def _settings(self) -> str:
        names = [escape(self._cameras.names[row]) for row in self._cameras.bodies]
        bodies = "".join(
            f"<Body><Name>{name}</Name><RGBColor>0</RGBColor></Body>" for name in names
        )
        root = "QTM_Parameters_Ver_1.19"
        return f"<{root}><The_6D><Bodies>{len(names)}</Bodies>{bodies}</The_6D></{root}>"
