"""The default safety filter: one robust barrier QP over every drone's whole force vector."""

import math
from collections.abc import Sequence

import numpy as np

from cfswarm.control.geometry import clamp, minus, norm, row, set_row
from cfswarm.control.mapping import desired_acceleration
from cfswarm.control.safety.barriers import Barrier, Gains, Shortfall, keep_arena, standard_barriers
from cfswarm.control.safety.certificate import Safe, certify, tightened
from cfswarm.control.safety.inputs import Swarm
from cfswarm.control.safety.qp import Solver, newton_costs
from cfswarm.control.safety.rows import Box, stacked
from cfswarm.control.safety.settings import SafetySettings
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.compiled import jitable, kernel
from cfswarm.core.vehicle import Vehicle, column

_LEAST_LIFT = 0.6 * GRAVITY  # m/s^2; with less thrust the attitude loop loses its grip
_CLIMB_SHARE = 0.6  # of the thrust beyond hover; tilt gets the rest
_LEAST_SIDEWAYS = 0.8  # m/s^2, however scarce the thrust
_FLOOR_TILT = 0.35  # share of the sideways authority at lift-off
_FULL_TILT_HEIGHT = 0.06  # m


@jitable
def input_limits(swarm: Swarm, max_slope: Floats) -> Box:
    """The net accelerations that thrust and tilt allow, m/s^2. Height comes before tilt."""
    count, disturbance = len(max_slope), swarm.disturbance
    low, high = np.empty((count, 3)), np.empty((count, 3))
    for i in range(count):
        max_lift = swarm.max_lift[i]
        hover = min(GRAVITY - disturbance[i, 2], max_lift)
        most_lift = hover + _CLIMB_SHARE * (max_lift - hover)
        corner = min(GRAVITY * max_slope[i], math.sqrt(max(max_lift**2 - most_lift**2, 0.0)))
        sideways = max(corner / math.sqrt(2), _LEAST_SIDEWAYS)
        sideways *= clamp(_FLOOR_TILT + swarm.height[i] / _FULL_TILT_HEIGHT, 0.0, 1.0)
        for k in range(2):
            low[i, k], high[i, k] = disturbance[i, k] - sideways, disturbance[i, k] + sideways
        high[i, 2] = disturbance[i, 2] + most_lift - GRAVITY
        low[i, 2] = min(disturbance[i, 2] + _LEAST_LIFT - GRAVITY, high[i, 2])
        if not swarm.steered[i]:
            set_row(low, i, row(swarm.coasting, i))
            set_row(high, i, row(swarm.coasting, i))
    return Box(low, high)


@kernel
def _admissible(
    swarm: Swarm, nominal: Floats, max_slope: Floats, airspace: Airspace, gains: Gains, robust: bool
) -> tuple[Floats, Box, Shortfall]:
    """The nominal input as far as the drones can give it, and the inputs that the arena leaves."""
    limits, reachable = input_limits(swarm, max_slope), np.empty((len(nominal), 3))
    for i in range(len(nominal)):
        for k in range(3):
            reachable[i, k] = clamp(nominal[i, k], limits.low[i, k], limits.high[i, k])
    return reachable, limits, keep_arena(swarm, limits, airspace, gains, robust)


@kernel
def _thrust_vectors(
    safe: Floats,
    nominal: Floats,
    reachable: Floats,
    steered: Bools,
    disturbance: Floats,
    axis: Floats,
) -> tuple[Floats, Floats, Floats]:
    """`Safe`'s `desired`, `thrust` and `correction`."""
    desired, thrust, correction = np.empty((len(safe), 3)), np.empty(len(safe)), np.empty(len(safe))
    for i in range(len(safe)):
        wanted = row(safe, i) if steered[i] else row(nominal, i)
        set_row(desired, i, desired_acceleration(wanted, row(disturbance, i)))
        # While the attitude catches up, this thrust already gives the vertical force.
        thrust[i] = desired[i, 2] / max(axis[i, 2], 0.5)
        correction[i] = norm(minus(row(safe, i), row(reachable, i)))
    return desired, thrust, correction


class ForceFilter:
    """`barriers` are enforced beside the standard ones."""

    def __init__(
        self,
        vehicles: Sequence[Vehicle],
        airspace: Airspace,
        settings: SafetySettings,
        barriers: Sequence[Barrier] = (),
    ) -> None:
        airspace = airspace._replace(obstacles=airspace.obstacles.copy())
        self._airspace, self._gains, self._robust = airspace, settings.gains, settings.robust
        self._max_slope = np.tan(column(vehicles, "max_tilt"))
        self._barriers = [*standard_barriers(len(vehicles), airspace, settings.gains), *barriers]
        self._sizes = [barrier.size for barrier in self._barriers]
        self._solver = Solver(newton_costs(vehicles), 3, sum(self._sizes), 5e-3, 100)

    def solve(self, swarm: Swarm, nominal: Floats, obstacles: Obstacles | None = None) -> Safe:
        """`nominal` is the net acceleration wanted, (n, 3). It stands for a drone not steered.

        `obstacles` are the airspace's, as they are now.
        """
        if obstacles is not None and len(obstacles):
            self._airspace.obstacles[:] = obstacles
        robust = self._robust
        reachable, limits, walls = _admissible(
            swarm, nominal, self._max_slope, self._airspace, self._gains, robust
        )
        rows = stacked([barrier.rows(swarm, limits) for barrier in self._barriers], self._sizes)
        solution = self._solver.solve(tightened(rows, robust), nominal, limits)
        deficit, breach, pairs = certify(
            rows.drones, rows.margin, solution.slack, robust, self._solver.binding
        )
        desired, thrust, correction = _thrust_vectors(
            solution.x, nominal, reachable, swarm.steered, swarm.disturbance, swarm.axis
        )
        inside = (walls.with_margin if robust else walls.without_margin) <= 0
        return Safe(
            desired=desired,
            thrust=thrust,
            correction=correction,
            feasible=solution.feasible and inside,
            deficit=max(deficit, walls.with_margin),
            breached=max(breach, walls.without_margin) > 0,
            active_pairs=pairs,
        )
