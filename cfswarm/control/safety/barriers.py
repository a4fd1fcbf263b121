"""The force filter's barriers. Each is one object that returns its rows for the QP.

A row is phi_2 >= rho, on each drone's net acceleration u, (n, 3) m/s^2. Every h is a distance in
m, so rows have unit normals. To add a barrier, write a class like these and list it in
`standard_barriers`.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from cfswarm.control.geometry import Vector, dot, minus, norm, obstacle_gap, row, scaled
from cfswarm.control.safety.hocbf import ellipsoid_gap, phi2, robustness_margin
from cfswarm.control.safety.inputs import Swarm
from cfswarm.control.safety.rows import NOBODY, Box, Rows, blank_rows, first_rows
from cfswarm.core.airspace import Airspace
from cfswarm.core.compiled import jitable, kernel

CLEARANCE = 0.03  # m kept beyond the separation, for what the state prediction misses
WALL_CLEARANCE = 0.02  # m

Gains = tuple[float, float]  # l1 and l2, 1/s


class Barrier(Protocol):
    size: int  # its rows' ids are below this

    def rows(self, swarm: Swarm, limits: Box) -> Rows:
        """It may leave out rows that no input within `limits` can break."""


def standard_barriers(count: int, airspace: Airspace, gains: Gains) -> list[Barrier]:
    barriers: list[Barrier] = [PairBarrier(count, airspace, gains)]
    if len(airspace.obstacles):
        barriers.append(ObstacleBarrier(count, airspace, gains))
    return barriers


class PairBarrier:
    """Keeps each pair outside the separation ellipsoid. A falling drone claims the air below."""

    def __init__(self, count: int, airspace: Airspace, gains: Gains) -> None:
        self.size, self._radii, self._gains = count * count, tuple(airspace.radii.tolist()), gains

    def rows(self, swarm: Swarm, limits: Box) -> Rows:
        return _pair_rows(swarm, limits, self._radii, self._gains)


class ObstacleBarrier:
    """Keeps each drone's centre half the horizontal separation from every obstacle."""

    def __init__(self, count: int, airspace: Airspace, gains: Gains) -> None:
        self.size, self._airspace, self._gains = count * len(airspace.obstacles), airspace, gains

    def rows(self, swarm: Swarm, limits: Box) -> Rows:
        return _obstacle_rows(swarm, limits, self._airspace, self._gains)


@jitable
def _least(normal: Vector, low: Vector, high: Vector) -> float:
    """The least of normal . u over a box."""
    x, y, z = normal
    return (
        min(x * low[0], x * high[0]) + min(y * low[1], y * high[1]) + min(z * low[2], z * high[2])
    )


@jitable
def _write(
    rows: Rows, k: int, id_: int, i: int, j: int, normal: Vector, floor: float, margin: float
) -> None:
    rows.ids[k], rows.drones[k, 0], rows.drones[k, 1] = id_, i, j
    rows.floor[k], rows.margin[k] = floor, margin
    for axis in range(3):
        rows.weights[k, 0, axis], rows.weights[k, 1, axis] = normal[axis], -normal[axis]


@kernel
def _pair_rows(swarm: Swarm, limits: Box, radii: Vector, gains: Gains) -> Rows:
    position, velocity, low, high = swarm.position, swarm.velocity, limits.low, limits.high
    steered, falling, error, bound = swarm.steered, swarm.falling, swarm.position_error, swarm.bound
    count = len(position)
    rows, found = blank_rows(count * (count - 1) // 2, 3), 0
    # Beyond the sum of two drones' reaches no input can break their row, whatever its normal.
    reach, stretch = np.empty(count), max(radii[0] / radii[2], 1.0)
    for i in range(count):
        (x, y, z), most = row(low, i), row(high, i)
        push = norm((max(-x, most[0]), max(-y, most[1]), max(-z, most[2]))) + bound[i]
        closing = phi2(error[i] + CLEARANCE / 2, norm(row(velocity, i)), push, gains)
        reach[i] = radii[0] / 2 + stretch * closing / (gains[0] * gains[1])
    for i in range(count):
        for j in range(i + 1, count):
            p = minus(row(position, i), row(position, j))
            if not (steered[i] or steered[j]) or p[0] ** 2 + p[1] ** 2 > (reach[i] + reach[j]) ** 2:
                continue
            v = minus(row(velocity, i), row(velocity, j))
            under = (falling[j] and p[2] < 0) or (falling[i] and p[2] > 0)
            shape = radii[0], radii[1], math.inf if under else radii[2]
            gap, rate, bend, normal = ellipsoid_gap(p, v, shape)
            floor = -phi2(gap - CLEARANCE - error[i] - error[j], rate, bend, gains)
            margin = robustness_margin(1.0, bound[i], bound[j])
            worst = _least(normal, row(low, i), row(high, i))
            if worst + _least(scaled(-1.0, normal), row(low, j), row(high, j)) < floor + margin:
                _write(rows, found, i * count + j, i, j, normal, floor, margin)
                found += 1
    return first_rows(rows, found)


@kernel
def _obstacle_rows(swarm: Swarm, limits: Box, airspace: Airspace, gains: Gains) -> Rows:
    count, obstacles = len(swarm.position), airspace.obstacles
    rows, found = blank_rows(count * len(obstacles), 3), 0
    for i in range(count):
        for k in range(len(obstacles) if swarm.steered[i] else 0):
            gap, normal = obstacle_gap(obstacles[k], row(swarm.position, i))
            h = gap - airspace.radii[0] / 2 - CLEARANCE - swarm.position_error[i]
            # An obstacle is convex, so leaving out its bend errs on the safe side.
            rate = dot(normal, minus(row(swarm.velocity, i), obstacles[k].velocity))
            floor = -phi2(h, rate, 0.0, gains)
            if _least(normal, row(limits.low, i), row(limits.high, i)) < floor + swarm.bound[i]:
                id_ = i * len(obstacles) + k
                _write(rows, found, id_, i, NOBODY, normal, floor, swarm.bound[i])
                found += 1
    return first_rows(rows, found)


class Shortfall(NamedTuple):
    """The most by which any barrier's condition is missed; 0 if none is."""

    with_margin: float
    without_margin: float


@jitable
def keep_arena(
    swarm: Swarm, limits: Box, airspace: Airspace, gains: Gains, robust: bool
) -> Shortfall:
    """Narrow `limits` by the arena's faces. Each bounds one axis, so it needs no row."""
    low, high = limits
    deficit = breach = 0.0
    for i in range(len(low)):
        if not swarm.steered[i] or swarm.height[i] < 0:
            continue
        margin = swarm.bound[i] * robust
        for k in range(3):
            position, velocity = swarm.position[i, k], swarm.velocity[i, k]
            lowest = (swarm.ground[i] if k == 2 else airspace.low[k]) + WALL_CLEARANCE
            least = -phi2(position - lowest, velocity, 0.0, gains)
            most = phi2(airspace.high[k] - WALL_CLEARANCE - position, -velocity, 0.0, gains)
            if k == 2 and swarm.may_land[i]:
                least = -math.inf
            short = max(least - high[i, k], low[i, k] - most)
            deficit, breach = max(deficit, short + swarm.bound[i]), max(breach, short)
            low[i, k] = min(max(low[i, k], least + margin), high[i, k])
            high[i, k] = max(min(high[i, k], most - margin), low[i, k])
    return Shortfall(deficit, breach)
