"""Chooses the plane that is to keep two bodies apart.

Any plane that touches the space which they must keep clear will do. The one that hinders them
least faces the place where they are heading, so that two who will miss each other need not brake.
"""

import math
from typing import NamedTuple

from cfswarm.control.geometry import (
    Vector,
    clamp,
    dot,
    minus,
    norm,
    per_axis,
    rectangle_gap,
    scaled,
)
from cfswarm.control.safety.stopping import (
    Demand,
    Encounter,
    Rules,
    demand,
    encounter,
    gentle_braking,
    might_stop,
)
from cfswarm.core.compiled import Record, jitable


class Shape(NamedTuple):
    """Where one centre may not be, seen from the other: an ellipsoid swept over a prism. m."""

    radii: Vector
    radius: float = 0.0  # the prism is upright, with a footprint as in `OBSTACLE`
    bottom: float = 0.0
    top: float = 0.0
    half: tuple[float, float] = (0.0, 0.0)
    heading: complex = 1 + 0j


@jitable
def extent(shape: Shape, normal: Vector) -> float:
    """How far the shape reaches along a unit normal, m."""
    (x, y, z), (a, b, c) = normal, shape.radii
    prism = shape.radius * math.sqrt(x * x + y * y) + max(z * shape.bottom, z * shape.top)
    if shape.half[0] > 0:
        own = complex(x, y) * shape.heading.conjugate()
        prism += shape.half[0] * abs(own.real) + shape.half[1] * abs(own.imag)
    return norm((a * x, b * y, c * z)) + prism


@jitable
def facing(shape: Shape, point: Vector) -> Vector:
    """The unit normal of the shape's side that faces a point."""
    x, y, z = point
    x += 1e-9  # two bodies at one place still get a normal
    z -= clamp(z, shape.bottom, shape.top)
    if shape.radius + shape.half[0] > 0:
        gap, side = rectangle_gap(complex(x, y), shape.half, shape.heading)
        outside = max(gap - shape.radius, 1e-9)
        x, y = outside * side.real, outside * side.imag
    slope = per_axis(per_axis((x, y, z), shape.radii), shape.radii)
    return scaled(1 / max(norm(slope), 1e-300), slope)


@jitable
def _facing_ahead(
    first: Record, second: Record, shape: Shape, e: Encounter, rules: Rules
) -> Vector:
    """Follow their relative path until they pass, touch, or would have had to stop."""
    p, v = minus(first.position, second.position), minus(first.velocity, second.velocity)
    y = (
        v[0] + first.lag[0] * first.acceleration[0] - second.lag[0] * second.acceleration[0],
        v[1] + first.lag[1] * first.acceleration[1] - second.lag[1] * second.acceleration[1],
        v[2] + first.lag[2] * first.acceleration[2] - second.lag[2] * second.acceleration[2],
    )
    # They look ahead for longer than the gains' barrier or a stop takes to act.
    lag, best, foresight = e.limits.lag, facing(shape, p), rules.tuning.foresight
    least, per_speed = foresight / min(rules.gains), foresight / gentle_braking(e, e.bound, rules)
    look = min(max(least, per_speed * norm(y)), rules.tuning.longest_look)
    if lag * norm(v) + look * norm(y) < rules.tuning.least_turn * norm(p):
        return best
    early, late, time = 0.0, lag + look, lag
    for _ in range(8):
        point = minus(minus(p, scaled(-min(time, lag), v)), scaled(min(lag - time, 0.0), y))
        normal = facing(shape, point)
        closing = -dot(normal, y if time > lag else v)
        clear = dot(normal, point) - extent(shape, normal) > e.limits.position_error
        if clear and closing > 0 and time - lag < max(least, per_speed * closing):
            early, best = time, normal
        else:
            late = time
        time = (early + late) / 2
    return best


@jitable
def _breakable(asked: Demand, e: Encounter) -> bool:
    return max(asked.lower + asked.margin, asked.braking_lower) > e.u_min


@jitable
def separate(
    first: Record, second: Record, shape: Shape, last_normal: Vector, rules: Rules
) -> tuple[Vector, Demand, bool, Vector]:
    """The normal, its demand, whether some input could break that, and the next `last_normal`.

    The last plane is kept unless the new one is certified, or it is plain that the bodies cannot
    stop along it. `last_normal` may have any length, and is zero or NaN if there is none.
    """
    normal = facing(shape, minus(first.position, second.position))
    e = encounter(first, second, normal, extent(shape, normal))
    asked = demand(e, rules)
    if max(asked.lower + asked.margin, asked.braking_lower) <= rules.tuning.slight * e.u_min:
        return normal, asked, _breakable(asked, e), normal

    turned = _facing_ahead(first, second, shape, e, rules)
    ahead = encounter(first, second, turned, extent(shape, turned))
    instead = demand(ahead, rules)
    if instead.braking_lower < math.inf:
        return turned, instead, _breakable(instead, ahead), turned
    if asked.braking_lower < math.inf:
        return normal, asked, True, normal
    if norm(last_normal) > 0:
        kept = scaled(1 / norm(last_normal), last_normal)
        before = encounter(first, second, kept, extent(shape, kept))
        if might_stop(before):
            return kept, demand(before, rules), True, kept
    return turned, instead, True, (0.0, 0.0, 0.0)
