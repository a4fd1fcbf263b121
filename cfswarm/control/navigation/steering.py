"""The nominal controller: from the navigation function to the acceleration that it asks for."""

import math
from enum import IntEnum

import numpy as np
from numba import njit

from cfswarm.control.geometry import Triple, clamp, norm, obstacle_gap, obstacle_table
from cfswarm.control.navigation.deadlock import Deadlocks
from cfswarm.control.navigation.function import NavigationFunction
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.reference import Reference
from cfswarm.mission.schema.mission import Mission

_BRAKING = 1.8  # m/s^2 planned for the approach to a goal
_GENTLE = 3.0  # m/s^2; the rest of the envelope is left to the filter and to paths
_GENTLE_VERTICAL = 2.0
_FASTEST_CLIMB = 0.7  # m/s, up or down
_FASTEST_SINK = 0.6  # m/s, in a landing
_TOUCH_DOWN = 0.3  # m/s
_LOOK_AHEAD = 1.2  # s at cruise speed
_CORRIDOR = 2.2  # half-width of "ahead", in units of the separation


class Task(IntEnum):
    IDLE = 0
    NAVIGATE = 1
    FOLLOW = 2  # a path, with feed-forward
    KEEP = 3  # straight to the reference, with no regard for neighbours: take-off and holding
    LAND = 4
    BRAKE = 5


@njit(cache=True)
def _blocking(
    i: int,
    position: Floats,
    velocity: Floats,
    way: Triple,
    length: float,
    reach: float,
    radii: Floats,
) -> tuple[float, Triple]:
    """How squarely some drone stands in the next `length` of the way, 0 to 1, and its offset."""
    wx, wy, wz = way[0] / radii[0], way[1] / radii[1], way[2] / radii[2]
    stretch = norm(wx, wy, wz)  # separations per metre along the way
    own_speed = velocity[i, 0] * way[0] + velocity[i, 1] * way[1] + velocity[i, 2] * way[2]
    worst, offset = 0.0, (0.0, 0.0, 0.0)
    for j in range(len(position)):
        x = (position[j, 0] - position[i, 0]) / radii[0]
        y = (position[j, 1] - position[i, 1]) / radii[1]
        z = (position[j, 2] - position[i, 2]) / radii[2]
        along = (x * wx + y * wy + z * wz) / stretch
        free = (along - 1) / stretch  # m until their ellipsoids meet
        if j == i or along <= 0 or free > min(reach, length):
            continue
        aside = math.sqrt(max(x * x + y * y + z * z - along * along, 0.0))
        speed = velocity[j, 0] * way[0] + velocity[j, 1] * way[1] + velocity[j, 2] * way[2]
        weight = (
            clamp(2 * (1 - aside / _CORRIDOR), 0.0, 1.0)
            * clamp(2 * (1 - free / reach), 0.0, 1.0)
            * clamp(along, 0.0, 1.0)
            * clamp(4 * (length - free), 0.0, 1.0)
            * clamp(1 - speed / max(own_speed, 0.3), 0.0, 1.0)  # one who leads is not in the way
        )
        if weight > worst:
            worst, offset = weight, (x, y, z)
    return worst, offset


@njit(cache=True)
def _obstacle_turn(
    here: Floats, way: Triple, length: float, reach: float, obstacles: Floats, clearance: float
) -> float:
    """How hard to turn for the obstacle most in the way: 1 is full right, -1 full left."""
    turn = 0.0
    for obstacle in obstacles:
        gap, (x, y, z) = obstacle_gap(obstacle, here[0], here[1], here[2])
        facing = -(x * way[0] + y * way[1] + z * way[2])
        if facing <= 0 or gap > min(reach, length):
            continue
        aside = (gap + obstacle[3]) * math.sqrt(max(1 - facing * facing, 0.0))
        weight = (
            clamp(2 * (1 - aside / (obstacle[3] + 2 * clearance)), 0.0, 1.0)
            * clamp(2 * (1 - gap / reach), 0.0, 1.0)
            * clamp(4 * (length - gap), 0.0, 1.0)
        )
        if weight > abs(turn):
            turn = -weight if way[0] * y - way[1] * x > 0.1 else weight
    return turn


