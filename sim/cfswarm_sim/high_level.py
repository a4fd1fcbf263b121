"""The firmware's high-level commander, as far as it flies compressed trajectories from memory.

The position controller behind it has its proportional and feed-forward terms only.
"""

import cmath
import errno
import math
import struct
from collections import deque
from itertools import pairwise

from cfswarm.core.compiled import Record
from cfswarm.mission.schema.airframe import FULL_SCALE_COMMAND, release_number
from cfswarm_sim.parameters import Parameters
from cfswarm_sim.plant.records import KALMAN
from cfswarm_sim.plant.supervisor import LANDED, READY

PERIOD = 0.01  # s
INFO, READ, WRITE, META, COMMAND = HEADERS = 0x40, 0x41, 0x42, 0x71, 0x80
STOP, START, DEFINE = 3, 5, 6
_MEMORIES = ((0x00, 32), (0x15, 4096), (0x12, 4096))  # the type and size of each
TRAJECTORY_MEMORY = 2  # which of them
_COMPRESSED_IN_MEMORY = 1, 1
_CONTROL_POINTS = 0, 1, 3, 7  # beyond the first, by the two bits that an axis has in a header


class _Playhead:
    """Like the firmware, it reads each piece from memory only on reaching it."""

    def __init__(self, memory: bytearray, address: int, time: float) -> None:
        self._memory, self._address, self._began = memory, address + 8, time
        self._read(list(struct.unpack_from("<4h", memory, address)))

    def at(self, time: float) -> list[float]:
        """x, y, z in mm, and the stored yaw. After its end a trajectory stays where it is."""
        while self._duration and time >= self._began + self._duration:
            self._began += self._duration
            self._address += 3 + 2 * sum(self._counts())
            self._read([points[-1] for points in self._axes])
        share = (time - self._began) / self._duration if self._duration else 0.0
        return [_bezier(axis, share) for axis in self._axes]

    def _counts(self) -> list[int]:
        return [_CONTROL_POINTS[self._memory[self._address] >> 2 * axis & 3] for axis in range(4)]

    def _read(self, start: list[float]) -> None:
        counts = self._counts()
        duration, *values = struct.unpack_from(f"<xH{sum(counts)}h", self._memory, self._address)
        self._duration, points = duration / 1000, iter(values)
        self._axes = [
            [first, *(next(points) for _ in range(count))]
            for first, count in zip(start, counts, strict=True)
        ]


def own_yaw(d: Record) -> float:
    """As the drone estimates it, rad."""
    return math.remainder(d["yaw"] - _yaw_origin(d), math.tau)


def _yaw_origin(d: Record) -> float:
    """Only the Kalman estimator knows the world's axes."""
    return 0.0 if d["estimator"] == KALMAN else d["boot_yaw"]


def is_start(packet: bytes) -> bool:
    return packet[0] & 0xF3 == COMMAND and packet[1] == START


def _bezier(points: list[float], share: float) -> float:
    while len(points) > 1:
        points = [a + share * (b - a) for a, b in pairwise(points)]
    return points[0]


def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


