"""Small compiled pieces of geometry. Angles follow R = Rz(yaw) Ry(pitch) Rx(roll)."""

import math

import numpy as np
from numba import njit

from cfswarm.core.arrays import Floats, Ints
from cfswarm.mission.schema.mission import Mission

Triple = tuple[float, float, float]


@njit(cache=True)
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@njit(cache=True)
def norm(x: float, y: float, z: float) -> float:
    return math.sqrt(x * x + y * y + z * z)


@njit(cache=True)
def wrap(angle: float) -> float:
    return (angle + math.pi) % (2 * math.pi) - math.pi


@njit(cache=True)
def blend(elapsed: float, lag: float) -> float:
    """The share of a step that a first-order lag has covered after `elapsed`."""
    return 1.0 - math.exp(-elapsed / lag) if lag > 0 else 1.0


@njit(cache=True)
def thrust_axis(roll: float, pitch: float, yaw: float) -> Triple:
    """The body's z axis in the world."""
    forward, left = math.sin(pitch) * math.cos(roll), -math.sin(roll)
    cos, sin = math.cos(yaw), math.sin(yaw)
    return cos * forward - sin * left, sin * forward + cos * left, math.cos(pitch) * math.cos(roll)


@njit(cache=True)
def tilt_toward(x: float, y: float, z: float, yaw: float) -> tuple[float, float]:
    """The roll and pitch that point the body's z axis along a world vector, at this heading."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    forward, left = cos * x + sin * y, -sin * x + cos * y
    return math.atan2(-left, math.hypot(forward, z)), math.atan2(forward, z)


@njit(cache=True)
def rotate(qx: float, qy: float, qz: float, qw: float, x: float, y: float, z: float) -> Triple:
    """A vector turned by a unit quaternion."""
    tx, ty, tz = 2 * (qy * z - qz * y), 2 * (qz * x - qx * z), 2 * (qx * y - qy * x)
    return (
        x + qw * tx + qy * tz - qz * ty,
        y + qw * ty + qz * tx - qx * tz,
        z + qw * tz + qx * ty - qy * tx,
    )


@njit(cache=True)
def distances(these: Floats, those: Floats) -> Floats:
    """Row by row."""
    result = np.empty(len(these))
    for i in range(len(these)):
        x, y, z = these[i, 0] - those[i, 0], these[i, 1] - those[i, 1], these[i, 2] - those[i, 2]
        result[i] = norm(x, y, z)
    return result


def obstacle_table(mission: Mission) -> Floats:
    """One row per obstacle: centre x, y, z, radius, and height (0 for a sphere), m."""
    rows = [(*each.center, each.radius, each.height or 0.0) for each in mission.obstacles]
    return np.array(rows, dtype=float).reshape(-1, 5)


@njit(cache=True)
def obstacle_gap(obstacle: Floats, x: float, y: float, z: float) -> tuple[float, Triple]:
    """Signed distance from an obstacle's surface, m, and the outward unit normal."""
    x, y, z = x - obstacle[0], y - obstacle[1], z - obstacle[2]
    radius, height = obstacle[3], obstacle[4]
    if height == 0:
        distance = max(norm(x, y, z), 1e-9)
        return distance - radius, (x / distance, y / distance, z / distance)
    across = max(math.hypot(x, y), 1e-9)
    beyond = z - clamp(z, 0.0, height)
    if beyond == 0:
        return across - radius, (x / across, y / across, 0.0)
    outside = max(across - radius, 0.0)
    gap = math.hypot(outside, beyond)
    return gap, (x / across * outside / gap, y / across * outside / gap, beyond / gap)


@njit(cache=True)
def nearest_neighbours(position: Floats, radii: Floats) -> tuple[Ints, Floats, Floats]:
    """Per drone: the neighbour of least separation, that separation, and the least distance.

    Separation is in units of the ellipsoid `radii`, distance in m. A lone drone has -1 and NaN.
    """
    count = len(position)
    nearest = np.empty(count, dtype=np.int64)
    separation, distance = np.empty(count), np.empty(count)
    for i in range(count):
        closest, least_scaled, least = -1, math.inf, math.inf
        for j in range(count):
            if j == i:
                continue
            scaled = plain = 0.0
            for k in range(3):
                gap = position[i, k] - position[j, k]
                plain += gap * gap
                scaled += (gap / radii[k]) ** 2
            least = min(least, plain)
            if scaled < least_scaled:
                closest, least_scaled = j, scaled
        nearest[i] = closest
        separation[i] = math.sqrt(least_scaled) if closest >= 0 else math.nan
        distance[i] = math.sqrt(least) if closest >= 0 else math.nan
    return nearest, separation, distance
