"""Each drone's light, and the firmware parameters that are to be written. Neither takes time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cfswarm.core.arrays import Ints
from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.planning.legs import Cue
from cfswarm.mission.schema.lights import SHOWING


class LightsAndParams:
    """A drone keeps its colour until a step or a path gives it another, or a parameter does."""

    def __init__(self) -> None:
        self._light: Ints | None = None  # replaced, never changed

    def update(self, setpoints: Setpoints, cues: Sequence[Cue]) -> Setpoints:
        for cue in cues:
            if cue.colours is not None:
                old = -1 if self._light is None else self._light
                self._light = np.where(np.isnan(cue.colours), old, np.rint(cue.colours)).astype(int)
            shown = [write.drone for write in cue.writes if write.name in SHOWING]
            if shown and self._light is not None:
                self._light = self._light.copy()
                self._light[shown] = -1
        if self._light is None and not cues:
            return setpoints
        writes = tuple(write for cue in cues for write in cue.writes)
        return replace(setpoints, light=self._light, params=writes)
