"""Turns a drone aside for what is in its way, since a symmetric exchange is a saddle of psi."""

import math

from cfswarm.control.geometry import Vector, clamp, dot, minus, norm, obstacle_gap, per_axis, row
from cfswarm.control.navigation.passing import passing_turn, regard
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import jitable
from cfswarm.core.state import Motion

_CORRIDOR = 2.2  # half-width of "ahead", in units of the separation
# A drone that stands in the way now is the one to avoid only at close quarters, and when slow.
_FARTHEST = 1.2  # m
_FASTEST = 1.5  # m/s


@jitable
def _blocking(
    i: int,
    swarm: Motion,
    intent: Floats,
    way: Vector,
    length: float,
    reach: float,
    radii: Vector,
    patience: float,
) -> tuple[float, Vector]:
    """How squarely some drone stands in the next `length` of the way, 0 to 1, and its offset."""
    here, direction = row(swarm.position, i), per_axis(way, radii)
    stretch = norm(direction)  # separations per metre along the way
    own_speed = dot(row(swarm.velocity, i), way)
    worst, blocker = 0.0, (0.0, 0.0, 0.0)
    farthest = reach + (1 + _CORRIDOR) * max(radii[0], radii[2])
    for j in range(len(swarm.position)):
        offset = minus(row(swarm.position, j), here)
        if dot(offset, offset) > farthest * farthest:
            continue
        offset = per_axis(offset, radii)
        along = dot(offset, direction) / stretch
        free = (along - 1) / stretch  # m until their ellipsoids meet
        if j == i or along <= 0 or free > min(reach, length):
            continue
        aside = math.sqrt(max(dot(offset, offset) - along * along, 0.0))
        speed = dot(row(swarm.velocity, j), way)
        weight = (
            clamp(2 * (1 - aside / _CORRIDOR), 0.0, 1.0)
            * clamp(2 * (1 - free / reach), 0.0, 1.0)
            * clamp(along, 0.0, 1.0)
            * regard(row(intent, j), patience)
            * clamp(4 * (length - free), 0.0, 1.0)
            * clamp(1 - speed / max(own_speed, 0.3), 0.0, 1.0)  # one who leads is not in the way
        )
        if weight > worst:
            worst, blocker = weight, offset
    return worst, blocker


@jitable
def _obstacle_turn(
    here: Vector, way: Vector, length: float, reach: float, airspace: Airspace
) -> float:
    """How hard to turn for the obstacle most in the way: 1 is full right, -1 full left."""
    turn = 0.0
    for obstacle in airspace.obstacles:
        gap, normal = obstacle_gap(obstacle, here)
        facing = -dot(normal, way)
        if facing <= 0 or gap > min(reach, length):
            continue
        aside = (gap + obstacle.radius) * math.sqrt(max(1 - facing * facing, 0.0))
        weight = (
            clamp(2 * (1 - aside / (obstacle.radius + 2 * airspace.radii[0])), 0.0, 1.0)
            * clamp(2 * (1 - gap / reach), 0.0, 1.0)
            * clamp(4 * (length - gap), 0.0, 1.0)
        )
        if weight > abs(turn):
            turn = -weight if way[0] * normal[1] - way[1] * normal[0] > 0.1 else weight
    return turn


@jitable
def _sideways(way: Vector, blocker: Vector) -> tuple[float, float]:
    """The level direction in which to give way. Two drones that meet choose opposite ones."""
    level = math.hypot(way[0], way[1])
    if level > 0.35:
        return way[1] / level, -way[0] / level
    offset = math.hypot(blocker[0], blocker[1])
    if offset > 0.2:
        return -blocker[0] / offset, -blocker[1] / offset
    return 0.0, math.copysign(1.0, way[2])


@jitable
def give_way(
    i: int,
    swarm: Motion,
    intent: Floats,
    to_goal: Vector,
    downhill: Vector,
    airspace: Airspace,
    reach: float,
    full_turn: float,
    patience: float,
) -> Vector:
    """`downhill`, turned by up to `full_turn` rad for what is within `reach` m of drone i.

    `intent` (n, 3) is the velocity at which each drone would fly straight to its goal.
    """
    length = norm(to_goal)
    way = to_goal[0] / length, to_goal[1] / length, to_goal[2] / length
    radii = airspace.radii[0], airspace.radii[1], airspace.radii[2]
    turn, blocker = _blocking(i, swarm, intent, way, length, min(reach, _FARTHEST), radii, patience)
    turn *= clamp(2 * (_FASTEST - norm(row(swarm.velocity, i))), 0.0, 1.0)
    passing = passing_turn(i, swarm.position, intent, to_goal, radii, patience)
    turn = max(turn, min(passing / max(full_turn, 1e-9), 1.0))
    around = _obstacle_turn(row(swarm.position, i), way, length, reach, airspace)
    angle = full_turn * (around if abs(around) > turn else turn)
    side_x, side_y = _sideways(way, blocker)
    (x, y, z), along, across = downhill, math.cos(angle), norm(downhill) * math.sin(angle)
    return x * along + across * side_x, y * along + across * side_y, z * along
