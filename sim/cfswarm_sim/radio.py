"""The way from the station to the drones: dongles, delay, loss, dead and saturated links."""

import numpy as np
from numpy.random import Generator

from cfswarm.backends.radio.budget import planned_rounds
from cfswarm.core.arrays import Bools, Floats
from cfswarm.mission.schema.mission import Mission

OLD_DONGLES = ("PA", "1.2", "5.0")  # of `sim.dongle`, those without inline mode


class Radio:
    def __init__(self, mission: Mission, rng: Generator) -> None:
        count, sim = len(mission.drones), mission.sim
        drawn = mission.control.delay * rng.uniform(0.7, 1.3)
        self.delay = drawn if sim.command_delay is None else sim.command_delay
        self.alive = np.ones(count, dtype=bool)
        self.spacing = np.zeros(count)  # s that a setpoint occupies a saturated link
        self._free_at = np.zeros(count)
        self.loss, self._rng = sim.command_loss, rng
        self.rounds = planned_rounds(mission, inline=sim.dongle not in OLD_DONGLES)
        dongles = {name: i for i, each in enumerate(self.rounds) for name in each.uris}
        # By drone: its place in `rounds`, and whether that dongle is out.
        self.dongle = np.array([dongles.get(name, 0) for name in mission.drones])
        self.unplugged = np.zeros(count, dtype=bool)
        self.usb_errors: set[int] = set()  # dongles whose next transfer fails
        self.turn_delay = np.zeros(count)  # s; an emulated dongle takes this time by itself

    def sharing_with(self, rows: int | slice) -> Bools:
        """The drones on the dongles of these."""
        return np.isin(self.dongle, self.dongle[rows])

    def carry(self, time: float, rows: slice) -> tuple[Floats, Bools]:
        """For a setpoint sent now to each of these drones: when it arrives, and whether it does."""
        alive, spacing = self.alive[rows], self.spacing[rows]
        passes = alive & (self._rng.random(len(alive)) >= self.loss)
        if self.spacing.any():
            free_at = self._free_at[rows]
            passes &= time >= free_at
            # Credit for up to half a slot keeps the mean rate whatever the station's period.
            free_at[passes] = (np.maximum(free_at, time - spacing / 2) + spacing)[passes]
        return self.arrival(time, rows), passes

    def arrival(self, time: float, rows: int | slice) -> Floats:
        return self.spacing[rows] + self.turn_delay[rows] + (time + self.delay)
