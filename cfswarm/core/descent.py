"""The blind descent: how a drone comes down when nothing measures it any more.

The station uses it for a drone that motion capture has lost, and the link process for every
drone when the station has died. It needs only the standard library.
"""

import math
from typing import NamedTuple

from cfswarm.core.arrays import GRAVITY

STATION_TIMEOUT = 0.3  # s without setpoints, after which the link process takes over
# The firmware's complementary filter takes a change of speed for tilt, at this rate, and forgets it
# as fast. Unanswered, that sends a drone back the way it came after it has braked.
DRIFT_RATE = 0.4  # 1/s
# Until it is measured. The Kalman estimator has none, and this leaves the least speed with either.
USUAL_DRIFT = 0.75 * DRIFT_RATE

_BRAKE = 3.5  # m/s^2, horizontal
_SHORTEST_BRAKE = 0.25  # s
_SINK_SPEED = 0.55  # m/s, reached over the push
_PUSH = 0.4  # s
# Thrust stays this far under hover, so that an overestimated hover cannot become a climb.
_SINK_BIAS = 0.3  # m/s^2
# From when it should be down, the bias grows: against ground effect, and for a drone that is late.
_BIAS_GROWTH = 1.0  # m/s^3
_LARGEST_BIAS = 2.2  # m/s^2
_TAIL, _TAIL_PER_METRE = 2.0, 0.3  # s that the motors run on after that
_FADE = 0.4  # s


class LastKnown(NamedTuple):
    """A drone's state when its last setpoint takes effect. All zero on the floor."""

    hover_thrust: float  # N
    hover_roll: float  # rad, the command that holds it still against trim and wind
    hover_pitch: float
    forward_speed: float  # m/s, along the heading
    left_speed: float
    climb_speed: float
    height: float  # m above the floor
    forward_gained: float = 0.0  # m/s of recent change, which the onboard filter takes for tilt
    left_gained: float = 0.0
    drift: float = USUAL_DRIFT  # 1/s: the acceleration that this gives, per speed gained
    drag: float = 0.0  # 1/s, horizontal

    def at_rest(self) -> "LastKnown":
        return self._replace(
            forward_speed=0, left_speed=0, climb_speed=0, forward_gained=0, left_gained=0
        )


COLUMNS = len(LastKnown._fields)


class BlindCommand(NamedTuple):
    roll: float  # rad
    pitch: float  # rad
    thrust: float  # N


def coast(known: LastKnown, roll: float, pitch: float, thrust: float, held: float) -> LastKnown:
    """`known` after the drone has held its last setpoint for `held` seconds more.

    A full tilt held for the station's timeout changes the speed by over 1 m/s, so a descent
    from the old state could brake the wrong way. The model is the descent's own: the hover
    command gives no acceleration, and thrust is proportional to its command.
    """
    if known.hover_thrust <= 0:
        return known
    level = math.cos(known.hover_roll) * math.cos(known.hover_pitch)
    lift = GRAVITY * thrust / known.hover_thrust / level  # m/s^2 along the drone's axis
    forward = lift * math.cos(roll) * math.sin(pitch) - GRAVITY * math.tan(known.hover_pitch)
    left = GRAVITY * math.sin(known.hover_roll) / level - lift * math.sin(roll)
    up = lift * math.cos(roll) * math.cos(pitch) - GRAVITY
    height = known.height + known.climb_speed * held + up * held**2 / 2
    if height <= 0:  # the floor has stopped it; braking that fall would make it jump
        return known.at_rest()._replace(height=0)
    forward += known.drift * known.forward_gained - known.drag * known.forward_speed
    left += known.drift * known.left_gained - known.drag * known.left_speed
    kept = math.exp(-DRIFT_RATE * held)
    return known._replace(
        forward_speed=known.forward_speed + forward * held,
        left_speed=known.left_speed + left * held,
        climb_speed=known.climb_speed + up * held,
        height=height,
        forward_gained=kept * known.forward_gained + forward * held,
        left_gained=kept * known.left_gained + left * held,
    )


def descent_duration(known: LastKnown) -> float:
    """Seconds from the start of the descent until the motors are off."""
    if known.hover_thrust <= 0:
        return 0.0
    return _arrival(known) + _TAIL + _TAIL_PER_METRE * max(known.height, 0.0) + _FADE


def _arrival(known: LastKnown) -> float:
    """When it reaches the floor, if the hover thrust is right."""
    after_push = known.height + (known.climb_speed - _SINK_SPEED) * _PUSH / 2
    return max(_PUSH + after_push / _SINK_SPEED, 0.0)


def descend(known: LastKnown, elapsed: float) -> BlindCommand:
    """The setpoint `elapsed` seconds into the descent: brake, sink, then fade the motors out."""
    remaining = descent_duration(known) - elapsed
    if remaining <= 0:
        return BlindCommand(0.0, 0.0, 0.0)
    overdue = max(elapsed - _arrival(known), 0.0)
    lift = GRAVITY - min(_SINK_BIAS + _BIAS_GROWTH * overdue, _LARGEST_BIAS)
    if elapsed < _PUSH:
        lift = max(lift - (_SINK_SPEED + known.climb_speed) / _PUSH, 0.6 * GRAVITY)
    speed = complex(known.forward_speed, known.left_speed)
    brake_time = max(abs(speed) / _BRAKE, _SHORTEST_BRAKE)
    braked = min(elapsed / brake_time, 1.0)
    gained = complex(known.forward_gained, known.left_gained) * math.exp(-DRIFT_RATE * elapsed)
    gained -= braked * speed * math.exp(-DRIFT_RATE * max(elapsed - brake_time, 0.0))
    unasked = known.drift * gained - known.drag * (1 - braked) * speed  # m/s^2
    slope = -((braked < 1) * speed / brake_time + unasked) / lift
    roll = known.hover_roll - math.atan(slope.imag)
    pitch = known.hover_pitch + math.atan(slope.real)
    thrust = known.hover_thrust * lift / GRAVITY * math.hypot(1.0, abs(slope))
    return BlindCommand(roll, pitch, thrust * min(remaining / _FADE, 1.0))
