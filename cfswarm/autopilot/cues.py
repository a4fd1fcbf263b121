"""Each drone's light, and the firmware parameters that are to be written. Neither takes time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.setpoints import ParamWrite, Setpoints
from cfswarm.mission.schema import steps
from cfswarm.mission.schema.lights import SHOWING


class Cues:
    """A drone keeps its colour until a step or a path gives it another, or a parameter does."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._light: Ints | None = None  # replaced, never changed
        self._writes: list[ParamWrite] = []

    def take(self, step: steps.Part) -> None:
        if isinstance(step, steps.Light):
            self._tint(np.array([step.colour_of(name) or (np.nan,) * 3 for name in self._names]))
        elif isinstance(step, steps.Params):
            for drone, name in enumerate(self._names):
                values = step.values_of(name)
                self._writes += (ParamWrite(drone, *each) for each in values.items())
                if self._light is not None and SHOWING.intersection(values):
                    self._light = self._light.copy()
                    self._light[drone] = -1

    def add_to(self, setpoints: Setpoints, path_colours: Sequence[Floats]) -> Setpoints:
        for colours in path_colours:
            self._tint(colours)
        if self._light is None and not self._writes:
            return setpoints
        writes, self._writes = tuple(self._writes), []
        return replace(setpoints, light=self._light, params=writes)

    def _tint(self, colours: Floats) -> None:
        """(n, 3); NaN leaves a drone's as it is."""
        old = -1 if self._light is None else self._light
        self._light = np.where(np.isnan(colours), old, np.rint(colours)).astype(np.int64)
