"""Second-order barrier conditions, as rows for the QP.

Each is h'' + (l1 + l2) h' + l1 l2 h >= margin, where the margin is the most that the bounded
error in the accelerations can take from h''.
"""

import math

import numpy as np
from numba import njit

from cfswarm.control.geometry import norm, obstacle_gap
from cfswarm.core.arrays import Bools, Floats, Ints

CLEARANCE = 0.03  # m kept beyond the separation, for what the state prediction misses
WALL_CLEARANCE = 0.02  # m

RowArrays = tuple[Ints, Floats, Floats, Floats]


@njit(cache=True)
def _least(x: float, y: float, z: float, low: Floats, high: Floats) -> float:
    """The least of (x, y, z) . u over a box."""
    return (
        min(x * low[0], x * high[0]) + min(y * low[1], y * high[1]) + min(z * low[2], z * high[2])
    )


@njit(cache=True)
def force_rows(
    position: Floats,
    velocity: Floats,
    low: Floats,
    high: Floats,
    steered: Bools,
    falling: Bools,
    bound: Floats,
    blur: Floats,
    obstacles: Floats,
    radii: Floats,
    gains: tuple[float, float],
    robust: bool,
) -> RowArrays:
    """Rows on each drone's net acceleration u, (n, 3) m/s^2, which lies between `low` and `high`.

    For a pair h = |D (p_i - p_j)| - 1 with D = diag(1 / radii), less the clearance and both
    drones' `blur` in m. Rows are scaled to unit normals, so they are in m/s^2 and the margin is
    the sum of the two `bound`s. A drone that is not `steered` has low = high. One that is
    `falling` claims all the air under it. Rows that no admissible input can break are left out.
    """
    count = len(position)
    most = count * (count - 1) // 2 + count * len(obstacles)
    ends, weights = np.empty((most, 2), dtype=np.int64), np.empty((most, 2, 3))
    floor, margins = np.empty(most), np.empty(most)
    damping, stiffness = gains[0] + gains[1], gains[0] * gains[1]
    rows = 0
    for i in range(count):
        for j in range(i + 1, count + len(obstacles)):
            if not (steered[i] or (j < count and steered[j])):
                continue
            if j < count:
                rise = position[i, 2] - position[j, 2]
                under = (falling[j] and rise < 0) or (falling[i] and rise > 0)
                vertical = 0.0 if under else 1 / radii[2]
                x = (position[i, 0] - position[j, 0]) / radii[0] + 1e-9
                y = (position[i, 1] - position[j, 1]) / radii[1]
                z = rise * vertical
                vx = (velocity[i, 0] - velocity[j, 0]) / radii[0]
                vy = (velocity[i, 1] - velocity[j, 1]) / radii[1]
                vz = (velocity[i, 2] - velocity[j, 2]) * vertical
                apart = max(norm(x, y, z), 1e-12)
                rate = (x * vx + y * vy + z * vz) / apart
                bend = (vx * vx + vy * vy + vz * vz - rate * rate) / max(apart, 1.0)
                x, y, z = x / apart / radii[0], y / apart / radii[1], z / apart * vertical
                slope = max(norm(x, y, z), 1e-12)
                x, y, z = x / slope, y / slope, z / slope
                gap = (apart - 1) / slope - CLEARANCE - blur[i] - blur[j]
                need = -(bend + damping * rate) / slope - stiffness * gap
                margin = bound[i] + bound[j]
                worst = _least(x, y, z, low[i], high[i]) + _least(-x, -y, -z, low[j], high[j])
            else:
                # An obstacle is convex, so leaving out its bend errs on the safe side.
                obstacle = obstacles[j - count]
                gap, (x, y, z) = obstacle_gap(
                    obstacle, position[i, 0], position[i, 1], position[i, 2]
                )
                rate = x * velocity[i, 0] + y * velocity[i, 1] + z * velocity[i, 2]
                need = -damping * rate - stiffness * (gap - radii[0] / 2 - CLEARANCE - blur[i])
                margin = bound[i]
                worst = _least(x, y, z, low[i], high[i])
            if worst >= need + margin:
                continue
            ends[rows, 0], ends[rows, 1] = i, j
            for axis, normal in enumerate((x, y, z)):
                weights[rows, 0, axis], weights[rows, 1, axis] = normal, -normal
            floor[rows], margins[rows] = need + margin * robust, margin
            rows += 1
    return ends[:rows], weights[:rows], floor[:rows], margins[:rows]


