"""The way from the station to the drones: delay, loss, dead and saturated links."""

import numpy as np
from numpy.random import Generator

from cfswarm.core.arrays import Bools, Floats
from cfswarm.mission.schema.mission import Mission


class Radio:
    def __init__(self, mission: Mission, rng: Generator) -> None:
        count, sim = len(mission.drones), mission.sim
        drawn = mission.control.delay * rng.uniform(0.7, 1.3)
        self.delay = drawn if sim.command_delay is None else sim.command_delay
        self.alive = np.ones(count, dtype=bool)
        self.spacing = np.zeros(count)  # s that a setpoint occupies a saturated link
        self.saturated = False
        self._free_at = np.zeros(count)
        self._loss, self._rng = sim.command_loss, rng

    def carry(self, time: float, rows: slice) -> tuple[Floats, Bools]:
        """For a setpoint sent now to each of these drones: when it arrives, and whether it does."""
        alive, spacing = self.alive[rows], self.spacing[rows]
        passes = alive & (self._rng.random(len(alive)) >= self._loss)
        if self.saturated:
            free_at = self._free_at[rows]
            passes &= time >= free_at
            # Credit for up to half a slot keeps the mean rate whatever the station's period.
            free_at[passes] = (np.maximum(free_at, time - spacing / 2) + spacing)[passes]
        return spacing + (time + self.delay), passes
