"""The packets of OptiTrack's NatNet, from version 3.0, as its PacketClient sample reads them.

All is little-endian. From 4.1 each description and each section of a frame states its size, so
whatever a newer version adds to them is skipped. A packet that is cut short raises `ValueError`.
"""

import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from cfswarm.backends.tracking.sources.records import Pose
from cfswarm.core.arrays import Floats


class Message(IntEnum):
    CONNECT = 0
    SERVER_INFO = 1
    REQUEST_MODELS = 4
    MODELS = 5
    FRAME = 7
    KEEP_ALIVE = 10


class _Model(IntEnum):
    MARKER_SET = 0
    RIGID_BODY = 1
    SKELETON = 2
    FORCE_PLATE = 3
    DEVICE = 4
    CAMERA = 5


Version = tuple[int, int]
OLDEST: Version = (3, 0)
_SIZED: Version = (4, 1)
_NEWEST_KNOWN: Version = (4, 2)
_POINT = np.dtype([("position", "<f4", 3)])
_BODY = np.dtype([("id", "<i4"), ("pose", "<f4", 7), ("error", "<f4"), ("flags", "<u2")])
_MARKER = np.dtype(
    [("id", "<i4"), ("position", "<f4", 3), ("size", "<f4"), ("flags", "<u2"), ("error", "<f4")]
)
_TRACKED = 1  # a body's flag
_OCCLUDED = 1  # a marker's: its position is only inferred
_MODELS_CHANGED, _EDIT_MODE = 2, 4  # a frame's, as `NatNetTypes.h` has them
_SUFFIX_BYTES = 54  # from 4.1, with the end tag


@dataclass(frozen=True)
class ServerInfo:
    version: Version
    clock_hz: int = 0
    data_port: int = 1511
    group: str | None = "239.255.42.99"  # None: unicast


@dataclass(slots=True)
class DataFrame:
    number: int
    bodies: dict[int, Pose]  # the tracked ones, by id
    markers: Floats
    stamp: float | None = None  # s
    models_changed: bool = False
    recorded: bool = False


class _Reader:
    def __init__(self, payload: bytes, version: Version) -> None:
        self.version, self.sized = version, version >= _SIZED
        self._payload, self._at = payload, 0

    @property
    def remaining(self) -> int:
        return len(self._payload) - self._at

    def take(self, size: int) -> bytes:
        if not 0 <= size <= self.remaining:
            raise ValueError("the packet is cut short")
        self._at += size
        return self._payload[self._at - size : self._at]

    def unpack(self, layout: str) -> tuple:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def integer(self) -> int:
        return int.from_bytes(self.take(4), "little", signed=True)

    def text(self) -> str:
        size = self._payload.find(0, self._at) + 1 - self._at
        return self.take(size if size > 0 else -1)[:-1].decode(errors="replace")

    def skip_texts(self, count: int) -> None:
        for _ in range(count):
            self.text()

    def records(self, record: np.dtype) -> np.ndarray:
        """A section of a frame whose items all have one size."""
        count = self.integer()
        size = max(self.integer() if self.sized else 0, count * record.itemsize)
        stride = size // count if count > 0 else record.itemsize
        return np.ndarray(count, record, self.take(size), strides=stride)

    def skip_section(self, skip_item: Callable[["_Reader"], object] = lambda _: None) -> None:
        count = self.integer()
        if self.sized:
            self.take(self.integer())
        else:
            for _ in range(count):
                skip_item(self)


def request(kind: Message, payload: bytes = b"") -> bytes:
    return struct.pack("<HH", kind, len(payload)) + payload


def parse_message(packet: bytes) -> tuple[int, bytes]:
    """Its kind and its payload."""
    kind, size = _Reader(packet, OLDEST).unpack("<HH")
    if len(packet) < 4 + size:
        raise ValueError("the packet is cut short")
    return kind, packet[4:]


