"""Turns drones early for those whom they are going to meet, so that neither has to brake.

If two drones both turn by an angle, so does their relative velocity. The turn is the one that
makes it just miss. It is the same for both, and a whole ring that swaps becomes a roundabout.
"""

import math
from typing import NamedTuple

from cfswarm.control.geometry import Vector, clamp, minus, norm, row
from cfswarm.control.navigation.tuning import NavigationTuning, PassingTuning
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import jitable


class Traffic(NamedTuple):
    """What the drones give way to on one tick, and how."""

    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s
    intent: Floats  # (n, 3) m/s at which each would fly straight to its goal
    radii: Vector  # m, of the separation ellipsoid
    reach: float  # m within which something is in the way
    full_turn: float  # rad, for what is straight ahead
    tuning: NavigationTuning


@jitable
def avoid_weight(intent: Vector, parked_weight: float, tuning: PassingTuning) -> float:
    """The weight of the turn for another drone, 0 to 1: full, unless that one is parked."""
    return max(parked_weight, clamp(norm(intent) / tuning.parked_speed - 1, 0.0, 1.0))


@jitable
def passing_turn(i: int, traffic: Traffic, to_goal: Vector, parked_weight: float) -> float:
    """The turn to the right, rad, that takes drone i past all who are in its way."""
    position, intent, radii = traffic.position, traffic.intent, traffic.radii
    tuning = traffic.tuning.passing
    turn, time_left = 0.0, norm(to_goal) / max(norm(row(intent, i)), 1e-9)
    horizon = min(time_left, tuning.look_ahead)
    for j in range(len(position)):
        p, v = minus(row(position, j), row(position, i)), minus(row(intent, i), row(intent, j))
        along, speed_squared = p[0] * v[0] + p[1] * v[1], v[0] * v[0] + v[1] * v[1]
        # Skip unless 0 < time to the meeting < horizon. One comparison is quicker than two.
        if abs(2 * along - speed_squared * horizon) >= speed_squared * horizon:
            continue
        meeting = along / speed_squared  # s
        above = (p[2] - meeting * v[2]) / radii[2]
        gap = tuning.distance * radii[0] * math.sqrt(max(1 - (above / tuning.height) ** 2, 0.0))
        right = (v[0] * p[1] - v[1] * p[0]) / math.sqrt(speed_squared)  # m by which i would miss j
        if abs(right) >= gap:
            continue
        distance = norm((p[0], p[1], 0.0))
        needed = math.asin(min(gap / distance, 1.0)) - math.asin(clamp(right / distance, -1, 1))
        weight = (
            clamp(tuning.horizon_slope * (1 - meeting / tuning.look_ahead), 0.0, 1.0)
            * clamp(tuning.arrival_slope * (1 - meeting / time_left), 0.0, 1.0)
            * clamp(tuning.left_slope * (1 + right / gap), 0.0, 1.0)
            * avoid_weight(row(intent, j), parked_weight, tuning)
            * clamp(tuning.closing_slope * along / distance / math.sqrt(speed_squared), 0.0, 1.0)
        )
        turn = max(turn, weight * needed)
    return turn
