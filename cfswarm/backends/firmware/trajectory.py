"""Setpoints as onboard trajectories that end on the floor, so that a drone lands by itself.

Under `LANDING_GAINS` the firmware's high-level commander flies a trajectory of commands: x + iy is
the tilt, in the axes of the drone's own estimate, z the thrust, and the yaw is absolute. Each has

- a head, written on every tick: the setpoint for a moment, and then the braking;
- a tail, written a few times a second: the way down from rest, which ends with the motors off.

The firmware reads a trajectory as it flies it, and a tail takes three packets. So there are two
banks, and a tail is flown only once the drone has confirmed all of it. Time is passed in.
"""

import cmath
import math
import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from cfswarm.backends.firmware.hover_bound import HoverBound
from cfswarm.backends.firmware.trajectory_yaw import TrajectoryYaw
from cfswarm.core.descent import (
    DESCENT,
    ON_THE_FLOOR,
    DescentTuning,
    Halt,
    LastKnown,
    coast,
    descent_duration,
    halt,
    outline,
)
from cfswarm.core.observation import DroneInfo
from cfswarm.mission.schema.radio import LANDING_GAINS

HOLD = 0.1  # s for which a setpoint stands: over two ticks at the lowest control rate
_RIDES_OUT = 1.0  # s; it has then sunk about 0.5 m
_DELAY = 0.005  # s on average, because that commander runs at 100 Hz
TAIL_PERIOD, TAIL_PACKETS = 0.2, 3  # s
_RESEND_AFTER = 0.2  # s
_SILENCE = 0.3  # s without a report, after which setpoints are taken to be lost
_STEP = 0.01  # s for a change of command; the firmware's clock is a float, and may be that coarse

WRITE_HEADER, _COMMAND_HEADER = b"\x4e", b"\x8c"
STOP = _COMMAND_HEADER + b"\x03\x00"  # the planner; its setpoint is then zero thrust
# Ordinary setpoints outrank that commander for good, unless this follows them. In the air, and with
# no trajectory under way, it stops the motors.
SETPOINTS_END = b"\x7d" + bytes(5)
LONGEST_WRITE = 24  # bytes

_POINT, _SEGMENT = struct.Struct("<3h"), struct.Struct("<BH")
_CONSTANT, _LINEAR = 0, 0b010101  # in x, y and z
_HEAD_SIZE, _BANK_SIZE = 23, 128
_PER_RADIAN = 1000 * math.degrees(1) / LANDING_GAINS["velCtlPid.vxKFF"]
_THRUST_BASE = LANDING_GAINS["posCtlPid.thrustBase"]
_LARGEST = 32767


class Setpoint(NamedTuple):
    """Right-handed radians, and thrust in the firmware's units."""

    roll: float
    pitch: float
    yaw_rate: float
    thrust: float


def write_packet(memory: int, address: int, data: bytes) -> bytes:
    return WRITE_HEADER + struct.pack("<BI", memory, address) + data


def write_packets(memory: int, address: int, data: bytes) -> list[bytes]:
    starts = range(0, len(data), LONGEST_WRITE)
    return [write_packet(memory, address + k, data[k : k + LONGEST_WRITE]) for k in starts]


def set_up_packets(memory: int) -> list[bytes]:
    """Both banks, with trajectories that keep the motors off."""
    off = _head(Setpoint(0, 0, 0, 0), ON_THE_FLOOR, 0.0, 0) + _tail(ON_THE_FLOOR, 0.0)
    packets = []
    for bank in (0, 1):
        packets += write_packets(memory, bank * _BANK_SIZE, off + _SEGMENT.pack(_CONSTANT, 0))
        compressed = struct.pack("<BBBBIB", 6, bank, 1, 1, bank * _BANK_SIZE, 0)
        packets.append(_COMMAND_HEADER + compressed)
    return packets


def landing_itself(info: DroneInfo) -> DroneInfo:
    """All that the station is told of this encoding."""
    return replace(info, delay=info.delay + _DELAY, rides_out=_RIDES_OUT)


def landing_time(setpoint: Setpoint, known: LastKnown) -> float:
    """Seconds from this setpoint until the trajectory has surely stopped the motors."""
    stop = _halt(setpoint, known)
    older_tail = stop.rest._replace(height=stop.rest.height + 0.5)
    return HOLD + stop.duration + descent_duration(older_tail, _tuning(older_tail))


