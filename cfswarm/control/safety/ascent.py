"""Solves the force filter's QP, by coordinate ascent on its dual (Hildreth's method).

    minimise sum_i cost_i |u_i - wanted_i|^2   subject to the rows, and u_i in drone i's cylinder

It is the fast path: OSQP needs a new factorisation on every tick, and this needs none. Given the
multipliers, each input is one projection on its cylinder.
"""

import numpy as np

from cfswarm.control.geometry import clamp, dot, minus, row, scaled, set_row
from cfswarm.control.safety.bodies import nearest_input
from cfswarm.control.safety.rows import NOBODY, Rows
from cfswarm.control.safety.tuning import AscentTuning
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.tuning import Packed

_ROW = np.dtype(
    [
        ("drones", "i8", 2),
        ("weights", "f8", (2, 3)),
        ("lower", "f8"),
        ("dual", "f8"),
        ("row_curvature", "f8"),  # the row's rise per unit of multiplier, with no input limited
        ("step_scale", "f8"),
    ]
)


@jitable
def _slack(own: Record, u: Floats) -> float:
    total = dot(row(own.weights, 0), row(u, own.drones[0])) - own.lower
    if own.drones[1] != NOBODY:
        total += dot(row(own.weights, 1), row(u, own.drones[1]))
    return total


@jitable
def _push(own: Record, step: float, drones: Records, pushed: Floats, u: Floats) -> None:
    """What a `step` in a row's multiplier does to its drones' inputs."""
    for end in range(2):
        i = own.drones[end]
        if i != NOBODY and drones[i].steered:
            moved = minus(row(pushed, i), scaled(-step / drones[i].cost, row(own.weights, end)))
            set_row(pushed, i, moved)
            set_row(u, i, nearest_input(drones[i], moved))


@jitable
def _sweep(
    rows: Records, softness: float, drones: Records, pushed: Floats, u: Floats, tuning: AscentTuning
) -> bool:
    """Move each row's multiplier in turn, until the row just holds or lets go. True if settled."""
    worst = 0.0
    for own in rows:
        short = tuning.tightening - softness * own.dual - _slack(own, u)
        if short <= 0 and own.dual == 0:
            continue
        step = clamp(
            own.step_scale * short / own.row_curvature, -own.dual, tuning.max_dual - own.dual
        )
        if step == 0:
            continue
        worst = max(worst, min(abs(short), abs(step) * own.row_curvature))
        own.dual += step
        _push(own, step, drones, pushed, u)
        # Inputs at their limits yield little. Steps then grow, but none may overshoot.
        left = (tuning.tightening - softness * own.dual - _slack(own, u)) / short
        if left > 0.5:
            own.step_scale = min(2 * own.step_scale, 1e6)
        elif left < 0 and own.step_scale > 1:
            own.dual, own.step_scale = max(own.dual - step, 0.0), max(own.step_scale / 4, 1.0)
            _push(own, -step, drones, pushed, u)
    return worst < tuning.tightening / 10


@kernel
def ascend(
    given: Rows,
    drones: Records,
    wanted: Floats,
    duals: Floats,
    softness: float,
    tuning: Packed[AscentTuning],
) -> tuple[Floats, Floats, bool, bool]:
    """The inputs, the rows' slacks, whether all are met, and whether the ascent converged.

    `duals` are by the rows' ids. Each row may fall short by `softness` times its multiplier.
    """
    lower, converged = given.lower, False
    rows: Records = np.empty(len(lower), _ROW)
    pushed, u, slacks = np.empty((len(wanted), 3)), np.empty((len(wanted), 3)), np.empty(len(lower))
    for i in range(len(u)):
        set_row(pushed, i, row(wanted, i))
        set_row(u, i, nearest_input(drones[i], row(wanted, i)))
    for k in range(len(rows)):
        own = rows[k]
        own.lower, own.dual = lower[k], duals[given.ids[k]]
        own.row_curvature, own.step_scale = softness + 1e-9, 1.0
        for end in range(2):
            i = own.drones[end] = given.drones[k, end]
            for axis in range(3):
                weight = own.weights[end, axis] = given.weights[k, end, axis]
                if i != NOBODY and drones[i].steered:
                    own.row_curvature += weight * weight / drones[i].cost
        if own.dual > 0:
            _push(own, own.dual, drones, pushed, u)
    for _ in range(tuning[0].sweeps):
        converged = _sweep(rows, softness, drones, pushed, u, tuning[0])
        if converged:
            break
    feasible = True
    for k in range(len(rows)):
        duals[given.ids[k]], slacks[k] = rows[k].dual, _slack(rows[k], u)
        feasible = feasible and slacks[k] >= 0
    return u, slacks, feasible, converged
