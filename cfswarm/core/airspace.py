"""Where the drones' centres may be. World frame, metres."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfswarm.core.arrays import Floats

# A sphere, or with a height an upright cylinder that stands on its centre.
OBSTACLE = np.dtype([("center", "f8", 3), ("radius", "f8"), ("height", "f8")])


class Airspace(NamedTuple):
    low: Floats  # (3,) the arena's corner; its z is the floor
    high: Floats  # (3,)
    radii: Floats  # (3,) semi-axes of the separation ellipsoid
    obstacles: NDArray[np.void]  # (m,) `OBSTACLE`

    @classmethod
    def box(
        cls, low: ArrayLike, high: ArrayLike, radii: ArrayLike, obstacles: Sequence[Any] = ()
    ) -> Self:
        """Each obstacle is a tuple of centre, radius and height."""
        low, high, radii = np.array(np.broadcast_arrays(low, high, radii), dtype=float)
        return cls(low, high, radii, np.array(list(obstacles), dtype=OBSTACLE))
