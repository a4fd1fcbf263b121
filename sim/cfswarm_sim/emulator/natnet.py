"""A NatNet 3.0 server, as far as libmotioncapture's OptiTrack client needs one."""

import socket
import struct
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cfswarm_sim.cameras import Cameras, StreamFrame

LOOPBACK = "127.0.0.1"

_CONNECT, _SERVER_INFO, _ASK_MODELS, _MODELS, _FRAME = 0, 1, 4, 5, 7
_BODY = np.dtype(
    [("id", "<i4"), ("position", "<f4", 3), ("turn", "<f4", 4), ("error", "<f4"), ("seen", "<i2")]
)
_FRAME_TAIL = bytes(58)  # no skeletons, markers, force plates or devices; no time stamps
_TIME_TO_LISTEN = 10.0  # s that a new client may take to open its data port
_MAX_CLIENTS = 16


def loopback_socket() -> socket.socket:
    """UDP on a free port, never blocking."""
    peer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    peer.bind((LOOPBACK, 0))
    peer.setblocking(False)
    return peer


def _message(kind: int, payload: bytes) -> bytes:
    return struct.pack("<HH", kind, len(payload)) + payload


@dataclass
class _Client:
    """Each has a data port of its own, so that several can listen at once."""

    placeholder: socket.socket
    sender: socket.socket
    since: float

    @classmethod
    def open(cls, time: float) -> "_Client":
        # The placeholder keeps the port from being given to a stranger, yet lets the client bind
        # it. Connected to itself, it takes none of the frames.
        placeholder, sender = loopback_socket(), loopback_socket()
        placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        placeholder.connect(placeholder.getsockname())
        sender.connect(placeholder.getsockname())
        return cls(placeholder, sender, time)

    def close(self) -> None:
        self.placeholder.close()
        self.sender.close()


class NatNetServer:
    def __init__(self, cameras: Cameras) -> None:
        self.socket = loopback_socket()
        self._cameras = cameras
        self._clients: list[_Client] = []
        self._bodies = np.zeros(len(cameras.names), _BODY)
        self._bodies["id"] = np.arange(1, len(cameras.names) + 1)

    @property
    def mocap_section(self) -> dict[str, str]:
        """The `mocap` settings that reach this server, as YAML."""
        options = f"{{port_command: {self.socket.getsockname()[1]}}}"
        return {"type": "optitrack", "hostname": LOOPBACK, "options": options}

    def answer(self, time: float) -> None:
        """Serve one request. A dead stream answers none, and the real driver then hangs."""
        with suppress(OSError):
            request, address = self.socket.recvfrom(2048)
            if len(request) < 2 or self._cameras.silent:
                return
            kind = int.from_bytes(request[:2], "little")
            if kind == _CONNECT:
                self.socket.sendto(self._welcome(time), address)
            elif kind == _ASK_MODELS:
                self.socket.sendto(self._models(), address)

    def publish(self, frame: StreamFrame, time: float) -> None:
        if not self._clients:
            return
        bodies = self._bodies
        bodies["position"], bodies["turn"] = frame.position, frame.quaternion
        bodies["seen"] = True if frame.tracked is None else frame.tracked
        rows = bodies if frame.order is None else bodies[frame.order]
        head = struct.pack("<4i", frame.number % 2**31, 0, 0, len(rows))
        packet = _message(_FRAME, head + rows.tobytes() + _FRAME_TAIL)
        for client in list(self._clients):
            try:
                client.sender.send(packet)
            except BlockingIOError:
                continue
            except OSError:  # nobody listens: not yet, or no longer
                if time - client.since > _TIME_TO_LISTEN:
                    self._clients.remove(client)
                    client.close()

    def close(self) -> None:
        self.socket.close()
        for client in self._clients:
            client.close()

    def _welcome(self, time: float) -> bytes:
        if len(self._clients) == _MAX_CLIENTS:
            self._clients.pop(0).close()
        self._clients.append(client := _Client.open(time))
        version, port = bytes([3, 0, 0, 0]), client.placeholder.getsockname()[1]
        info = struct.pack("<256s4s4sQH5x", b"cfswarm", version, version, 1_000_000, port)
        return _message(_SERVER_INFO, info)

    def _models(self) -> bytes:
        names = self._cameras.names
        models = (
            struct.pack("<i", 1) + name.encode()[:255] + struct.pack("<xii3fi", i, -1, 0, 0, 0, 0)
            for i, name in enumerate(names, 1)
        )
        return _message(_MODELS, struct.pack("<i", len(names)) + b"".join(models))