class HighLevel:
    """One drone's. A packet is answered at once, and takes effect on its `arrival`."""

    def __init__(self, record: Record, parameters: Parameters, release: str) -> None:
        mended = (release_number(release) or (9999,)) >= (2026, 8)
        self._yaw_unit = math.radians(0.1) if mended else 10.0  # rad; a slip in older firmware
        self._record, self._get = record, parameters.get
        self._memory = bytearray(_MEMORIES[TRAJECTORY_MEMORY][1])
        self._defined: dict[int, int] = {}  # the address of each trajectory
        self._under_way: deque[tuple[float, bytes]] = deque()
        self._playhead: _Playhead | None = None
        self._outranked = False
        self._seen = 0.0  # when the newest setpoint that it knows of took effect

    @property
    def outranked(self) -> bool:
        """By an ordinary setpoint, whose priority lasts until the sender says that they end."""
        return self._outranked or self._record["set_time"] > self._seen

    @property
    def _blocked(self) -> bool:
        return not READY <= self._record["state"] <= LANDED

    def handle(self, packet: bytes, arrival: float) -> bytes | None:
        """The data of the reply. A packet that is too short raises IndexError or struct.error."""
        header, data = packet[0] & 0xF3, packet[1:]
        if header == INFO:
            if data[0] == 1:
                return bytes([1, len(_MEMORIES)])
            return data[:2] + struct.pack("<BI8x", *_MEMORIES[data[1]])
        if header in (READ, WRITE):
            memory, address = struct.unpack_from("<BI", data)
            end = address + (data[5] if header == READ else len(data) - 5)
            if memory != TRAJECTORY_MEMORY or end > len(self._memory):
                return data[:5] + bytes([errno.EIO])
            if header == READ:
                return data[:5] + b"\0" + self._memory[address:end]
            self._under_way.append((arrival, packet))
            return data[:5] + b"\0"
        error = self._error(data) if header == COMMAND else 0
        if header == COMMAND and data[0] == STOP and not self._under_way:
            self._playhead = None  # before any parameter that follows, which is not delayed
        elif not error:
            self._under_way.append((arrival, packet))
        return data[:3].ljust(3, b"\0") + bytes([error]) if header == COMMAND else None

    def update(self, time: float) -> None:
        """Called every `PERIOD`. Its setpoints feed the watchdog, and are zero with no plan."""
        d = self._record
        while self._under_way and self._under_way[0][0] <= time:
            arrival, packet = self._under_way.popleft()
            self._give_way(arrival)
            self._obey(packet[0] & 0xF3, packet[1:], arrival)
        self._give_way(math.inf)
        if self._blocked:
            self._playhead = None
        if self._outranked:
            return
        d["set_roll"] = d["set_pitch"] = d["set_yaw"] = d["set_thrust"] = 0.0
        d["set_time"] = self._seen = time
        if self._playhead:
            d["boot_yaw"] += PERIOD * d["yaw_drift"]  # a gyro's bias turns the axes that it keeps
            try:
                self._control(*self._playhead.at(time))
            except (IndexError, struct.error):  # it has run off the end of the memory
                self._playhead = None

    def _error(self, command: bytes) -> int:
        if command[0] == START:
            relative, backward, scale = struct.unpack("<2x2Bxf", command)
            if self._blocked:
                return errno.EBUSY
            return errno.ENOEXEC if relative or backward or scale != 1 else 0
        if command[0] == DEFINE:
            return errno.ENOEXEC * (struct.unpack("<2x2B5x", command) != _COMPRESSED_IN_MEMORY)
        return errno.ENOEXEC * (command[0] != STOP)

    def _give_way(self, until: float) -> None:
        if self._seen < self._record["set_time"] <= until:
            self._seen, self._outranked, self._playhead = self._record["set_time"], True, None

    def _obey(self, header: int, data: bytes, time: float) -> None:
        if header == WRITE:
            address = int.from_bytes(data[1:5], "little")
            self._memory[address : address + len(data) - 5] = data[5:]
        elif header == META:
            self._outranked &= data[:1] != b"\0"
        elif header == COMMAND and data[0] == DEFINE:
            self._defined[data[1]] = int.from_bytes(data[4:8], "little")
        elif header == COMMAND and data[0] == STOP:
            self._playhead = None
        elif header == COMMAND and self._defined.get(data[4], math.inf) < len(self._memory) - 67:
            self._playhead = _Playhead(self._memory, self._defined[data[4]], time)

    def _control(self, x: float, y: float, z: float, yaw: float) -> None:
        d, get, to_body = self._record, self._get, cmath.rect(1.0, -own_yaw(self._record))
        located = d["estimator"] == KALMAN
        goal = complex(x, y) / 1000 * to_body
        place = complex(d["x"], d["y"]) * to_body * located
        speed = complex(d["vx"], d["vy"]) * to_body * located
        forward = self._cascade("x", goal.real, place.real, speed.real)
        left = self._cascade("y", goal.imag, place.imag, speed.imag)
        up = _clip(self._cascade("z", z / 1000, d["z"], d["vz"]), 32.767)
        d["set_pitch"] = math.radians(_clip(forward, get("posCtlPid.pLimit")))
        d["set_roll"] = -math.radians(_clip(left, get("posCtlPid.rLimit")))
        thrust = max(1000 * up + get("posCtlPid.thrustBase"), get("posCtlPid.thrustMin"))
        d["set_thrust"] = min(thrust, FULL_SCALE_COMMAND)
        d["wanted_yaw"] = _yaw_origin(d) + math.remainder(yaw * self._yaw_unit, math.tau)

    def _cascade(self, axis: str, goal: float, place: float, speed: float) -> float:
        get = self._get
        wanted = get(f"posCtlPid.{axis}Kp") * (goal - place) + get(f"posCtlPid.{axis}Kff") * goal
        wanted = _clip(wanted, 1.1 * get(f"posCtlPid.{axis}VelMax"))
        return (
            get(f"velCtlPid.v{axis}Kp") * (wanted - speed) + get(f"velCtlPid.v{axis}KFF") * wanted
        )
