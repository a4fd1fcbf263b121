"""Each drone's light, and the firmware parameters that are to be written. Neither takes time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cfswarm.core.arrays import Bools, Ints
from cfswarm.core.setpoints import ParamWrite, Setpoints
from cfswarm.mission.planning.legs import Cue
from cfswarm.mission.schema.lights import SHOWING


class LightsAndParams:
    """A post keeps its colour until a step or a path gives it another, or a parameter does.

    A drone that takes a post over, or is restarted at it, gets its colour and its parameters.
    """

    def __init__(self, holder: Ints) -> None:
        self._light: Ints | None = None  # by post
        self._values: dict[tuple[int, str], float] = {}  # by post and name, in the order written
        self._holder, self._lit = holder, np.zeros(len(holder), dtype=bool)

    def reset(self, drones: Bools) -> None:
        """For drones that have been restarted."""
        self._holder = np.where(drones[self._holder], -1, self._holder)

    def update(self, setpoints: Setpoints, cues: Sequence[Cue], holder: Ints) -> Setpoints:
        """`holder` is each post's drone, or -1."""
        if self._light is None and not cues and holder is self._holder:
            return setpoints
        new, self._holder = holder != self._holder, holder
        writes = [ParamWrite(*key, value) for key, value in self._values.items() if new[key[0]]]
        for cue in cues:
            if cue.colours is not None:
                old = -1 if self._light is None else self._light
                self._light = np.where(np.isnan(cue.colours), old, np.rint(cue.colours)).astype(int)
            for write in cue.writes:
                self._values.pop((write.drone, write.name), None)
                self._values[write.drone, write.name] = write.value
                if write.name in SHOWING and self._light is not None:
                    self._light[write.drone] = -1
            writes += cue.writes
        params = (replace(w, drone=holder.item(w.drone)) for w in writes if holder[w.drone] >= 0)
        reads = tuple(name for cue in cues for name in cue.reads)
        return replace(setpoints, light=self._by_drone(holder), params=tuple(params), reads=reads)

    def _by_drone(self, holder: Ints) -> Ints | None:
        """A drone that has left its post goes dark."""
        if self._light is None:
            return None
        light, held = np.repeat(self._lit[:, None] - 1, 3, axis=1), holder >= 0
        light[holder[held]] = self._light[held]
        self._lit = light[:, 0] >= 0
        return light
