"""Turns a drone aside for those in its way, since a symmetric exchange is a saddle of psi."""

import math

from cfswarm.control.geometry import Vector, clamp, dot, minus, norm, per_axis, row, scaled
from cfswarm.control.navigation.passing import Traffic, avoid_weight, passing_turn
from cfswarm.control.navigation.tuning import GiveWayTuning
from cfswarm.core.compiled import jitable


@jitable
def _blocking(
    i: int, traffic: Traffic, way: Vector, length: float, parked_weight: float
) -> tuple[float, Vector]:
    """How squarely some drone stands in the next `length` of the way, 0 to 1, and its offset."""
    radii, tuning = traffic.radii, traffic.tuning.give_way
    here, direction = row(traffic.position, i), per_axis(way, radii)
    reach = min(traffic.reach, tuning.farthest)
    stretch = norm(direction)  # separations per metre along the way
    speed = dot(row(traffic.velocity, i), way)
    worst, blocker = 0.0, (0.0, 0.0, 0.0)
    scale, unit = per_axis((1.0, 1.0, 1.0), radii), scaled(1 / stretch, direction)
    farthest = 1 + stretch * min(reach, length)  # separations
    for j in range(len(traffic.position)):
        x, y, z = minus(row(traffic.position, j), here)
        offset = x * scale[0], y * scale[1], z * scale[2]
        along = dot(offset, unit)
        across = dot(offset, offset) - along * along
        if not ((across < tuning.corridor**2) & (along > 0) & (along <= farthest)):
            continue
        aside = math.sqrt(max(across, 0.0))
        free = (along - 1) / stretch  # m until their ellipsoids meet
        # A drone that leads at the same speed is not in the way.
        leading = dot(row(traffic.velocity, j), way) / max(speed, tuning.least_speed)
        weight = (
            clamp(tuning.edge_slope * (1 - aside / tuning.corridor), 0.0, 1.0)
            * clamp(tuning.edge_slope * (1 - free / reach), 0.0, 1.0)
            * clamp(along, 0.0, 1.0)
            * avoid_weight(row(traffic.intent, j), parked_weight, traffic.tuning.passing)
            * clamp(tuning.goal_slope * (length - free), 0.0, 1.0)
            * clamp(1 - leading, 0.0, 1.0)
        )
        if weight > worst:
            worst, blocker = weight, offset
    return worst, blocker


@jitable
def _sideways(way: Vector, blocker: Vector, tuning: GiveWayTuning) -> tuple[float, float]:
    """The level direction in which to give way. Two drones that meet choose opposite ones."""
    level = math.hypot(way[0], way[1])
    if level > tuning.least_level:
        return way[1] / level, -way[0] / level
    offset = math.hypot(blocker[0], blocker[1])
    if offset > tuning.least_offset:
        return -blocker[0] / offset, -blocker[1] / offset
    return 0.0, math.copysign(1.0, way[2])


@jitable
def give_way(i: int, traffic: Traffic, to_goal: Vector, parked_weight: float) -> Vector:
    """Drone i's turn for what is in its way: the cosine, and the sine as a level vector x, y."""
    length, full_turn, tuning = norm(to_goal), traffic.full_turn, traffic.tuning.give_way
    way = to_goal[0] / length, to_goal[1] / length, to_goal[2] / length
    turn, blocker = _blocking(i, traffic, way, length, parked_weight)
    turn *= clamp(tuning.speed_slope * (tuning.fastest - norm(row(traffic.velocity, i))), 0.0, 1.0)
    passing = passing_turn(i, traffic, to_goal, parked_weight)
    angle = full_turn * max(turn, min(passing / max(full_turn, 1e-9), 1.0))
    side_x, side_y = _sideways(way, blocker, tuning)
    return math.cos(angle), math.sin(angle) * side_x, math.sin(angle) * side_y


@jitable
def turned(downhill: Vector, turn: Vector) -> Vector:
    (x, y, z), size = downhill, norm(downhill)
    return x * turn[0] + size * turn[1], y * turn[0] + size * turn[2], z * turn[0]