@njit(cache=True)
def keep_arena(
    position: Floats,
    velocity: Floats,
    low: Floats,
    high: Floats,
    guarded: Bools,
    may_land: Bools,
    bound: Floats,
    arena: Floats,
    ground: Floats,
    gains: tuple[float, float],
    robust: bool,
) -> tuple[float, float]:
    """Narrow `low` and `high` by the barriers of the arena's faces, which each bound one axis.

    Returns the largest shortfall that the input limits leave, with the margin and without.
    """
    damping, stiffness = gains[0] + gains[1], gains[0] * gains[1]
    deficit = breach = 0.0
    for i in range(len(position)):
        if not guarded[i]:
            continue
        margin = bound[i] * robust
        for k in range(3):
            lowest = (ground[i] if k == 2 else arena[0, k]) + WALL_CLEARANCE
            highest = arena[1, k] - WALL_CLEARANCE
            least = -damping * velocity[i, k] - stiffness * (position[i, k] - lowest)
            most = -damping * velocity[i, k] + stiffness * (highest - position[i, k])
            if k == 2 and may_land[i]:
                least = -math.inf
            short = max(least - high[i, k], low[i, k] - most)
            deficit, breach = max(deficit, short + bound[i]), max(breach, short)
            low[i, k] = min(max(low[i, k], least + margin), high[i, k])
            high[i, k] = max(min(high[i, k], most - margin), low[i, k])
    return deficit, breach


@njit(cache=True)
def thrust_rows(
    position: Floats,
    velocity: Floats,
    axis: Floats,
    drift: Floats,
    steered: Bools,
    bound: Floats,
    radii: Floats,
    gains: tuple[float, float],
    robust: bool,
) -> RowArrays:
    """The paper's rows, on each drone's thrust per unit mass, (n, 1) m/s^2.

    h = |D (p_i - p_j)|^2 - radii[0]^2, in m^2, where D is the identity for a sphere. A drone
    accelerates by `thrust * axis + drift`; one that is not `steered`, by `drift` alone.
    """
    count = len(position)
    most = count * (count - 1) // 2
    ends, weights = np.empty((most, 2), dtype=np.int64), np.zeros((most, 2, 1))
    floor, margins = np.empty(most), np.empty(most)
    damping, stiffness = gains[0] + gains[1], gains[0] * gains[1]
    rows = 0
    for i in range(count):
        for j in range(i + 1, count):
            if not (steered[i] or steered[j]):
                continue
            unforced, lever = -stiffness * radii[0] ** 2, 0.0
            for k in range(3):
                squash = (radii[0] / radii[k]) ** 2
                p, v = position[i, k] - position[j, k], velocity[i, k] - velocity[j, k]
                pull = 2 * squash * p  # dh/dp
                unforced += 2 * squash * v * v + pull * (drift[i, k] - drift[j, k])
                unforced += damping * pull * v + stiffness * squash * p * p
                weights[rows, 0, 0] += pull * axis[i, k] * steered[i]
                weights[rows, 1, 0] -= pull * axis[j, k] * steered[j]
                lever += pull * pull
            ends[rows, 0], ends[rows, 1] = i, j
            margins[rows] = math.sqrt(lever) * (bound[i] + bound[j])
            floor[rows] = margins[rows] * robust - unforced
            rows += 1
    return ends[:rows], weights[:rows], floor[:rows], margins[:rows]
