"""Solves the force filter's QP: by the dual ascent where that converges, and else by OSQP."""

from typing import NamedTuple

import numpy as np

from cfswarm.control.safety import qp
from cfswarm.control.safety.ascent import ascend
from cfswarm.control.safety.bodies import nearest_inputs
from cfswarm.control.safety.rows import Rows, slack
from cfswarm.control.safety.tuning import SolverTuning
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Records
from cfswarm.core.tuning import packed


class Solution(NamedTuple):
    u: Floats  # (n, 3) m/s^2, inside each drone's limits
    slack: Floats  # (k,) of each row
    feasible: bool  # it meets every row


def polygons(drones: Records, corners: Floats, sides: int) -> qp.Slabs:
    """Each drone's box, and a polygon inside its disc, as OSQP takes only linear constraints.

    A corner points at each of `corners` (n, 3), so the polygon holds that input if the disc does.
    """
    x, y, _ = (corners - drones["neutral"]).T
    angle = np.arctan2(y, x)[:, None] + np.pi * np.arange(1, sides, 2) / sides
    across = np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=2)
    middle = np.einsum("imd,id->im", across, drones["neutral"])
    half = np.cos(np.pi / sides) * drones["sideways"][:, None]
    return qp.Slabs(
        np.hstack([np.tile(np.eye(3), (len(drones), 1, 1)), across]),
        np.hstack([drones["low"], middle - half]),
        np.hstack([drones["high"], middle + half]),
    )


class ForceSolver:
    """Starts each tick from the last one's multipliers, which it keeps by the rows' ids."""

    def __init__(self, only_osqp: bool, tuning: SolverTuning) -> None:
        self._only_osqp, self._tuning, self._ascent = only_osqp, tuning, packed(tuning.ascent)
        self._duals = np.zeros(0)

    def solve(self, rows: Rows, ids: int, drones: Records, wanted: Floats) -> Solution:
        """Every row's id is below `ids`. The work is bounded.

        If the rows cannot all be met, their squared shortfalls are made least, and then the answer
        is moved as little as meets every `braking_lower`.
        """
        if ids > len(self._duals):
            self._duals = np.pad(self._duals, (0, ids - len(self._duals)))
            # Most flights never get as far as OSQP, and one that does must not stop to compile.
            _checked(rows, nearest_inputs(drones, wanted))
        answer = self._nearest(rows, drones, wanted, self._duals, 0.0)
        if answer.feasible:
            return answer
        self._duals.fill(0.0)
        answer = self._nearest(rows, drones, wanted, self._duals, self._tuning.softness)
        needed = np.minimum(rows.braking_lower, rows.lower)
        if (answer.slack + rows.lower >= needed).all():
            return answer
        braking = self._nearest(rows._replace(lower=needed), drones, answer.u, 0 * self._duals, 0.0)
        return _checked(rows, braking.u) if braking.feasible else answer

    def compromise(self, rows: Rows, ids: int, drones: Records, wanted: Floats) -> Floats:
        """The nearest inputs that meet the rows, or else break them least. Quick, but unproved."""
        u, _, feasible, _ = ascend(rows, drones, wanted, np.zeros(ids), 0.0, self._ascent)
        if feasible:
            return u
        return ascend(rows, drones, wanted, np.zeros(ids), self._tuning.softness, self._ascent)[0]

    def _nearest(
        self, rows: Rows, drones: Records, wanted: Floats, duals: Floats, softness: float
    ) -> Solution:
        if self._only_osqp:
            first = _checked(rows, nearest_inputs(drones, wanted))
        else:
            *found, converged = ascend(rows, drones, wanted, duals, softness, self._ascent)
            first = Solution(*found)
            if converged or softness:  # with soft rows there is nothing to decide
                return first
        tuning, start = self._tuning, qp.Point(first.u, duals[rows.ids])
        aimed = rows._replace(lower=rows.lower + tuning.ascent.tightening)
        limits = polygons(drones, first.u, tuning.sides)
        point = qp.nearest(aimed, limits, drones["cost"], wanted, start, softness, tuning.osqp)
        if point is None:
            return first
        duals[rows.ids] = point.duals
        second = _checked(rows, nearest_inputs(drones, point.x))
        return first if first.feasible and not second.feasible else second


def _checked(rows: Rows, u: Floats) -> Solution:
    slacks = np.empty(len(rows.lower))
    return Solution(u, slacks, slack(rows, u, slacks) >= 0)
