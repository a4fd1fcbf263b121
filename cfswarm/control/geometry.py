"""Small pieces of geometry, for kernels and for Python. Vectors are tuples or (3,) arrays."""

import math
from typing import Any, NamedTuple

import numpy as np

from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.compiled import Record, jitable, kernel

Vector = Any


@jitable
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@jitable
def wrap(angle: float) -> float:
    return (angle + math.pi) % (2 * math.pi) - math.pi


@jitable
def blend(elapsed: float, lag: float) -> float:
    """The share of a step that a first-order lag has covered after `elapsed`."""
    return 1.0 - math.exp(-elapsed / lag) if lag > 0 else 1.0


@jitable
def row(array: Floats, i: int) -> Vector:
    """Row i as a tuple, which costs a kernel less than a view does."""
    return array[i, 0], array[i, 1], array[i, 2]


@jitable
def set_row(array: Floats, i: int, vector: Vector) -> None:
    array[i, 0], array[i, 1], array[i, 2] = vector[0], vector[1], vector[2]


@jitable
def copy_to(target: Floats, source: Vector) -> None:
    """`target[:] = source`, which Numba is slow to compile."""
    for k in range(len(target)):
        target[k] = source[k]


@jitable
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@jitable
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@jitable
def norm(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@jitable
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@jitable
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@jitable
def scaled(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@jitable
def per_axis(a: Vector, radii: Vector) -> Vector:
    """`a` in units of an ellipsoid's semi-axes."""
    return a[0] / radii[0], a[1] / radii[1], a[2] / radii[2]


@jitable
def thrust_axis(roll: float, pitch: float, yaw: float) -> Vector:
    """R e3, the body's z axis in the world."""
    forward, left = math.sin(pitch) * math.cos(roll), -math.sin(roll)
    cos, sin = math.cos(yaw), math.sin(yaw)
    return cos * forward - sin * left, sin * forward + cos * left, math.cos(pitch) * math.cos(roll)


@jitable
def tilt_toward(vector: Vector, yaw: float) -> tuple[float, float]:
    """The roll and pitch that point the body's z axis along a world vector, at this heading."""
    x, y, z = vector
    cos, sin = math.cos(yaw), math.sin(yaw)
    forward, left = cos * x + sin * y, -sin * x + cos * y
    return math.atan2(-left, math.hypot(forward, z)), math.atan2(forward, z)


@jitable
def rotate(quaternion: Vector, vector: Vector) -> Vector:
    """A vector turned by a unit quaternion x, y, z, w."""
    qx, qy, qz, qw = quaternion
    x, y, z = vector
    tx, ty, tz = 2 * (qy * z - qz * y), 2 * (qz * x - qx * z), 2 * (qx * y - qy * x)
    return (
        x + qw * tx + qy * tz - qz * ty,
        y + qw * ty + qz * tx - qx * tz,
        z + qw * tz + qx * ty - qy * tx,
    )


@jitable
def obstacle_gap(obstacle: Record, point: Vector) -> tuple[float, Vector]:
    """Signed distance from an obstacle's surface, m, and the outward unit normal."""
    x, y, z = minus(point, obstacle["center"])
    radius, height = obstacle["radius"], obstacle["height"]
    if height == 0:
        distance = max(norm((x, y, z)), 1e-9)
        return distance - radius, (x / distance, y / distance, z / distance)
    across = max(math.hypot(x, y), 1e-9)
    beyond = z - clamp(z, 0.0, height)
    if beyond == 0:
        return across - radius, (x / across, y / across, 0.0)
    outside = max(across - radius, 0.0)
    gap = math.hypot(outside, beyond)
    return gap, (x / across * outside / gap, y / across * outside / gap, beyond / gap)


@kernel
def worst_distance(these: Floats, those: Floats, counted: Bools) -> float:
    worst = 0.0
    for i in range(len(these)):
        worst = max(worst, norm(minus(row(these, i), row(those, i))) if counted[i] else 0.0)
    return worst


class Neighbours(NamedTuple):
    """Each drone's nearest neighbour. A lone drone has -1 and NaN."""

    nearest: Ints  # (n,) the drone with the least separation from each
    separation: Floats  # (n,) to it, in units of the separation ellipsoid
    distance: Floats  # (n,) m to the closest drone, which may be another


@kernel
def nearest_neighbours(position: Floats, radii: Floats) -> Neighbours:
    count = len(position)
    found = Neighbours(np.empty(count, dtype=np.int64), np.empty(count), np.empty(count))
    scale = per_axis((1.0, 1.0, 1.0), radii)
    for i in range(count):
        closest, least_scaled, least = -1, math.inf, math.inf
        for j in range(count):
            x, y, z = gap = minus(row(position, i), row(position, j))
            apart = x * scale[0], y * scale[1], z * scale[2]
            if (dot(apart, apart) < least_scaled or dot(gap, gap) < least) and j != i:
                least = min(least, dot(gap, gap))
                if dot(apart, apart) < least_scaled:
                    closest, least_scaled = j, dot(apart, apart)
        found.nearest[i] = closest
        found.separation[i] = math.sqrt(least_scaled) if closest >= 0 else math.nan
        found.distance[i] = math.sqrt(least) if closest >= 0 else math.nan
    return found
