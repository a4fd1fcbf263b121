"""Rotations that lay a few points onto others. Quaternions are unit tuples x, y, z, w."""

import math

from cfswarm.control.geometry import Vector, cross, dot, minus, norm, plus, rotate, row, scaled
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.compiled import jitable

Quaternion = tuple[float, float, float, float]


@jitable
def angle_between(a: Quaternion, b: Quaternion) -> float:
    return 2 * math.acos(min(abs(a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]), 1.0))


@jitable
def _turned(turn: Quaternion, axis: Vector, angle: float) -> Quaternion:
    """`turn`, and then `angle` about a world axis of any length."""
    length = norm(axis)
    if length == 0:
        return turn
    u, c = scaled(math.sin(angle / 2) / length, axis), math.cos(angle / 2)
    v, w = (turn[0], turn[1], turn[2]), turn[3]
    x, y, z = plus(plus(scaled(c, v), scaled(w, u)), cross(u, v))
    w = c * w - dot(u, v)
    length = math.sqrt(x * x + y * y + z * z + w * w)
    return x / length, y / length, z / length, w / length


@jitable
def along_edge(turn: Quaternion, body: Vector, world: Vector) -> Quaternion:
    """The attitude nearest to `turn` that lays the `body` edge along the `world` one."""
    edge = rotate(turn, body)
    axis = cross(edge, world)
    angle = math.atan2(norm(axis), dot(edge, world))
    if norm(axis) < 1e-12:  # they are parallel or opposite, so any axis across them will do
        axis = cross(edge, (0.3, 0.5, 0.8))
    return _turned(turn, axis, angle)


@jitable
def about_edge(turn: Quaternion, edge: Vector, body: Vector, world: Vector) -> Quaternion:
    """`turn`, twisted about a world `edge` until a second edge lies on its measured side."""
    normal, wanted = cross(edge, rotate(turn, body)), cross(edge, world)
    sine = dot(cross(normal, wanted), edge) / norm(edge)
    return _turned(turn, edge, math.atan2(sine, dot(normal, wanted)))


@jitable
def centres(layout: Floats, cloud: Floats, markers: Ints) -> tuple[Vector, Vector]:
    """The matched markers' centre, in the body frame and in the world. -1 is unmatched."""
    body, world, count = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0
    for k in range(len(layout)):
        if markers[k] >= 0:
            body, world = plus(body, row(layout, k)), plus(world, row(cloud, markers[k]))
            count += 1
    return scaled(1 / count, body), scaled(1 / count, world)


@jitable
def refined(turn: Quaternion, layout: Floats, cloud: Floats, markers: Ints) -> Quaternion:
    """One Gauss-Newton step toward the least-squares attitude, which is plenty from close by."""
    body, world = centres(layout, cloud, markers)
    a = b = c = torque = (0.0, 0.0, 0.0)  # a, b and c are the rows of the inertia matrix
    for k in range(len(layout)):
        if markers[k] >= 0:
            arm = rotate(turn, minus(row(layout, k), body))
            torque = plus(torque, cross(arm, minus(row(cloud, markers[k]), world)))
            square = dot(arm, arm)
            a = plus(a, minus((square, 0.0, 0.0), scaled(arm[0], arm)))
            b = plus(b, minus((0.0, square, 0.0), scaled(arm[1], arm)))
            c = plus(c, minus((0.0, 0.0, square), scaled(arm[2], arm)))
    step = dot(cross(b, c), torque), dot(cross(c, a), torque), dot(cross(a, b), torque)
    return _turned(turn, step, norm(step) / dot(a, cross(b, c)))
