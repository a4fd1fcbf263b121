"""The default safety filter: one robust barrier QP over every drone's whole force vector."""

from collections.abc import Sequence

import numpy as np

from cfswarm.control.geometry import minus, norm, row, set_row
from cfswarm.control.mapping import desired_acceleration
from cfswarm.control.safety.ascent import SPARE, DualAscentQP
from cfswarm.control.safety.barriers import (
    Barrier,
    BarrierInput,
    ObstacleBarrier,
    PairBarrier,
    Shortfall,
    keep_arena,
)
from cfswarm.control.safety.bodies import BODY, CONSTANTS, drone_bodies, nearest_input
from cfswarm.control.safety.certificate import Safe, certify, tightened
from cfswarm.control.safety.inputs import FilterInput
from cfswarm.control.safety.planes import Rules
from cfswarm.control.safety.qp import newton_costs
from cfswarm.control.safety.rows import stacked
from cfswarm.control.safety.settings import SafetySettings
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.vehicle import Vehicle, column


@kernel
def _admissible(
    swarm: FilterInput, constants: Records, nominal: Floats, low: Floats, high: Floats, rules: Rules
) -> tuple[Records, Floats, Shortfall]:
    """The drones with the inputs that the arena leaves, and as much of `nominal` as they have."""
    drones, reachable = drone_bodies(swarm, constants), np.empty((len(nominal), 3))
    for i in range(len(drones)):
        set_row(reachable, i, nearest_input(drones[i], row(nominal, i)))
    return drones, reachable, keep_arena(drones, np.zeros(1, BODY)[0], low, high, rules)


@kernel
def _thrust_vectors(
    safe: Floats,
    nominal: Floats,
    reachable: Floats,
    drones: Records,
    disturbance: Floats,
    axis: Floats,
) -> tuple[Floats, Floats, Floats]:
    """`Safe`'s `desired`, `thrust` and `correction`."""
    desired, thrust, correction = np.empty((len(safe), 3)), np.empty(len(safe)), np.empty(len(safe))
    for i in range(len(safe)):
        wanted = row(safe, i) if drones[i].steered else row(nominal, i)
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
        count = len(vehicles)
        self._airspace, self._settings = airspace, settings
        self._constants = constants = np.zeros(count, CONSTANTS)
        for name in ("tilt_lag", "thrust_lag"):
            constants[name] = column(vehicles, name)
        constants["max_slope"] = np.tan(column(vehicles, "max_tilt"))
        constants["cost"] = newton_costs(vehicles)
        self._barriers: list[Barrier] = [PairBarrier(count, airspace), *barriers]
        if len(airspace.obstacles):
            self._barriers.append(ObstacleBarrier(count, airspace))
        self._sizes = [barrier.size for barrier in self._barriers]
        self._solver = DualAscentQP(sum(self._sizes))

    def solve(
        self, swarm: FilterInput, nominal: Floats, obstacles: Obstacles | None = None
    ) -> Safe:
        """`nominal` is the net acceleration wanted, (n, 3). It stands for a drone not steered.

        `obstacles` are the airspace's, as they are now.
        """
        room, robust = self._airspace, self._settings.robust
        rules = Rules(self._settings.gains, swarm.period, robust)
        drones, reachable, walls = _admissible(
            swarm, self._constants, nominal, room.low, room.high, rules
        )
        obstacles = room.obstacles if obstacles is None else obstacles
        scene = BarrierInput(drones, obstacles, swarm.delay, rules)
        rows = stacked([barrier.rows(scene) for barrier in self._barriers], self._sizes)
        u, slacks, feasible, stops = self._solver.solve(tightened(rows, robust), drones, reachable)
        deficit, breach, pairs = certify(rows.drones, rows.margin, slacks, robust, 2 * SPARE)
        desired, thrust, correction = _thrust_vectors(
            u, nominal, reachable, drones, swarm.disturbance, swarm.axis
        )
        inside = (walls.with_margin if robust else walls.without_margin) <= 0
        return Safe(
            desired=desired,
            thrust=thrust,
            correction=correction,
            feasible=feasible and inside,
            deficit=max(deficit, walls.with_margin),
            breached=max(breach, walls.without_margin) > 0,
            active_pairs=pairs,
            assured=stops and walls.assured,
        )
