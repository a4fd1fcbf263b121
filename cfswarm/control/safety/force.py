"""The default safety filter: one robust barrier QP over every drone's whole force vector."""

import math
from collections.abc import Sequence

import numpy as np

from cfswarm.control.geometry import minus, norm, row, set_row
from cfswarm.control.mapping import LEAST_UPRIGHT, desired_acceleration
from cfswarm.control.safety.barriers import (
    BarrierInput,
    ObstacleBarrier,
    PairBarrier,
    Shortfall,
    keep_arena,
)
from cfswarm.control.safety.bodies import BODY, CONSTANTS, drone_bodies, nearest_input
from cfswarm.control.safety.certificate import Safe, certify, tightened
from cfswarm.control.safety.inputs import FilterInput
from cfswarm.control.safety.qp import newton_costs
from cfswarm.control.safety.rows import ROUNDING, Rows, stacked
from cfswarm.control.safety.settings import SafetySettings
from cfswarm.control.safety.solver import ForceSolver
from cfswarm.control.safety.stopping import Rules
from cfswarm.control.safety.tangents import Fences, fence_rows
from cfswarm.control.safety.tuning import SAFETY, AuthorityTuning, SafetyTuning
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.tuning import Packed, packed
from cfswarm.core.vehicle import Vehicle, column


@kernel
def _admissible(
    swarm: FilterInput,
    constants: Records,
    nominal: Floats,
    low: Floats,
    high: Floats,
    rules: Rules,
    tuning: Packed[AuthorityTuning],
) -> tuple[Records, Floats, Shortfall]:
    """The drones with the inputs that the arena leaves, and as much of `nominal` as they have."""
    drones, reachable = drone_bodies(swarm, constants, tuning[0]), np.empty((len(nominal), 3))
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
        thrust[i] = desired[i, 2] / max(axis[i, 2], LEAST_UPRIGHT)
        correction[i] = norm(minus(row(safe, i), row(reachable, i)))
    return desired, thrust, correction


class ForceFilter:
    def __init__(
        self,
        vehicles: Sequence[Vehicle],
        airspace: Airspace,
        settings: SafetySettings,
        tuning: SafetyTuning = SAFETY,
    ) -> None:
        count = len(vehicles)
        self._airspace, self._settings, self._tuning = airspace, settings, tuning
        self._constants = constants = np.zeros(count, CONSTANTS)
        for name in ("tilt_lag", "thrust_lag"):
            constants[name] = column(vehicles, name)
        constants["max_slope"] = np.tan(column(vehicles, "max_tilt"))
        constants["cost"] = newton_costs(vehicles)
        self._pairs = PairBarrier(count, airspace)
        self._obstacles = ObstacleBarrier(count, airspace) if len(airspace.obstacles) else None
        self._solver = ForceSolver(settings.solver == "osqp", tuning.solver)
        self._held = np.zeros((count, 3))  # m/s^2 by which fences last changed the input
        self._authority = packed(tuning.authority)

    def reset(self, drones: Bools) -> None:
        """Forget their planes. Those against obstacles are dropped on the floor anyway."""
        self._pairs.reset(drones)

    def solve(
        self,
        swarm: FilterInput,
        nominal: Floats,
        obstacles: Obstacles | None = None,
        fences: Fences | None = None,
    ) -> Safe:
        """`nominal` is the net acceleration wanted, (n, 3). It stands for a drone not steered.

        `obstacles` are the airspace's, as they are now. `fences` only change what is wanted, so
        every other barrier outranks them, and keeps its guarantee.
        """
        room, robust = self._airspace, self._settings.robust
        rules = Rules(self._settings.gains, swarm.period, robust, self._tuning.barrier)
        drones, reachable, walls = _admissible(
            swarm, self._constants, nominal, room.low, room.high, rules, self._authority
        )
        obstacles = room.obstacles if obstacles is None else obstacles
        scene = BarrierInput(drones, obstacles, swarm.delay, rules)
        rows, ids = self._pairs.rows(scene), self._pairs.size
        if self._obstacles is not None:
            rows, ids = stacked(rows, ids, self._obstacles.rows(scene)), ids + self._obstacles.size
        rows, wanted = tightened(rows, robust), reachable
        if fences is not None:
            wanted = self._fenced(reachable, fences, rows, ids, scene)
        u, slacks, feasible = self._solver.solve(rows, ids, drones, wanted)
        binding = 2 * self._tuning.solver.ascent.tightening
        deficit, breach, stops, pairs = certify(rows, slacks, robust, binding)
        desired, thrust, correction = _thrust_vectors(
            u, nominal, reachable, drones, swarm.disturbance, swarm.axis
        )
        inside = (walls.with_margin if robust else walls.without_margin) <= ROUNDING
        return Safe(
            desired=desired,
            thrust=thrust,
            correction=correction,
            feasible=feasible and inside,
            deficit=max(deficit, walls.with_margin),
            breached=max(breach, walls.without_margin) > ROUNDING,
            active_pairs=pairs,
            assured=(stops and walls.assured) if robust else None,
        )

    def _fenced(
        self, wanted: Floats, fences: Fences, rows: Rows, ids: int, scene: BarrierInput
    ) -> Floats:
        """A fence takes hold at once, and lets go slowly. Else it would chatter as it turns."""
        rules, tuning = scene.rules, scene.rules.tuning.fence
        held = self._held * math.exp(-rules.period / tuning.release)
        fenced = wanted + held * (np.abs(held).max() > tuning.released)
        if len((own := fence_rows(scene.drones, fences, rules)).ids):
            both = stacked(rows, ids, own), ids + len(fences.offset)
            fenced = self._solver.compromise(*both, scene.drones, fenced)
        self._held = (fenced - wanted) * ~fences.yielding[:, None]
        return fenced
