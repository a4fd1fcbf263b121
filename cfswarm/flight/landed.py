"""Watches a flight for where it leaves the drones, so that the next one can start from there."""

from collections import deque

import numpy as np

from cfswarm.autopilot.records import Tick
from cfswarm.core.landings import Landings
from cfswarm.mission.planning.clearance import landing_levels
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.checks.resting import typical_positions

_AT_REST = 0.25  # s at the end of a flight, which waits at least twice that after the last thrust
_ON_ITS_SPOT = 0.05  # m


class LandingWatch:
    def __init__(self, mission: Mission) -> None:
        self._mission, self._count = mission, len(mission.drones)
        self._ticks: deque[Tick] = deque(maxlen=round(_AT_REST * mission.control.rate))
        self._crossed = False

    def add(self, tick: Tick) -> None:
        self._ticks.append(tick)
        self._crossed |= any(event.kind == "crossed" for event in tick.outputs.events)

    def landings(self) -> Landings:
        """Nothing is known of a drone that is unseen or under thrust, or of any if two crossed."""
        frames = [frame for tick in self._ticks for frame in tick.frames]
        position = typical_positions(frames, self._count)
        place, level = position[:, :2], landing_levels(self._mission, position)
        top = np.where(level > self._mission.arena.min[2], level, np.nan)
        for tick in self._ticks:
            place[(tick.outputs.setpoints.thrust > 0) | self._crossed] = np.nan
        # The plan was checked with the spots, which a drone misses by a centimetre.
        spot = self._ticks[-1].outputs.goal[:, :2] if self._ticks else place
        close = np.linalg.norm(spot - place, axis=1) < _ON_ITS_SPOT
        return Landings(place, np.where(close[:, None], spot, place), top)
