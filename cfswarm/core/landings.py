"""Where the last flight left the drones."""

from typing import NamedTuple

import numpy as np

from cfswarm.core.arrays import Floats


class Landings(NamedTuple):
    """The first two are (n, 2): x and y in m, and NaN for a drone of which nothing is known."""

    place: Floats  # at which it was measured to rest
    spot: Floats  # at which it was meant to, if it came close, and otherwise `place`
    top: Floats | None = None  # (n,) z of the top on which it rests; NaN on the floor

    @property
    def tops(self) -> Floats:
        return np.full(len(self.place), np.nan) if self.top is None else self.top