class Trajectories:
    """One drone's. `memory` is the number of its memory for trajectories."""

    def __init__(self, memory: int, release: str) -> None:
        self._memory, self._bank = memory, 0
        self._time, self._hover, self._yaw = -math.inf, HoverBound(), TrajectoryYaw(release)
        self._loading: dict[bytes, float] = {}  # writes to the other bank, and when each was sent
        self._planned_at, self._tail_flies = -math.inf, False

    def packets(
        self, setpoint: Setpoint, known: LastKnown, yaw: float, age: float, now: float
    ) -> list[bytes]:
        """What to send, in this order. `yaw` is the drone's own, as it was `age` seconds ago."""
        dt, self._time = min(now - self._time, HOLD), now
        roll, pitch, yaw_rate, thrust = setpoint
        self._hover.update(roll, pitch, thrust, known, dt * (age < _SILENCE))
        if thrust <= 0:
            self._yaw.forget()
            return [STOP, SETPOINTS_END, *self._load(ON_THE_FLOOR, 0.0, now)]
        if math.isnan(yaw):  # no tilt can be given, and any trajectory under way lands it
            return []
        known, heading = self._hover.applied(known), self._yaw.turn(yaw_rate * dt, yaw, age)
        head = _head(setpoint, known, heading, self._yaw.number)
        start = _COMMAND_HEADER + struct.pack("<5Bf", 5, 0, 0, 0, self._bank, 1.0)
        packets = [write_packet(self._memory, self._bank * _BANK_SIZE, head), start]
        return packets + self._load(known, heading, now)

    def on_written(self, reply: bytes) -> None:
        """The drone's answer to a write: the memory, the address and an error number."""
        confirmed = [write for write in self._loading if write[1:6] + b"\0" == reply]
        if confirmed and self._loading[confirmed[0]] > -math.inf:
            del self._loading[confirmed[0]]
            self._bank ^= not self._loading

    def _load(self, known: LastKnown, heading: float, now: float) -> list[bytes]:
        """At most one packet of the next tail. The first of a flight does not wait its turn."""
        flies = known.hover_thrust > 0
        due = flies != self._tail_flies or (flies and now - self._planned_at >= TAIL_PERIOD)
        if due and not self._loading:
            # A tail that expects the floor too soon lands hard, so it is for where a climb leads.
            climbed = max(known.climb_speed, 0.0) * 2 * TAIL_PERIOD
            rest = halt(known._replace(height=known.height + climbed)).rest
            address = (1 - self._bank) * _BANK_SIZE + _HEAD_SIZE
            writes = write_packets(self._memory, address, _tail(rest, heading))
            self._loading = dict.fromkeys(writes, -math.inf)
            self._planned_at, self._tail_flies = now, flies
        for write, sent_at in self._loading.items():
            if now - sent_at > _RESEND_AFTER:
                self._loading[write] = now
                return [write]
        return []


def _tuning(rest: LastKnown) -> DescentTuning:
    """Nothing corrects this descent or sees it end, so its motors run on for longer.

    From a height it sinks sooner and faster, which leaves less time to drift. Near the floor it
    sinks slower, because the hover thrust that was found there is too low.
    """
    high = min(max(rest.height, 0.0), 1.0)
    return DESCENT._replace(
        sink_speed=0.3 + 0.45 * high, far_aside=0.5 + high, tail=2.5, tail_per_metre=1.2
    )


def _halt(setpoint: Setpoint, known: LastKnown) -> Halt:
    return halt(coast(known, setpoint.roll, setpoint.pitch, setpoint.thrust, HOLD))


def _head(setpoint: Setpoint, known: LastKnown, heading: float, yaw: int) -> bytes:
    stop = _halt(setpoint, known)
    return (
        _point((setpoint.roll, setpoint.pitch, setpoint.thrust), heading)
        + struct.pack("<h", yaw)
        + _segment(_CONSTANT, HOLD)
        + _segment(_LINEAR, _STEP)
        + _point(stop.command, heading)
        + _segment(_CONSTANT, stop.duration - _STEP)
    )


def _tail(rest: LastKnown, heading: float) -> bytes:
    times, commands = outline(rest, _tuning(rest))
    commands[-1, 2] = 0.0
    lines = zip([_STEP, *(times[1:] - times[:-1])], commands.tolist(), strict=True)
    return b"".join(_segment(_LINEAR, time) + _point(end, heading) for time, end in lines)


def _segment(kind: int, seconds: float) -> bytes:
    """A length of zero would end the trajectory, and the motors would run on."""
    return _SEGMENT.pack(kind, min(max(round(1000 * seconds), 1), 0xFFFF))


def _point(command: Sequence[float], heading: float) -> bytes:
    roll, pitch, thrust = command
    tilt = complex(pitch, -roll) * cmath.rect(_PER_RADIAN, heading)
    # The least z is well under zero thrust, so that rounding cannot leave the motors on.
    z = thrust - _THRUST_BASE if thrust >= 1 else -_LARGEST
    return _POINT.pack(
        *(round(min(max(v, -_LARGEST), _LARGEST)) for v in (tilt.real, tilt.imag, z))
    )
