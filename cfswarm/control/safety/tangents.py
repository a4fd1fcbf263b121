"""A user's barriers as the filter knows them: by tangent planes, which are found off the tick.

Each plane is kept as one between two drones is, with the same lags, errors and margin.
"""

import math
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import Vector, dot, norm, row, scaled, set_row
from cfswarm.control.safety.bodies import BODY
from cfswarm.control.safety.room import Braking
from cfswarm.control.safety.rows import NOBODY, Rows, blank_rows, first_rows
from cfswarm.control.safety.stopping import Encounter, Rules, demand, encounter
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.compiled import Record, Records, jitable, kernel


class Fences(NamedTuple):
    """Those of the `Tangents` that are to be kept on this tick."""

    drones: Ints
    normals: Floats
    offset: Floats
    yielding: Bools  # (n,) a plane may hold it back, but neither push it nor hold it up


@jitable
def _side(body: Record, origin: Record, normal: Vector) -> tuple[Encounter, float]:
    """One drone against a fixed plane, and the weight that it has in the row."""
    weight = norm(normal)
    unit = scaled(1 / weight, normal) if weight > 0 else (1.0, 0.0, 0.0)
    return encounter(body, origin, unit, 0.0), weight


@jitable
def _together(
    one: Encounter, a: float, two: Encounter, b: float, gap: float, rate: float
) -> Encounter:
    """Two sides with the weights a and b."""
    first, second = one.limits, two.limits
    return Encounter(
        gap=gap,
        rate=rate,
        acceleration=a * one.acceleration + b * two.acceleration,
        excess=a * one.excess + b * two.excess,
        pending_rate=a * one.pending_rate + b * two.pending_rate,
        bound=a * one.bound + b * two.bound,
        u_min=a * one.u_min + b * two.u_min,
        limits=Braking(
            position_error=a * first.position_error + b * second.position_error,
            velocity_error=a * first.velocity_error + b * second.velocity_error,
            u_max=a * first.u_max + b * second.u_max,
            authority=a * first.authority + b * second.authority,
            lag=max(first.lag * (a > 0), second.lag * (b > 0)),
            lag_mismatch=a * first.lag_mismatch + b * second.lag_mismatch,
        ),
    )


@jitable
def _acting(body: Record, yielding: bool, normal: Vector) -> Vector:
    """The part of a normal along which the plane may move the drone."""
    able = 1.0 * (body.steered and body.airborne)
    return scaled(able, (normal[0], normal[1], min(normal[2], 0.0) if yielding else normal[2]))


@kernel
def fence_rows(bodies: Records, fences: Fences, rules: Rules) -> Rows:
    """Plane k's row has the id k. None is part of the guarantee, since a plane may turn."""
    rows, found = blank_rows(len(fences.offset), 3), 0
    origin, tuning = np.zeros(1, BODY)[0], rules.tuning.fence
    for k in range(len(fences.offset)):
        i, j = fences.drones[k, 0], fences.drones[k, 1]
        first, second = bodies[i], bodies[i if j == NOBODY else j]
        along, other = row(fences.normals[k], 0), row(fences.normals[k], 1)
        gap = fences.offset[k] + dot(along, first.position) + dot(other, second.position)
        rate = dot(along, first.velocity) + dot(other, second.velocity)
        along = _acting(first, fences.yielding[i], along)
        other = _acting(second, fences.yielding[j], other)
        (one, a), (two, b) = _side(first, origin, along), _side(second, origin, other)
        if a + b < tuning.least_weight:
            continue
        e = _together(one, a, two, b, gap, rate)
        asked = demand(e, rules)
        lower = asked.lower + asked.margin * rules.robust
        # However far it is broken, it does not send a drone off at speed.
        push = tuning.push * (a * (not fences.yielding[i]) + b * (not fences.yielding[j]))
        speed = a * one.rate + b * two.rate + e.pending_rate
        lower = min(lower, tuning.push_gain * (push - speed), e.limits.u_max)
        if lower > e.u_min:
            rows.ids[found], rows.drones[found, 0], rows.drones[found, 1] = k, i, j
            set_row(rows.weights[found], 0, along)
            set_row(rows.weights[found], 1, other)
            rows.lower[found], rows.margin[found], rows.braking_lower[found] = lower, 0.0, -math.inf
            found += 1
    return first_rows(rows, found)
