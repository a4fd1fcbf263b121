"""Solves the aggregated QP with OSQP: the input nearest the nominal one that meets every row.

    minimise sum_i cost_i |x_i - nominal_i|^2   subject to the rows, and low <= x <= high

OSQP's workspace holds only rows that are near to binding, and lives until another one breaks.
Every answer is checked against all rows, so leaving one out changes nothing but the speed.
"""

import signal
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import osqp
from scipy import sparse

from cfswarm.control.safety.least_violation import least_violation
from cfswarm.control.safety.rows import NOBODY, Box, Rows, slack
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.compiled import kernel
from cfswarm.core.ctrl_c import ctrl_c_deferred
from cfswarm.core.vehicle import Vehicle, column

_NEARLY_BINDING = 4.0  # slack under which a row joins a new workspace
_FREE = -100.0  # lower bound of a row that is absent on this tick; infinity would refactorise twice
_INFEASIBLE = (
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE,
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE_INACCURATE,
)


def newton_costs(vehicles: Sequence[Vehicle]) -> Floats:
    """Inputs are per unit mass, and the paper's cost is in newtons."""
    mass = column(vehicles, "mass")
    return (mass / mass.mean()) ** 2


class Solution(NamedTuple):
    x: Floats  # (n, d)
    slack: Floats  # (k,) of each row
    feasible: bool


@kernel
def _load(
    rows: Rows,
    slacks: Floats,
    spare: float,
    slot_of: Ints,
    place: Ints,
    values: Floats,
    lower: Floats,
) -> bool:
    """Write the rows into the workspace's arrays. False if a broken row has no slot in it."""
    for slot in range(len(place)):
        lower[slot] = _FREE
    for k in range(len(slacks)):
        slot = slot_of[rows.ids[k]]
        if slot < 0:
            if slacks[k] < 0:
                return False
            continue
        lower[slot] = rows.lower[k] + spare
        for end in range(2):
            for axis in range(rows.weights.shape[2]):
                if place[slot, end, axis] >= 0:
                    values[place[slot, end, axis]] = rows.weights[k, end, axis]
    return True


class Solver:
    """`tolerance` is OSQP's. Rows are tightened by more, so that its answers truly meet them.

    Each drone has a `cost` and `axes` inputs, and every row's id is below `ids`.
    """

    def __init__(
        self, cost: Floats, axes: int, ids: int, tolerance: float, max_iterations: int
    ) -> None:
        count = len(cost)
        self._shape = (count, axes)
        self._cost = np.repeat(cost, axes)
        self._cost_matrix = sparse.diags(self._cost, format="csc")
        self.spare = 4 * tolerance
        self.binding = 2 * self.spare  # slack under which a row counts as active
        self._settings = {
            "verbose": False,
            "eps_abs": tolerance,
            "eps_rel": 0.0,
            "max_iter": max_iterations,
            "check_termination": 10,
            "check_dualgap": False,
            "rho": 1.0,
            "scaling": 0,
            # By iterations, never by the clock, so that a replay takes the same path.
            "adaptive_rho_interval": 50,
        }
        self._slot_of = np.full(ids, -1, dtype=np.int64)
        self._ids = np.zeros(0, dtype=np.int64)
        self._place = np.zeros((0, 2, axes), dtype=np.int64)
        self._values = self._lower = self._upper = np.zeros(0)
        self._duals = np.zeros(count * axes)
        self._osqp: osqp.OSQP | None = None

    def solve(self, rows: Rows, nominal: Floats, limits: Box) -> Solution:
        """The work is bounded: two OSQP solves of limited length, then `least_violation`."""
        low, high = limits
        x = start = np.minimum(np.maximum(nominal, low), high)
        slacks = np.empty(len(rows.lower))
        if not len(slacks) or slack(rows, x, slacks) >= 0:
            return Solution(x, slacks, True)
        for _ in range(2):
            answer, converged = self._run_osqp(rows, slacks, nominal, low, high)
            x = start if answer is None else np.minimum(np.maximum(answer, low), high)
            if slack(rows, x, slacks) >= 0:
                return Solution(x, slacks, True)
            if not converged:
                break
        x = least_violation(rows, limits, x, max(self.spare, 0.02))
        return Solution(x, slacks, slack(rows, x, slacks) >= 0)

    def _run_osqp(
        self, rows: Rows, slacks: Floats, nominal: Floats, low: Floats, high: Floats
    ) -> tuple[Floats | None, bool]:
        reused = self._osqp is not None and self._load(rows, slacks)
        if not reused:
            matrix = self._lay_out(rows, slacks)
            self._load(rows, slacks)
        slots = len(self._place)
        self._lower[slots:], self._upper[slots:] = low.ravel(), high.ravel()
        linear = -self._cost * nominal.ravel()
        if reused and self._osqp is not None:
            self._osqp.update(q=linear, l=self._lower, u=self._upper, Ax=self._values)
        else:
            self._osqp = osqp.OSQP(algebra="builtin")
            problem = self._cost_matrix, linear, matrix, self._lower, self._upper
            self._osqp.setup(*problem, **self._settings)
            self._osqp.warm_start(nominal.ravel(), self._duals)

        with ctrl_c_deferred():
            result = self._osqp.solve(raise_error=False)
        status = result.info.status_val
        if status == osqp.SolverStatus.OSQP_SIGINT:
            # It came in through a thread that is not ours. The operator still wants it.
            signal.raise_signal(signal.SIGINT)
        if status in _INFEASIBLE or not np.abs(result.x).max() < 1e6:
            self._duals = np.zeros(len(self._lower))
            self._osqp.warm_start(nominal.ravel(), self._duals)
            return None, False
        self._duals = result.y.copy()
        return result.x.reshape(self._shape), status == osqp.SolverStatus.OSQP_SOLVED

    def _load(self, rows: Rows, slacks: Floats) -> bool:
        return _load(
            rows, slacks, self.spare, self._slot_of, self._place, self._values, self._lower
        )

    def _lay_out(self, rows: Rows, slacks: Floats) -> sparse.csc_matrix:
        """Choose the rows of a new workspace, carry their multipliers over, and shape A."""
        count, axes = self._shape
        size, old_slots = count * axes, len(self._place)
        previous = self._slot_of[rows.ids]
        duals = np.where(previous >= 0, self._duals[previous], 0.0)
        chosen = (slacks < _NEARLY_BINDING) | (duals < 0)
        self._slot_of[self._ids] = -1
        self._ids, drones = rows.ids[chosen], rows.drones[chosen]
        slots = len(drones)
        drones[drones == NOBODY] = count  # past the last column
        self._slot_of[self._ids] = np.arange(slots)
        self._duals = np.concatenate([duals[chosen], self._duals[old_slots:]])

        # Barrier rows come first, then one identity row per variable for the box.
        columns = np.append(drones[:, :, None] * axes + np.arange(axes), np.arange(size))
        row_of = np.append(np.repeat(np.arange(slots), 2 * axes), slots + np.arange(size))
        entries = np.count_nonzero(columns < size)
        order = np.argsort(columns, kind="stable")[:entries]
        place = np.full(len(columns), -1, dtype=np.int64)
        place[order] = np.arange(entries)
        self._place = place[:-size].reshape(slots, 2, axes)
        self._lower, self._upper = np.zeros(slots + size), np.full(slots + size, np.inf)
        starts = np.searchsorted(columns[order], np.arange(size + 1))
        layout = np.ones(entries), row_of[order], starts
        matrix = sparse.csc_matrix(layout, shape=(slots + size, size))
        self._values = matrix.data
        return matrix
