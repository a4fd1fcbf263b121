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
    return angle - math.tau * np.floor(angle / math.tau + 0.5)


@jitable
def blend(elapsed: float, lag: float) -> float:
    """The share of a step that a first-order lag has covered after `elapsed`."""
    if not lag > 0:
        return 1.0
    x = elapsed / lag
    if abs(x) > 1:
        return 1.0 - math.exp(-x)
    odd = x * (60 + x * x)  # Padé's approximant is right to five digits, and much quicker
    return 2 * odd / (120 + 12 * x * x + odd)


@jitable
def cos_sin(angle: float) -> tuple[float, float]:
    """For an angle as small as most tilts, the series is as exact as the library, and quicker."""
    if abs(angle) > 0.4:
        return math.cos(angle), math.sin(angle)
    cos, sin, square = 1.0, 1.0, angle * angle
    for k in (12, 10, 8, 6, 4, 2):
        cos = 1 - cos * (square * (1 / (k * (k - 1))))
        sin = 1 - sin * (square * (1 / (k * (k + 1))))
    return cos, sin * angle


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
def hypot(x: float, y: float) -> float:
    """`math.hypot` without its care for overflow, which takes most of its time."""
    return math.sqrt(x * x + y * y)


@jitable
def squared(z: complex) -> float:
    """|z|^2, likewise."""
    return z.real * z.real + z.imag * z.imag


@jitable
def times(factor: float, z: complex) -> complex:
    """`factor * z`, for which Numba would multiply two complex numbers."""
    return complex(factor * z.real, factor * z.imag)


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
    (cos_roll, sin_roll), (cos_pitch, sin_pitch) = cos_sin(roll), cos_sin(pitch)
    (cos, sin), forward, left = cos_sin(yaw), sin_pitch * cos_roll, -sin_roll
    return cos * forward - sin * left, sin * forward + cos * left, cos_pitch * cos_roll


@jitable
def tilt_toward(vector: Vector, yaw: float) -> tuple[float, float]:
    """The roll and pitch that point the body's z axis along a world vector, at this heading."""
    x, y, z = vector
    cos, sin = cos_sin(yaw)
    forward, left = cos * x + sin * y, -sin * x + cos * y
    return math.atan2(-left, hypot(forward, z)), math.atan2(forward, z)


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
def rectangle_gap(offset: complex, half: Vector, heading: complex) -> tuple[float, complex]:
    """Signed distance from a turned rectangle, m, and the outward unit normal, all as x + iy.

    `offset` is from its middle, and `half` its half sides, which may be 0.
    """
    own = offset * heading.conjugate()
    x, y = abs(own.real) - half[0], abs(own.imag) - half[1]
    if x > 0 and y > 0:
        gap = hypot(x, y)
        x, y = x / gap, y / gap
    else:
        gap, x, y = max(x, y), 1.0 * (x >= y), 1.0 * (x < y)
    return gap, complex(math.copysign(x, own.real), math.copysign(y, own.imag)) * heading


@jitable
def footprint_gap(obstacle: Record, point: Vector) -> tuple[float, complex]:
    """Likewise from an obstacle's footprint."""
    offset = complex(point[0] - obstacle["center"][0], point[1] - obstacle["center"][1])
    gap, normal = rectangle_gap(offset, obstacle["half"], obstacle["heading"])
    return gap - obstacle["radius"], normal


@jitable
def obstacle_gap(obstacle: Record, point: Vector) -> tuple[float, Vector]:
    """Signed distance from an obstacle's surface, m, and the outward unit normal."""
    x, y, z = minus(point, obstacle["center"])
    height = obstacle["height"]
    if height == 0:
        distance = max(norm((x, y, z)), 1e-9)
        return distance - obstacle["radius"], (x / distance, y / distance, z / distance)
    across, side = footprint_gap(obstacle, point)
    along, up = max(-z, z - height), math.copysign(1.0, z - height / 2)
    if across > 0 and along > 0:
        gap = hypot(across, along)
        return gap, (side.real * across / gap, side.imag * across / gap, up * along / gap)
    if across > along:
        return across, (side.real, side.imag, 0.0)
    return along, (0.0, 0.0, up)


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
    count, scale = len(position), per_axis((1.0, 1.0, 1.0), radii)
    x, y, z = position[:, 0].copy(), position[:, 1].copy(), position[:, 2].copy()
    nearest, separation = np.full(count, -1), np.full(count, math.inf)
    distance = separation.copy()
    for j in range(count):
        other = row(position, j)
        for i in range(count):  # no branch and no sum, so that it runs in SIMD
            gap = minus((x[i], y[i], z[i]), other)
            apart = gap[0] * scale[0], gap[1] * scale[1], gap[2] * scale[2]
            itself = math.inf if i == j else 0.0
            square, least = dot(apart, apart) + itself, separation[i]
            nearest[i] += (j - nearest[i]) * (square < least)
            separation[i] = min(least, square)
            distance[i] = min(distance[i], dot(gap, gap) + itself)
    for i in range(count):
        separation[i] = math.sqrt(separation[i]) if nearest[i] >= 0 else math.nan
        distance[i] = math.sqrt(distance[i]) if nearest[i] >= 0 else math.nan
    return Neighbours(nearest, separation, distance)