def parse_server_info(payload: bytes) -> ServerInfo:
    reader = _Reader(payload, OLDEST)
    version = reader.unpack("<256x4xBB2x")  # after the application's name and version
    if reader.remaining < struct.calcsize("<QH?4s"):
        return ServerInfo(version)
    clock_hz, data_port, multicast, group = reader.unpack("<QH?4s")
    return ServerInfo(version, clock_hz, data_port, socket.inet_ntoa(group) if multicast else None)


def parse_models(payload: bytes, version: Version) -> dict[int, str]:
    """The rigid bodies' names by id, as far as the descriptions can be read."""
    reader, names = _Reader(payload, version), {}
    with suppress(ValueError):
        for _ in range(reader.integer()):
            kind = reader.integer()
            model = _Reader(reader.take(reader.integer()), version) if reader.sized else reader
            if kind == _Model.RIGID_BODY:
                name = model.text()
                names[model.integer()] = name
            if not reader.sized:
                _skip_model(reader, kind)
    return names


def _skip_model(reader: _Reader, kind: int) -> None:
    """For versions that state no sizes. A rigid body's name and id are read already."""
    match kind:
        case _Model.MARKER_SET:
            reader.text()
            reader.skip_texts(reader.integer())
        case _Model.RIGID_BODY:
            reader.take(16)  # parent and offset
            markers = reader.integer()
            reader.take(16 * markers)  # positions and active labels
            reader.skip_texts(markers if reader.version >= (4, 0) else 0)
        case _Model.SKELETON:
            reader.text(), reader.integer()
            for _ in range(reader.integer()):
                reader.text(), reader.integer()
                _skip_model(reader, _Model.RIGID_BODY)
        case _Model.FORCE_PLATE:
            reader.integer(), reader.text()
            reader.take(4 * (2 + 3 + 12 * 12 + 4 * 3 + 2))  # size, origin, matrix, corners, types
            reader.skip_texts(reader.integer())
        case _Model.DEVICE:
            reader.integer(), reader.text(), reader.text(), reader.take(8)
            reader.skip_texts(reader.integer())
        case _Model.CAMERA:
            reader.text(), reader.take(28)
        case _:
            raise ValueError(f"unknown kind of description {kind}")


def parse_frame(payload: bytes, server: ServerInfo) -> DataFrame:
    reader = _Reader(payload, server.version)
    number = reader.integer()
    reader.skip_section(lambda sets: (sets.text(), sets.take(12 * sets.integer())))
    unlabelled = reader.records(_POINT)["position"]
    bodies = reader.records(_BODY)
    bodies = bodies[bodies["flags"] & _TRACKED != 0]
    poses = dict(zip(bodies["id"].tolist(), map(tuple, bodies["pose"].tolist()), strict=True))
    frame = DataFrame(number, poses, unlabelled)
    with suppress(ValueError):  # the bodies are of use without the rest
        _read_rest(reader, server, frame)
    return frame


def _read_rest(reader: _Reader, server: ServerInfo, frame: DataFrame) -> None:
    reader.skip_section(lambda skeleton: (skeleton.integer(), skeleton.records(_BODY)))
    if reader.sized:
        reader.skip_section()  # assets
    labelled = reader.records(_MARKER)
    seen = labelled["position"][labelled["flags"] & _OCCLUDED == 0]
    frame.markers = np.concatenate([frame.markers, seen])
    reader.skip_section(_skip_channels)  # force plates
    reader.skip_section(_skip_channels)  # devices
    while server.version > _NEWEST_KNOWN and reader.remaining >= _SUFFIX_BYTES + 8:
        reader.skip_section()
    seconds, exposure = reader.unpack("<8xdQ16x")  # between the time code and two later stamps
    if exposure and server.clock_hz:
        frame.stamp = exposure / server.clock_hz
    elif 0 < seconds < 1e30:
        frame.stamp = seconds
    (flags,) = reader.unpack("<8xH" if reader.sized else "<H")
    frame.models_changed = bool(flags & _MODELS_CHANGED)
    frame.recorded = bool(flags & _EDIT_MODE)


def _skip_channels(reader: _Reader) -> None:
    reader.integer()
    for _ in range(reader.integer()):
        reader.take(4 * reader.integer())
