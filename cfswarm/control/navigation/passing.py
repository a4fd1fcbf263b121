"""Turns drones early for those whom they are going to meet, so that neither has to brake.

If two drones both turn by an angle, so does their relative velocity. The turn is the one that
makes it just miss. It is the same for both, and a whole ring that swaps becomes a roundabout.
"""

import math

from cfswarm.control.geometry import Vector, clamp, minus, norm, row
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import jitable

_BERTH = 2.0  # at which to pass, in units of the separation
_LOOK_AHEAD = 1.5  # s
_PARKED = 0.4  # m/s of intent, as when it has been nudged off its goal


@jitable
def regard(intent: Vector, patience: float) -> float:
    """How much to turn for another drone, 0 to 1: in full, unless it is parked."""
    return max(patience, clamp(norm(intent) / _PARKED - 1, 0.0, 1.0))


@jitable
def passing_turn(
    i: int, position: Floats, intent: Floats, way: Vector, radii: Vector, patience: float
) -> float:
    """The turn to the right, rad, that takes drone i past all who are in its way.

    `intent` (n, 3) is the velocity at which each drone would fly straight to its goal, and
    `way` leads to drone i's.
    """
    turn, time_left = 0.0, norm(way) / max(norm(row(intent, i)), 1e-9)
    horizon = min(time_left, _LOOK_AHEAD)
    for j in range(len(position)):
        p, v = minus(row(position, j), row(position, i)), minus(row(intent, i), row(intent, j))
        along, speed_squared = p[0] * v[0] + p[1] * v[1], v[0] * v[0] + v[1] * v[1]
        # One comparison, which seldom holds, is quicker than one for each end of the time.
        if abs(2 * along - speed_squared * horizon) >= speed_squared * horizon:
            continue
        meeting = along / speed_squared  # s
        above = (p[2] - meeting * v[2]) / radii[2]
        berth = _BERTH * radii[0] * math.sqrt(max(1 - (above / 1.5) ** 2, 0.0))
        right = (v[0] * p[1] - v[1] * p[0]) / math.sqrt(speed_squared)  # m by which i would miss j
        if abs(right) >= berth:
            continue
        distance = norm((p[0], p[1], 0.0))
        needed = math.asin(min(berth / distance, 1.0)) - math.asin(clamp(right / distance, -1, 1))
        weight = (
            clamp(3 * (1 - meeting / _LOOK_AHEAD), 0.0, 1.0)
            * clamp(4 * (1 - meeting / time_left), 0.0, 1.0)
            * clamp(2 * (1 + right / berth), 0.0, 1.0)  # well to its left, it had better stay there
            * regard(row(intent, j), patience)
            * clamp(4 * along / distance / math.sqrt(speed_squared), 0.0, 1.0)
        )
        turn = max(turn, weight * needed)
    return turn
