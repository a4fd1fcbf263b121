"""Solves the aggregated QP with OSQP: the input nearest the wanted one that meets every row.

    minimise sum_i cost_i |x_i - wanted_i|^2   subject to the rows, and each drone's limits

A soft row may fall short, at a cost of that shortfall squared over `softness`.
"""

import math
import signal
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import osqp
from scipy import sparse

from cfswarm.control.safety.rows import NOBODY, Rows
from cfswarm.control.safety.tuning import OsqpTuning
from cfswarm.core.arrays import Floats
from cfswarm.core.ctrl_c import ctrl_c_deferred
from cfswarm.core.vehicle import Vehicle, column

_SETTINGS = {
    "verbose": False,
    "eps_rel": 0.0,
    "check_termination": 10,
    "check_dualgap": False,
    "scaling": 0,
    "adaptive_rho_interval": 50,  # by iterations, never by the clock, so that a replay is exact
}
_INFEASIBLE = (
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE,
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE_INACCURATE,
)


def newton_costs(vehicles: Sequence[Vehicle]) -> Floats:
    """Inputs are per unit mass, and the paper's cost is in newtons."""
    mass = column(vehicles, "mass")
    return (mass / mass.mean()) ** 2


class Slabs(NamedTuple):
    """Drone i's limits: `low[i] <= normals[i] @ x[i] <= high[i]`."""

    normals: Floats  # (n, m, d)
    low: Floats  # (n, m)
    high: Floats


class Point(NamedTuple):
    x: Floats  # (n, d)
    duals: Floats  # (k,) the rows' multipliers, none negative


def nearest(
    rows: Rows,
    limits: Slabs,
    cost: Floats,
    wanted: Floats,
    start: Point,
    softness: float,
    tuning: OsqpTuning,
) -> Point | None:
    """None if the rows cannot all be met. The work is bounded, so the caller checks the answer."""
    k, (count, _, axes) = len(rows.lower), limits.normals.shape
    soft, inputs = k * (softness > 0), count * axes
    # The rows come first, then the limits. Each soft row has a variable for its shortfall.
    row, end, axis = np.nonzero(rows.weights * (rows.drones != NOBODY)[..., None])
    drone, slab, along = np.nonzero(limits.normals)
    entries = (
        (rows.weights[row, end, axis], row, rows.drones[row, end] * axes + axis),
        (
            limits.normals[drone, slab, along],
            k + drone * limits.low.shape[1] + slab,
            drone * axes + along,
        ),
        (np.full(soft, math.sqrt(softness)), np.arange(soft), inputs + np.arange(soft)),
    )
    values, *places = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csc_matrix((values, places), (k + limits.low.size, inputs + soft))
    weights, diagonal = (
        np.append(np.repeat(cost, axes), np.ones(soft)),
        np.arange(inputs + soft + 1),
    )

    solver, iterations = osqp.OSQP(algebra="builtin"), tuning.work // matrix.shape[0]
    solver.setup(
        sparse.csc_matrix((weights, diagonal[:-1], diagonal)),
        -weights * np.append(wanted, np.zeros(soft)),
        matrix,
        np.append(rows.lower, limits.low),
        np.append(np.full(k, np.inf), limits.high),
        rho=tuning.step,
        eps_abs=tuning.tolerance,
        eps_prim_inf=tuning.infeasibility,
        max_iter=min(max(iterations, tuning.least_iterations), tuning.most_iterations),
        **_SETTINGS,
    )
    shortfalls = math.sqrt(softness) * start.duals[:soft]
    solver.warm_start(np.append(start.x, shortfalls), np.append(-start.duals, 0 * limits.low))
    with ctrl_c_deferred():
        result = solver.solve(raise_error=False)
    status = result.info.status_val
    if status == osqp.SolverStatus.OSQP_SIGINT:
        # It came in through a thread that is not ours. The operator still wants it.
        signal.raise_signal(signal.SIGINT)
    if status in _INFEASIBLE or not np.abs(result.x).max() < 1e6:
        return None
    return Point(result.x[:inputs].reshape(count, axes), np.maximum(-result.y[:k], 0.0))
