"""The paper's safety filter: the same QP over thrust alone, along each drone's present axis."""

from collections.abc import Sequence

import numpy as np

from cfswarm.control.geometry import Vector, dot, minus, norm, per_axis, row, set_row
from cfswarm.control.mapping import desired_acceleration, nominal_thrust
from cfswarm.control.safety import hocbf, qp
from cfswarm.control.safety.certificate import Safe, certify, tightened
from cfswarm.control.safety.inputs import FilterInput
from cfswarm.control.safety.rows import Rows, blank_rows, first_rows, slack
from cfswarm.control.safety.settings import SafetySettings
from cfswarm.control.safety.tuning import SAFETY, SafetyTuning
from cfswarm.core.airspace import Airspace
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
        self._cost, self._tuning = qp.newton_costs(vehicles), tuning.thrust
        self._duals = np.zeros(len(vehicles) ** 2)  # by the rows' ids, for a warm start

    def reset(self, drones: Bools) -> None:
        """It keeps nothing of a drone but OSQP's warm start, which changes no answer."""

    def solve(self, swarm: FilterInput, nominal: Floats, *others: object) -> Safe:
        """`nominal` is the net acceleration wanted, (n, 3) m/s^2. It keeps no `others` off."""
        robust, filtering = self._settings.robust, self._settings.filter != "none"
        desired, wanted = _nominal_input(swarm, nominal)
        rows = tightened(thrust_rows(swarm, self._radii, self._settings.gains), robust)
        most, slacks = swarm.max_lift.reshape(-1, 1), np.empty(len(rows.lower))
        thrust = reachable = np.minimum(np.maximum(wanted, self._least), most)
        feasible = not filtering or slack(rows, thrust, slacks) >= 0
        if not feasible:
            thrust, feasible = self._nearest(rows, wanted, reachable, most)
        slack(rows, thrust, slacks)
        binding = 8 * self._tuning.osqp.tolerance
        deficit, breach, _, pairs = certify(rows, slacks, robust, binding)
        return Safe(
            desired=desired,
            thrust=thrust[:, 0],
            correction=np.abs(thrust - reachable)[:, 0] * swarm.steered,
            feasible=feasible,
            deficit=deficit,
            breached=filtering and breach > 0,
            active_pairs=pairs if filtering else pairs[:0],
        )

    def _nearest(
        self, rows: Rows, wanted: Floats, thrust: Floats, most: Floats
    ) -> tuple[Floats, bool]:
        """The thrusts that meet every row, or else those that break them least."""
        limits, osqp = qp.Slabs(np.ones((len(most), 1, 1)), self._least, most), self._tuning.osqp
        slacks = np.empty(len(rows.lower))
        slack(rows, thrust, slacks)
        # Rows that no thrust can break would only slow OSQP down.
        reach = np.abs(rows.weights[..., 0]) * (most - self._least)[rows.drones, 0]
        near = Rows(*(field[slacks < reach.sum(axis=1)] for field in rows))
        for softness, spare in ((0.0, 4 * osqp.tolerance), (self._tuning.softness, 0.02)):
            aimed, start = near._replace(lower=near.lower + spare), self._duals[near.ids]
            point = qp.nearest(
                aimed, limits, self._cost, wanted, qp.Point(thrust, start), softness, osqp
            )
            self._duals.fill(0.0)
            if point is not None:
                thrust = np.clip(point.x, self._least, most)
                if slack(rows, thrust, slacks) >= 0:
                    self._duals[near.ids] = point.duals
                    return thrust, True
        return thrust, False
