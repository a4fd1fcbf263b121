"""The paper's safety filter: the same QP over thrust alone, along each drone's present axis."""

from collections.abc import Sequence

import numpy as np

from cfswarm.control.geometry import Vector, dot, minus, norm, per_axis, row, set_row
from cfswarm.control.mapping import desired_acceleration, nominal_thrust
from cfswarm.control.safety import hocbf
from cfswarm.control.safety.certificate import Safe, certify, tightened
from cfswarm.control.safety.inputs import FilterInput
from cfswarm.control.safety.qp import Solution, Solver, newton_costs
from cfswarm.control.safety.rows import Box, Rows, blank_rows, first_rows, slack
from cfswarm.control.safety.settings import SafetySettings
from cfswarm.control.safety.tuning import SAFETY, SafetyTuning
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.compiled import jitable, kernel
from cfswarm.core.vehicle import Vehicle, column


@jitable
def _drift(swarm: FilterInput, i: int) -> Vector:
    """What accelerates drone i beside a thrust that the filter chooses, m/s^2."""
    if swarm.steered[i]:
        return minus(row(swarm.disturbance, i), (0.0, 0.0, GRAVITY))
    return row(swarm.coasting, i)


@kernel
def thrust_rows(swarm: FilterInput, radii: Floats, gains: tuple[float, float]) -> Rows:
    """The learned condition phi_2 >= rho of each pair, m^2/s^2, on thrusts (n, 1) in m/s^2.

    An ellipsoid is squashed into the sphere of its horizontal radius.
    """
    count, d_min = len(swarm.position), radii[0]
    shape = 1.0, radii[1] / d_min, radii[2] / d_min
    rows, k = blank_rows(count * (count - 1) // 2, 1), 0
    for i in range(count):
        for j in range(i + 1, count):
            if not (swarm.steered[i] or swarm.steered[j]):
                continue
            p = per_axis(minus(row(swarm.position, i), row(swarm.position, j)), shape)
            v = per_axis(minus(row(swarm.velocity, i), row(swarm.velocity, j)), shape)
            a = per_axis(minus(_drift(swarm, i), _drift(swarm, j)), shape)
            h, h_dot = hocbf.pair_barrier(p, d_min), hocbf.pair_barrier_rate(p, v)
            gradient = per_axis((2 * p[0], 2 * p[1], 2 * p[2]), shape)
            rows.ids[k], rows.drones[k, 0], rows.drones[k, 1] = i * count + j, i, j
            rows.weights[k, 0, 0] = dot(gradient, row(swarm.axis, i)) * swarm.steered[i]
            rows.weights[k, 1, 0] = -dot(gradient, row(swarm.axis, j)) * swarm.steered[j]
            rows.lower[k] = -hocbf.phi2(h, h_dot, hocbf.pair_barrier_acceleration(p, v, a), gains)
            rows.margin[k] = hocbf.robustness_margin(norm(gradient), swarm.bound[i], swarm.bound[j])
            rows.braking_lower[k] = -np.inf
            k += 1
    return first_rows(rows, k)


@kernel
def _nominal_input(swarm: FilterInput, nominal: Floats) -> tuple[Floats, Floats]:
    desired, thrust = np.empty((len(nominal), 3)), np.empty((len(nominal), 1))
    for i in range(len(nominal)):
        set_row(desired, i, desired_acceleration(row(nominal, i), row(swarm.disturbance, i)))
        thrust[i, 0] = nominal_thrust(row(desired, i), row(swarm.axis, i))
    return desired, thrust


class ThrustFilter:
    """With `filter: none` in its settings it changes nothing, and only measures its rows."""

    def __init__(
        self,
        vehicles: Sequence[Vehicle],
        airspace: Airspace,
        settings: SafetySettings,
        tuning: SafetyTuning = SAFETY,
    ) -> None:
        self._radii, self._settings = airspace.radii, settings
        self._least = (column(vehicles, "min_thrust") / column(vehicles, "mass")).reshape(-1, 1)
        limits = tuning.osqp_tolerance, tuning.osqp_iterations
        self._solver = Solver(newton_costs(vehicles), 1, len(vehicles) ** 2, *limits)

    def reset(self, drones: Bools) -> None:
        """It keeps nothing of a drone but OSQP's warm start, which changes no answer."""

    def solve(
        self, swarm: FilterInput, nominal: Floats, obstacles: Obstacles | None = None
    ) -> Safe:
        """`nominal` is the net acceleration wanted, (n, 3) m/s^2. The paper has no obstacles."""
        robust, filtering = self._settings.robust, self._settings.filter != "none"
        desired, wanted = _nominal_input(swarm, nominal)
        rows = tightened(thrust_rows(swarm, self._radii, self._settings.gains), robust)
        limits = Box(self._least, swarm.max_lift.reshape(-1, 1))
        reachable = np.minimum(np.maximum(wanted, limits.low), limits.high)
        if filtering:
            solution = self._solver.solve(rows, wanted, limits)
        else:
            solution = Solution(reachable, np.empty(len(rows.lower)), True)
            slack(rows, reachable, solution.slack)
        deficit, breach, pairs = certify(
            rows.drones, rows.margin, solution.slack, robust, self._solver.binding
        )
        return Safe(
            desired=desired,
            thrust=solution.x[:, 0],
            correction=np.abs(solution.x - reachable)[:, 0] * swarm.steered,
            feasible=solution.feasible,
            deficit=deficit,
            breached=filtering and breach > 0,
            active_pairs=pairs if filtering else pairs[:0],
        )
