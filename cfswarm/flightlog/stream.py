"""Read a log one tick at a time, as far as it is whole."""

import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import orjson
from mcap.exceptions import McapError
from mcap.records import Channel, Chunk, McapRecord, Message
from mcap.stream_reader import StreamReader, breakup_chunk
from mcap.writer import MCAP0_MAGIC
from zstandard import ZstdError

from cfswarm.autopilot.records import Tick
from cfswarm.core.errors import InputError
from cfswarm.flightlog import codec
from cfswarm.flightlog.columns import Shapes, stored_shapes
from cfswarm.flightlog.header import Header

MAX_RECORD_BYTES = 128 * 2**20  # ours stay near 1 MB, so a longer one is a torn length
_TORN = (McapError, ZstdError, struct.error, ValueError, OverflowError, MemoryError, RuntimeError)


class LogReader:
    """Opens a log and reads its header. `summary`, `cut` and `notices` follow from `ticks`."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.summary: dict[str, Any] | None = None
        self.missing_ticks = 0  # before the last tick that could be read
        self.on_progress: Callable[[int], None] = lambda _: None  # told the bytes read so far
        self._end_time = 0.0
        self._has_footer = False
        self._damaged_chunks = 0
        self.header = self._read_header()

    @property
    def cut(self) -> bool:
        """The file ends before its writer finished it."""
        return self.summary is None or not self._has_footer

    @property
    def notices(self) -> list[str]:
        """What the user must be told about this file."""
        notices = []
        if self.cut:
            notices.append(f"{self.path}: the log is cut off after {self._end_time:.2f} s")
        if self.missing_ticks:
            notices.append(f"{self.path}: {self.missing_ticks} ticks are missing from the log")
        if self._damaged_chunks and (self.missing_ticks or not self.cut):
            notices.append(f"{self.path}: {self._damaged_chunks} damaged chunk(s) were skipped")
        return notices

    def nothing_to(self, verb: str) -> InputError:
        """The error for a log that turned out to hold no tick."""
        cause = "it is cut off before its first tick" if self.cut else "the flight never began"
        return InputError(f"{self.path}: nothing to {verb}: {cause}")

    def ticks(self) -> Iterator[Tick]:
        """Every tick that is whole, oldest first. Refits and their requests are `RefitId`s."""
        self.missing_ticks = self._damaged_chunks = expected = 0
        drones, bodies = len(self.header.mission.drones), len(self.header.mission.bodies)
        shapes = stored_shapes(self.header.mission)
        for topic, data in self._messages():
            try:
                if topic == codec.SUMMARY_TOPIC:
                    self.summary = dict(orjson.loads(data))
                if topic != codec.TICK_TOPIC:
                    continue
                tick = codec.decode_tick(data)
                _check_shapes(tick, shapes, drones, bodies, len(self.header.code.barriers))
            except (ValueError, TypeError) as error:
                raise InputError(f"{self.path}: at tick {expected}: {error}") from None
            self.missing_ticks += max(tick.index - expected, 0)
            expected, self._end_time = tick.index + 1, tick.outputs.time
            yield tick

    def _read_header(self) -> Header:
        topic, data = next(self._messages(), (None, b""))
        if topic is None and (self._damaged_chunks or not self._has_footer):
            raise InputError(f"{self.path}: cut off or damaged before its header: nothing to read")
        if topic != codec.HEADER_TOPIC or b'"format_version"' not in data:
            raise InputError(f"{self.path}: an MCAP file, but not a cfswarm flight log")
        try:
            return codec.decode_header(data)
        except ValueError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _messages(self) -> Iterator[tuple[str, bytes]]:
        topics: dict[int, str] = {}
        try:
            if self.path.exists() and not self.path.is_file():
                raise InputError(f"{self.path}: not a file; name one flight log (.mcap)")
            with self.path.open("rb") as file:
                start = file.read(len(MCAP0_MAGIC))
                if not start or not MCAP0_MAGIC.startswith(start):
                    cause = "it does not start like an MCAP file" if start else "it is empty"
                    raise InputError(f"{self.path}: not a flight log: {cause}")
                file.seek(0)
                for record in self._records(file):
                    if isinstance(record, Channel):
                        topics[record.id] = record.topic
                    elif isinstance(record, Message):
                        yield topics.get(record.channel_id, ""), record.data
        except OSError as error:
            raise InputError(f"{self.path}: cannot read it: {error.strerror}") from None

    def _records(self, file: IO[bytes]) -> Iterator[McapRecord]:
        stream = StreamReader(file, emit_chunks=True, record_size_limit=MAX_RECORD_BYTES)
        try:
            for record in stream.records:
                yield from self._unpack(record) if isinstance(record, Chunk) else (record,)
                self.on_progress(file.tell())
        except _TORN:
            return
        self._has_footer = True

    def _unpack(self, chunk: Chunk) -> list[McapRecord]:
        try:
            if chunk.uncompressed_size <= MAX_RECORD_BYTES:
                return breakup_chunk(chunk, validate_crc=True)
        except _TORN:
            pass
        self._damaged_chunks += 1
        return []


def _check_shapes(tick: Tick, shapes: Shapes, drones: int, bodies: int, barriers: int) -> None:
    """Compiled code trusts its arrays' lengths, so they are checked before replay sees them."""
    observation, outputs = tick.inputs.observation, tick.outputs
    expected = [(array, shape) for get, shape in shapes if (array := get(tick)) is not None]
    per_drone: list[Any] = [outputs.setpoints.arm, outputs.setpoints.stop]
    for frame in (*observation.frames, *(match.frame for match in outputs.matches or ())):
        expected += [(frame.position, (bodies, 3)), (frame.quaternion, (bodies, 4))]
        if frame.reporter not in (None, *range(drones)):
            raise ValueError(f"a pose is from drone {frame.reporter}, and the mission has {drones}")
        if frame.markers is not None:
            expected.append((frame.markers, (len(frame.markers), 3)))
    if (telemetry := observation.telemetry) is not None:
        expected.append((telemetry.tilt, (drones, 2)))
        per_drone += [telemetry.time, telemetry.battery, telemetry.supervisor, telemetry.link_up]
        per_drone += [each for each in (telemetry.heard, telemetry.dongle_away) if each is not None]
    for planes in tick.inputs.tangents:
        expected += [(planes.least, (barriers,))] * (not planes.failure)
        pairs, owners = planes.drones, planes.barrier
        expected += [(each, (len(pairs),)) for each in (planes.offset, owners)]
        expected.append((planes.normals, (len(pairs), 2, 3)))
        if ((pairs < (0, -1)) | (pairs >= drones)).any() or (owners // max(barriers, 1)).any():
            raise ValueError("a plane is of a barrier or a drone that the flight does not have")
    per_drone += [outputs.nominal_yaw] * (outputs.nominal_yaw is not None)
    expected += [(outputs.barriers, (barriers,))] * (outputs.barriers is not None)
    expected += [(array, (drones,)) for array in per_drone]
    if any(array.shape != shape for array, shape in expected):
        raise ValueError(f"its arrays do not fit the mission's {drones} drones")
