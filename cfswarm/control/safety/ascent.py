"""Solves the force filter's QP, by coordinate ascent on its dual (Hildreth's method).

    minimise sum_i cost_i |u_i - wanted_i|^2   subject to the rows, and u_i in drone i's cylinder

OSQP takes only linear constraints, and needs a new factorisation whenever the rows that matter
change. This needs none. Given the multipliers, each input is one projection on its cylinder.
"""

from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import clamp, row, set_row
from cfswarm.control.safety.bodies import nearest_input
from cfswarm.control.safety.rows import NOBODY, Rows, slack
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Records, jitable

SPARE = 0.02  # m/s^2 above each floor that the answer aims at, so that it truly meets the row
_SWEEPS = 150
_LARGEST_DUAL = 1e4  # an impossible row must not wind up without end
_SOFTNESS = 0.02  # shortfall per unit of multiplier, where the rows cannot all be met


class Answer(NamedTuple):
    u: Floats  # (n, 3)
    slack: Floats  # (k,) of each row
    feasible: bool
    stops: bool  # it meets every row's `stop`


@jitable
def _ascend(
    rows: Rows, drones: Records, wanted: Floats, duals: Floats, softness: float, slacks: Floats
) -> Floats:
    """Raise or lower each row's multiplier in turn, until the row just holds or lets go."""
    ends, weights, floor = rows.drones, rows.weights, rows.floor
    pushed, u = wanted.copy(), np.empty_like(wanted)
    stiffness, stride = np.full(len(floor), softness + 1e-9), np.ones(len(floor))

    def shortfall(k: int) -> float:
        short = floor[k] + SPARE - softness * duals[k]
        for end in range(2):
            if ends[k, end] != NOBODY:
                for axis in range(3):
                    short -= weights[k, end, axis] * u[ends[k, end], axis]
        return short

    def push(k: int, step: float) -> None:
        for end in range(2):
            i = ends[k, end]
            if i != NOBODY and drones[i].steered:
                for axis in range(3):
                    pushed[i, axis] += step * weights[k, end, axis] / drones[i].cost
                u[i, 0], u[i, 1], u[i, 2] = nearest_input(
                    drones[i], (pushed[i, 0], pushed[i, 1], pushed[i, 2])
                )

    for i in range(len(u)):
        set_row(u, i, nearest_input(drones[i], row(wanted, i)))
    for k in range(len(floor)):
        if duals[k] > 0:
            push(k, duals[k])
        for end in range(2):
            if ends[k, end] != NOBODY and drones[ends[k, end]].steered:
                for axis in range(3):
                    stiffness[k] += weights[k, end, axis] ** 2 / drones[ends[k, end]].cost

    for _ in range(_SWEEPS):
        worst = 0.0
        for k in range(len(floor)):
            short = shortfall(k)
            step = clamp(stride[k] * short / stiffness[k], -duals[k], _LARGEST_DUAL - duals[k])
            if step == 0:
                continue
            worst = max(worst, min(abs(short), abs(step) * stiffness[k]))
            duals[k] += step
            push(k, step)
            # Inputs at their limits yield little. Strides then grow, but none may overshoot.
            left = shortfall(k) / short
            if left > 0.5:
                stride[k] = min(2 * stride[k], 1e6)
            elif left < 0 and stride[k] > 1:
                duals[k], stride[k] = max(duals[k] - step, 0.0), max(stride[k] / 4, 1.0)
                push(k, -step)
        if worst < SPARE / 10 and (softness > 0 or worst == 0 or slack(rows, u, slacks) >= 0):
            break
    return u


@jitable
def _stops(rows: Rows, slacks: Floats, stop: Floats) -> bool:
    return bool((slacks + rows.floor >= stop).all())


@jitable
def ascend(rows: Rows, drones: Records, wanted: Floats, duals: Floats) -> Answer:
    """`duals` (k,) are the multipliers to start from, and are left as those of the answer.

    The work is bounded. If the rows cannot all be met, their squared shortfalls are made least,
    and then the answer is moved as little as meets every `stop`.
    """
    slacks = np.empty(len(duals))
    u = _ascend(rows, drones, wanted, duals, 0.0, slacks)
    if slack(rows, u, slacks) < 0:
        duals[:] = 0.0
        u = _ascend(rows, drones, wanted, duals, _SOFTNESS, slacks)
        slack(rows, u, slacks)
        needed = np.minimum(rows.stop, rows.floor)
        if not _stops(rows, slacks, needed):
            essential = Rows(rows.ids, rows.drones, rows.weights, needed, rows.margin, rows.stop)
            stopping = _ascend(essential, drones, u, np.zeros(len(duals)), 0.0, slacks)
            if slack(essential, stopping, slacks) >= 0:
                u = stopping
    return Answer(u, slacks, slack(rows, u, slacks) >= 0, _stops(rows, slacks, rows.stop))
