"""Where the drones' centres may be. World frame, metres."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfswarm.core.arrays import Bools, Floats

# A sphere, or with a height an upright cylinder that stands on its centre.
OBSTACLE = np.dtype(
    [
        ("center", "f8", 3),
        ("radius", "f8"),
        ("height", "f8"),
        # All that follows is zero for one that is fixed. One that moves will not yield.
        ("velocity", "f8", 3),  # m/s
        ("bound", "f8"),  # m/s^2, on its acceleration
        ("position_error", "f8"),  # m, a bound
        ("velocity_error", "f8"),  # m/s, a bound
    ]
)
Obstacles = NDArray[np.void]  # (m,) `OBSTACLE`
_STILL = 0.1  # m/s


def is_moving(obstacles: Obstacles) -> Bools:
    """(m,) faster than tracking's noise, or a hand that means to be still."""
    return np.linalg.norm(obstacles["velocity"], axis=1) > _STILL


def fixed_obstacles(shapes: Sequence[Any]) -> Obstacles:
    """Each shape is a tuple of centre, radius and height."""
    obstacles = np.zeros(len(shapes), OBSTACLE)
    obstacles[["center", "radius", "height"]] = [tuple(shape) for shape in shapes]
    return obstacles


class Airspace(NamedTuple):
    low: Floats  # (3,) the arena's corner; its z is the floor
    high: Floats  # (3,)
    radii: Floats  # (3,) semi-axes of the separation ellipsoid
    obstacles: Obstacles

    @classmethod
    def box(
        cls, low: ArrayLike, high: ArrayLike, radii: ArrayLike, obstacles: Sequence[Any] = ()
    ) -> Self:
        """Each obstacle is a tuple of centre, radius and height."""
        low, high, radii = np.array(np.broadcast_arrays(low, high, radii), dtype=float)
        return cls(low, high, radii, fixed_obstacles(obstacles))

    def among(self, obstacles: Obstacles) -> Self:
        return self if obstacles is self.obstacles else self._replace(obstacles=obstacles)
