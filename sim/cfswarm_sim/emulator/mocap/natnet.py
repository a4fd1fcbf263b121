"""A NatNet server, as OptiTrack's Motive is one: versions 3.0 to 4.2, unicast or multicast."""

import socket
import struct
from contextlib import suppress
from selectors import EVENT_READ, BaseSelector

import numpy as np

from cfswarm.mission.schema.sim import SimSettings
from cfswarm_sim.cameras import Cameras, StreamFrame
from cfswarm_sim.emulator.loopback import LOOPBACK, loopback_socket

_CONNECT, _SERVER_INFO, _ASK_MODELS, _MODELS, _FRAME, _KEEP_ALIVE = 0, 1, 4, 5, 7, 10
_BODY = np.dtype(
    [("id", "<i4"), ("position", "<f4", 3), ("turn", "<f4", 4), ("error", "<f4"), ("seen", "<i2")]
)
_MARKER = np.dtype(
    [("id", "<i4"), ("position", "<f4", 3), ("size", "<f4"), ("flags", "<i2"), ("error", "<f4")]
)
_HAS_MODEL, _UNLABELLED = 0x08, 0x10
_EDIT_MODE = 0x04
_MOST_MARKERS = 1400  # that fit in a datagram
_CLOCK_HZ = 10_000_000
_GROUP = "239.255.42.99"
_TIME_TO_LISTEN = 10.0  # s that a new client may take to open its data port
_KEEP_ALIVE_LIMIT = 3.0  # s of silence after which a unicast client is forgotten
_MAX_CLIENTS = 16

Address = tuple[str, int]


def _message(kind: int, payload: bytes) -> bytes:
    return struct.pack("<HH", kind, len(payload)) + payload


class _DataPort:
    def __init__(self, time: float, group: str | None = None) -> None:
        # The placeholder keeps the port from being given to a stranger, yet lets clients bind
        # it. Connected to itself, it takes none of the frames.
        placeholder, sender = loopback_socket(), loopback_socket()
        placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        placeholder.connect(placeholder.getsockname())
        if group:  # on the loopback interface alone
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(LOOPBACK))
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        self.number, self.since = placeholder.getsockname()[1], time
        sender.connect((group or LOOPBACK, self.number))
        self._placeholder, self.sender = placeholder, sender

    def close(self) -> None:
        self._placeholder.close()
        self.sender.close()


class NatNetServer:
    """With `data_port` delivery each client gets a port of its own, so that several can listen."""

    def __init__(self, cameras: Cameras, sim: SimSettings, selector: BaseSelector) -> None:
        self._socket = loopback_socket()
        selector.register(self._socket, EVENT_READ, self._answer)
        self._cameras, self._delivery = cameras, sim.natnet_delivery
        self._version = tuple(int(part) for part in sim.natnet_version.split("."))
        self._sized = self._version >= (4, 1)
        self._group = _GROUP if self._delivery == "multicast" else None
        self._ports = [] if self._delivery == "data_port" else [_DataPort(0.0, self._group)]
        self._last_heard: dict[Address, float] = {}  # the unicast clients
        options = f"{{port_command: {self._socket.getsockname()[1]}}}"
        self.mocap_section = {"type": "optitrack", "hostname": LOOPBACK, "options": options}

    def publish(self, frame: StreamFrame, time: float) -> None:
        packet = _message(_FRAME, self._frame(frame))
        if self._delivery == "unicast":
            heard = self._last_heard.items()
            self._last_heard = {peer: at for peer, at in heard if time - at < _KEEP_ALIVE_LIMIT}
            for peer in self._last_heard:
                with suppress(OSError):
                    self._socket.sendto(packet, peer)
            return
        for port in list(self._ports):
            try:
                port.sender.send(packet)
            except ConnectionRefusedError:  # nobody listens: not yet, or no longer
                if time - port.since > _TIME_TO_LISTEN and not self._group:
                    self._ports.remove(port)
                    port.close()
            except OSError:
                continue

    def close(self) -> None:
        self._socket.close()
        for port in self._ports:
            port.close()

    def _answer(self, time: float) -> None:
        """Serve one request. A dead stream answers none."""
        with suppress(OSError):
            request, address = self._socket.recvfrom(2048)
            if len(request) < 2 or self._cameras.silent:
                return
            kind = int.from_bytes(request[:2], "little")
            if kind == _CONNECT:
                self._socket.sendto(self._welcome(time), address)
            elif kind == _ASK_MODELS:
                self._socket.sendto(self._models(), address)
            stays = kind == _KEEP_ALIVE and address in self._last_heard
            if self._delivery == "unicast" and (kind == _CONNECT or stays):
                self._last_heard[address] = time

    def _welcome(self, time: float) -> bytes:
        if self._delivery == "data_port":
            if len(self._ports) == _MAX_CLIENTS:
                self._ports.pop(0).close()
            self._ports.append(_DataPort(time))
        version, port = bytes(self._version), self._ports[-1].number
        info = struct.pack("<256s4s4sQH", b"cfswarm", version, version, _CLOCK_HZ, port)
        multicast = b"\1" + socket.inet_aton(self._group) if self._group else bytes(5)
        return _message(_SERVER_INFO, info + multicast)

    def _section(self, first: int, content: bytes = b"") -> bytes:
        """A count or a type, then from version 4.1 a size, then the content."""
        return struct.pack("<ii", first, len(content))[: 8 if self._sized else 4] + content

    def _models(self) -> bytes:
        turn = struct.pack("<4f", 0, 0, 0, 1) if self._version >= (4, 2) else b""
        names, rows = self._cameras.names, self._cameras.bodies
        models = (  # name, id, no parent, no offset, no markers
            names[row].encode()[:255] + struct.pack("<xii12x", row + 1, -1) + turn + bytes(4)
            for row in rows
        )
        described = b"".join(self._section(1, model) for model in models)
        return _message(_MODELS, struct.pack("<i", len(rows)) + described)

    def _frame(self, frame: StreamFrame) -> bytes:
        rows = [row for row in frame.order or self._cameras.bodies if row in self._cameras.bodies]
        bodies = np.zeros(len(rows), _BODY)
        bodies["id"] = np.add(rows, 1)
        bodies["position"], bodies["turn"] = frame.position[rows], frame.quaternion[rows]
        bodies["seen"] = True if frame.tracked is None else frame.tracked[rows]
        markers = np.zeros(len(frame.cloud.points) if frame.cloud else 0, _MARKER)
        if frame.cloud:
            markers["id"], markers["size"] = np.arange(len(markers)), 0.008
            markers["position"] = frame.cloud.points
            markers["flags"] = np.where(frame.cloud.labelled, _HAS_MODEL, _UNLABELLED)
        markers = markers[:_MOST_MARKERS]
        # Motive lists the unlabelled markers twice: here, and among all the markers.
        unlabelled = markers["position"][markers["flags"] == _UNLABELLED]
        stamp, none = frame.stamp or 0.0, self._section(0)
        ticks = round(stamp * _CLOCK_HZ)
        parts = (
            struct.pack("<i", (frame.number or 0) % 2**31),
            none,  # marker sets
            self._section(len(unlabelled), unlabelled.tobytes()),
            self._section(len(bodies), bodies.tobytes()),
            none * (2 if self._sized else 1),  # skeletons, and assets
            self._section(len(markers), markers.tobytes()),
            none * 2,  # force plates and devices
            struct.pack("<8xd3Q", stamp, ticks, ticks, ticks),
            bytes(8 * self._sized),  # a precision time stamp
            struct.pack("<H4x", _EDIT_MODE * frame.recorded),  # flags, and the end tag
        )
        return b"".join(parts)
