"""Solves the force filter's QP, by coordinate ascent on its dual (Hildreth's method).

    minimise sum_i cost_i |u_i - wanted_i|^2   subject to the rows, and u_i in drone i's cylinder

OSQP takes only linear constraints, and needs a new factorisation whenever the rows that matter
change. This needs none. Given the multipliers, each input is one projection on its cylinder.
"""

from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import clamp, dot, minus, row, scaled, set_row
from cfswarm.control.safety.bodies import nearest_input
from cfswarm.control.safety.rows import NOBODY, Rows
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel

SPARE = 0.02  # m/s^2 above each floor that the answer aims at, so that it truly meets the row
_SWEEPS = 150
_LARGEST_DUAL = 1e4  # an impossible row must not wind up without end
_SOFTNESS = 0.02  # shortfall per unit of multiplier, where the rows cannot all be met

_ROW = np.dtype(
    [
        ("drones", "i8", 2),
        ("weights", "f8", (2, 3)),
        ("floor", "f8"),
        ("dual", "f8"),
        ("stiffness", "f8"),  # by which a unit of multiplier raises the row, with no input limited
        ("stride", "f8"),
    ]
)


class DualSolution(NamedTuple):
    u: Floats  # (n, 3)
    slack: Floats  # (k,) of each row
    feasible: bool
    stops: bool  # it meets every row's `stop`


@jitable
def _slack(own: Record, u: Floats) -> float:
    total = dot(row(own.weights, 0), row(u, own.drones[0])) - own.floor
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
def _sweep(rows: Records, softness: float, drones: Records, pushed: Floats, u: Floats) -> bool:
    """Move each row's multiplier in turn, until the row just holds or lets go. True if settled."""
    worst = 0.0
    for own in rows:
        short = SPARE - softness * own.dual - _slack(own, u)
        if short <= 0 and own.dual == 0:
            continue
        step = clamp(own.stride * short / own.stiffness, -own.dual, _LARGEST_DUAL - own.dual)
        if step == 0:
            continue
        worst = max(worst, min(abs(short), abs(step) * own.stiffness))
        own.dual += step
        _push(own, step, drones, pushed, u)
        # Inputs at their limits yield little. Strides then grow, but none may overshoot.
        left = (SPARE - softness * own.dual - _slack(own, u)) / short
        if left > 0.5:
            own.stride = min(2 * own.stride, 1e6)
        elif left < 0 and own.stride > 1:
            own.dual, own.stride = max(own.dual - step, 0.0), max(own.stride / 4, 1.0)
            _push(own, -step, drones, pushed, u)
    return worst < SPARE / 10


@kernel
def _ascend(
    given: Rows, floor: Floats, drones: Records, wanted: Floats, duals: Floats, softness: float
) -> tuple[Floats, Floats, bool, bool]:
    """An `DualSolution` for the rows with this `floor`. `duals` are by the rows' ids."""
    rows: Records = np.empty(len(floor), _ROW)
    pushed, u, slacks = np.empty((len(wanted), 3)), np.empty((len(wanted), 3)), np.empty(len(floor))
    for i in range(len(u)):
        set_row(pushed, i, row(wanted, i))
        set_row(u, i, nearest_input(drones[i], row(wanted, i)))
    for k in range(len(rows)):
        own = rows[k]
        own.floor, own.dual = floor[k], duals[given.ids[k]]
        own.stiffness, own.stride = softness + 1e-9, 1.0
        for end in range(2):
            i = own.drones[end] = given.drones[k, end]
            for axis in range(3):
                weight = own.weights[end, axis] = given.weights[k, end, axis]
                if i != NOBODY and drones[i].steered:
                    own.stiffness += weight * weight / drones[i].cost
        if own.dual > 0:
            _push(own, own.dual, drones, pushed, u)
    for _ in range(_SWEEPS):
        if _sweep(rows, softness, drones, pushed, u):
            break
    feasible = stops = True
    for k in range(len(rows)):
        duals[given.ids[k]], slacks[k] = rows[k].dual, _slack(rows[k], u)
        feasible = feasible and slacks[k] >= 0
        stops = stops and slacks[k] + floor[k] >= given.stop[k]
    return u, slacks, feasible, stops


class DualAscentQP:
    """Starts each tick from the last one's multipliers. Every row's id is below `ids`."""

    def __init__(self, ids: int) -> None:
        self._duals = np.zeros(ids)

    def solve(self, rows: Rows, drones: Records, wanted: Floats) -> DualSolution:
        """The work is bounded.

        If the rows cannot all be met, their squared shortfalls are made least, and then the answer
        is moved as little as meets every `stop`.
        """
        answer = DualSolution(*_ascend(rows, rows.floor, drones, wanted, self._duals, 0.0))
        if answer.feasible:
            return answer
        self._duals.fill(0.0)
        answer = DualSolution(*_ascend(rows, rows.floor, drones, wanted, self._duals, _SOFTNESS))
        needed = np.minimum(rows.stop, rows.floor)
        if (answer.slack + rows.floor >= needed).all():
            return answer
        u, slacks, met, stops = _ascend(rows, needed, drones, answer.u, 0 * self._duals, 0.0)
        slacks += needed - rows.floor
        return DualSolution(u, slacks, bool(slacks.min() >= 0), stops) if met else answer
