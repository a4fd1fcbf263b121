"""The blind descent: how a drone comes down when nothing measures it any more.

The station uses it for a drone that motion capture has lost, and the link process for every
drone when the station has died. It needs only the standard library.
"""

import math
from typing import NamedTuple

from cfswarm.arrays import GRAVITY

STATION_TIMEOUT = 0.3  # s without setpoints, after which the link process takes over

_BRAKE = 3.5  # m/s^2, horizontal
_SHORTEST_BRAKE = 0.25  # s
_SINK_SPEED = 0.55  # m/s, reached over the push
_PUSH = 0.4  # s
# Thrust stays this far under hover, so that an overestimated hover cannot become a climb.
_SINK_BIAS = 0.3  # m/s^2
_SLOWEST_SINK = 0.4  # m/s; motors run until even a drone this slow is down
_FADE = 0.5  # s


class LastKnown(NamedTuple):
    """A drone's state when its last setpoint takes effect. All zero on the floor."""

    hover_thrust: float  # N
    hover_roll: float  # rad, the command that holds it still against trim and wind
    hover_pitch: float
    forward_speed: float  # m/s, along the heading
    left_speed: float
    climb_speed: float
    height: float  # m above the floor


class BlindCommand(NamedTuple):
    roll: float  # rad
    pitch: float  # rad
    thrust: float  # N


def descent_duration(known: LastKnown) -> float:
    """Seconds from the start of the descent until the motors are off."""
    if known.hover_thrust <= 0:
        return 0.0
    rise = max(known.climb_speed, 0.0) * _PUSH
    return _PUSH + (max(known.height, 0.0) + rise) / _SLOWEST_SINK + _FADE


def descend(known: LastKnown, elapsed: float) -> BlindCommand:
    """The setpoint `elapsed` seconds into the descent: brake, sink, then fade the motors out."""
    remaining = descent_duration(known) - elapsed
    if remaining <= 0:
        return BlindCommand(0.0, 0.0, 0.0)
    roll, pitch, lift = known.hover_roll, known.hover_pitch, GRAVITY - _SINK_BIAS
    speed = math.hypot(known.forward_speed, known.left_speed)
    brake_time = max(speed / _BRAKE, _SHORTEST_BRAKE)
    slope = 0.0
    if elapsed < brake_time:
        pitch -= math.atan(known.forward_speed / brake_time / GRAVITY)
        roll += math.atan(known.left_speed / brake_time / GRAVITY)
        slope = speed / brake_time / GRAVITY
    if elapsed < _PUSH:
        lift = max(GRAVITY - (_SINK_SPEED + known.climb_speed) / _PUSH, 0.4 * GRAVITY)
    thrust = known.hover_thrust * lift / GRAVITY * math.hypot(1.0, slope)
    return BlindCommand(roll, pitch, thrust * min(remaining / _FADE, 1.0))
