"""The top that each drone may touch: the one that it stands on, leaves, or comes down on.

While a drone has such a perch, the filter takes that for its floor, and leaves out the obstacles
that are no higher. It has it until it is clear of them, so no barrier begins already broken.
"""

import numpy as np

from cfswarm.core.airspace import Airspace, gaps
from cfswarm.core.arrays import Bools, Floats, some
from cfswarm.core.state import State
from cfswarm.core.surfaces import MOST_BELOW, SAME_LEVEL, tops_of


class Perches:
    """`room` has only the fixed obstacles. `clear` is m beyond what the filter keeps from them."""

    def __init__(self, count: int, room: Airspace, clear: float) -> None:
        self._floor, self._obstacles = room.low[2], room.obstacles
        self._tops, self._clear = tops_of(room.obstacles), room.radii[0] / 2 + clear
        self.z = np.full(count, self._floor)  # the floor's, for a drone that has none

    def update(self, state: State, coming_down: Bools, error: Floats) -> Floats:
        """Those that are `coming_down` meet whatever is under them. `error` is in m."""
        if not len(self._obstacles):
            return self.z
        z = np.where(coming_down, np.maximum(self.z, state.surface), self.z)
        z = np.where(state.airborne, z, state.surface)
        leaving = state.airborne & (z > np.where(coming_down, state.surface, self._floor))
        if some(leaving):
            position, perch = state.at_now.position[leaving], z[leaving]
            left_out = self._tops <= perch[:, None] + SAME_LEVEL
            nearest = np.where(left_out, gaps(self._obstacles, position), np.inf).min(axis=1)
            gone = (nearest > self._clear + error[leaving]) | (position[:, 2] < perch - MOST_BELOW)
            # What is left may be a table under the dock that it has missed.
            under = np.where(coming_down, state.surface, self._floor)[leaving]
            z[leaving] = np.where(gone, under, perch)
        self.z = z
        return z