@njit(cache=True)
def _sideways(way: Triple, blocker: Triple) -> Triple:
    """The level direction in which to give way. Two drones that meet choose opposite ones."""
    level = math.hypot(way[0], way[1])
    if level > 0.35:
        return way[1] / level, -way[0] / level, 0.0
    offset = math.hypot(blocker[0], blocker[1])
    if offset > 0.2:
        return -blocker[0] / offset, -blocker[1] / offset, 0.0
    return 0.0, math.copysign(1.0, way[2]), 0.0


@njit(cache=True)
def _steer(
    task: Ints,
    position: Floats,
    velocity: Floats,
    downhill: Floats,
    detour: Floats,
    goal: Floats,
    goal_velocity: Floats,
    goal_acceleration: Floats,
    height: Floats,
    obstacles: Floats,
    radii: Floats,
    gains: tuple[float, float, float, float],
) -> Floats:
    position_gain, velocity_gain, max_speed, full_turn = gains
    reach = _LOOK_AHEAD * max(max_speed, 0.5)
    wanted = np.zeros((len(task), 3))
    for i in range(len(task)):
        if task[i] == Task.IDLE:
            continue
        x, y, z = (
            goal[i, 0] - position[i, 0],
            goal[i, 1] - position[i, 1],
            goal[i, 2] - position[i, 2],
        )
        length = norm(x, y, z)
        if task[i] == Task.BRAKE:
            x = y = z = 0.0
        elif task[i] == Task.LAND:
            z = 0.0
        elif task[i] != Task.KEEP and length > 1e-9:
            way = (x / length, y / length, z / length)
            turn, blocker = _blocking(i, position, velocity, way, length, reach, radii)
            around = _obstacle_turn(position[i], way, length, reach, obstacles, radii[0])
            angle = full_turn * (around if abs(around) > turn else turn)
            side = _sideways(way, blocker)
            x, y, z = downhill[i, 0], downhill[i, 1], downhill[i, 2]
            across = norm(x, y, z) * math.sin(angle)
            x = x * math.cos(angle) + across * side[0]
            y = y * math.cos(angle) + across * side[1]
            z = z * math.cos(angle)

        size = max(norm(x, y, z), 1e-9)
        speed = min(position_gain * size, math.sqrt(2 * _BRAKING * size), max_speed)
        scale = min(speed / size, _FASTEST_CLIMB / max(abs(z), 1e-9))
        x, y, z = scale * x, scale * y, scale * z
        if task[i] == Task.LAND:
            z = -min(_TOUCH_DOWN + max(height[i] - 0.1, 0.0), _FASTEST_SINK)
        if norm(detour[i, 0], detour[i, 1], detour[i, 2]) > 0:
            x, y, z = detour[i, 0], detour[i, 1], detour[i, 2]

        ax = velocity_gain * (x + goal_velocity[i, 0] - velocity[i, 0])
        ay = velocity_gain * (y + goal_velocity[i, 1] - velocity[i, 1])
        az = velocity_gain * (z + goal_velocity[i, 2] - velocity[i, 2])
        gentle = min(1.0, _GENTLE / max(math.hypot(ax, ay), 1e-9))
        wanted[i, 0] = gentle * ax + goal_acceleration[i, 0]
        wanted[i, 1] = gentle * ay + goal_acceleration[i, 1]
        wanted[i, 2] = clamp(az, -_GENTLE_VERTICAL, _GENTLE_VERTICAL) + goal_acceleration[i, 2]
    return wanted


class Steering:
    def __init__(self, mission: Mission) -> None:
        control = mission.control
        self._navigation = NavigationFunction(mission)
        self.deadlocks = Deadlocks(mission)
        self._constants = (
            obstacle_table(mission),
            np.array(mission.safety.radii),
            (
                control.position_gain,
                control.velocity_gain,
                control.max_speed,
                math.radians(control.navigation.turn_deg),
            ),
        )

    def acceleration(
        self,
        dt: float,
        task: Ints,
        position: Floats,
        velocity: Floats,
        height: Floats,
        reference: Reference,
    ) -> Floats:
        """(n, 3) m/s^2 in the world. `height` is above the ground, for landing."""
        # Copies, since a read-only or strided array would be compiled for anew, in flight.
        goal, goal_velocity, goal_acceleration = np.array(reference[:3], dtype=float)
        downhill = self._navigation.downhill(position, goal)
        detour = self.deadlocks.update(dt, task == Task.NAVIGATE.value, position, goal)
        return _steer(
            task,
            position,
            velocity,
            downhill,
            detour,
            goal,
            goal_velocity,
            goal_acceleration,
            height,
            *self._constants,
        )
