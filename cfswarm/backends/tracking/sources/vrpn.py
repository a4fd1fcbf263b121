"""The trackers of a VRPN server, over TCP alone, as `vrpn_Connection.C` lays its messages out.

VRPN has no frames: each body reports by itself. Reports that come together are joined into one.
`motioncapture` is not used, because it polls at 100 Hz, which adds up to 10 ms and splits frames.
"""

import select
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import urlsplit

from cfswarm.backends.tracking.sources.records import (
    CONNECT_TIMEOUT,
    Pose,
    SourceFrame,
    StreamRequest,
    UnusableError,
)

PORT = 3883
_COOKIE = b"vrpn: ver. 07.35  0".ljust(24, b"\0")  # only the major version has to agree
_HEADER = struct.Struct(">IIIii4x")  # length with the header, s, microseconds, sender, type
_REPORT = struct.Struct(">i4x7d")  # sensor, position, quaternion x y z w
_NAMES_A_SENDER, _NAMES_A_TYPE = -1, -2
_POSE_TYPE = "vrpn_Tracker Pos_Quat"
_LONGEST_MESSAGE = 64_000  # bytes
_STRAGGLERS = 0.002  # s for which a frame waits for more bodies, and that its stamps may span


class _Report(NamedTuple):
    body: str
    stamp: float
    pose: Pose


def frames(request: StreamRequest) -> Iterator[SourceFrame]:
    if request.needs_markers:
        raise UnusableError(
            "VRPN carries no markers, so `tracking: markers` needs the vendor's own mocap.type"
        )
    with socket.create_connection(_address(request), CONNECT_TIMEOUT) as server:
        server.sendall(_COOKIE)
        server.settimeout(None)
        stream, frame = _Stream(request.bodies), SourceFrame({})
        expected: set[str] = set()  # the bodies of the frame before
        while True:
            wait = 0.0 if frame.bodies.keys() >= expected else _STRAGGLERS
            if frame.bodies and not select.select([server], [], [], wait)[0]:
                yield frame
                expected, frame = set(frame.bodies), SourceFrame({})
            if not (received := server.recv(65536)):
                raise ConnectionError("the VRPN server closed the connection")
            for report in stream.read(received):
                apart = frame.stamp is not None and abs(report.stamp - frame.stamp) > _STRAGGLERS
                if report.body in frame.bodies or apart:
                    yield frame
                    expected, frame = set(frame.bodies), SourceFrame({})
                frame.stamp = frame.stamp or report.stamp or None
                frame.bodies[report.body] = report.pose


def _address(request: StreamRequest) -> tuple[str, int]:
    """VRPN's own spellings: `host`, `host:port`, `tcp://host:port` and `Tracker@host`."""
    try:
        place = urlsplit("//" + request.hostname.rpartition("@")[2].rpartition("//")[2])
        return place.hostname or "", place.port or request.port("port", PORT)
    except ValueError:
        raise UnusableError("mocap.hostname is a host, or host:port") from None


class _Stream:
    """Turns the server's bytes, however they are cut, into reports."""

    def __init__(self, bodies: tuple[str, ...] = ()) -> None:
        self._pending = b""
        self._greeted = False
        self._names: dict[int, dict[int, str]] = {_NAMES_A_SENDER: {}, _NAMES_A_TYPE: {}}
        # The sensor that has each tracker's own name. Where a mission names others, it is always 0:
        # one of those must not pass for it while it is hidden.
        self._first = {body.rpartition("/")[0]: 0 for body in bodies}

    def read(self, received: bytes) -> Iterator[_Report]:
        data, at = self._pending + received, 0
        if not self._greeted and len(data) >= len(_COOKIE):
            if not data.startswith(b"vrpn: ver. 07."):
                raise ConnectionError("what answers there is no VRPN server of version 7")
            self._greeted, at = True, len(_COOKIE)
        while self._greeted and len(data) - at >= _HEADER.size:
            length, seconds, microseconds, sender, kind = _HEADER.unpack_from(data, at)
            if not _HEADER.size <= length <= _LONGEST_MESSAGE:
                raise ConnectionError("its VRPN messages cannot be read")
            if (end := at + length + -length % 8) > len(data):
                break
            payload, at = data[at + _HEADER.size : at + length], end
            if kind in self._names:
                self._names[kind][sender] = payload[4:].partition(b"\0")[0].decode(errors="replace")
            elif (
                self._names[_NAMES_A_TYPE].get(kind) == _POSE_TYPE and len(payload) == _REPORT.size
            ):
                sensor, *pose = _REPORT.unpack(payload)
                for body in self._bodies(sender, sensor):
                    yield _Report(body, seconds + 1e-6 * microseconds, tuple(pose))
        self._pending = data[at:]

    def _bodies(self, sender: int, sensor: int) -> Iterator[str]:
        """Sensor 0 has the tracker's name. Until it reports, so has the first one seen."""
        if (tracker := self._names[_NAMES_A_SENDER].get(sender)) is None:
            return
        if sensor:
            yield f"{tracker}/{sensor}"
        else:
            self._first[tracker] = 0
        if self._first.setdefault(tracker, sensor) == sensor:
            yield tracker
