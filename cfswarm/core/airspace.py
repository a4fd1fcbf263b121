"""Where the drones' centres may be. World frame, metres."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfswarm.core.arrays import Bools, Floats

# A sphere, or with a height an upright cylinder or box that stands on its centre. The footprint
# of either is a rectangle widened by the radius: a cylinder has no rectangle, and a box no radius.
OBSTACLE = np.dtype(
    [
        ("center", "f8", 3),
        ("radius", "f8"),
        ("height", "f8"),
        ("half", "f8", 2),  # of the rectangle's sides, along its own x and y
        ("heading", "c16"),  # its own x axis, as the unit vector x + iy
        ("landable", "i8"),  # 1 if a drone may stand on its top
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


class Solid(NamedTuple):
    """The fields of `OBSTACLE` that a mission gives."""

    center: Any
    radius: float
    height: float
    half: tuple[float, float] = (0.0, 0.0)
    heading: complex = 1
    landable: bool = False


def fixed_obstacles(shapes: Sequence[Any]) -> Obstacles:
    """Each shape is a `Solid`, or its first fields."""
    obstacles = np.zeros(len(shapes), OBSTACLE)
    obstacles[list(Solid._fields)] = [tuple(Solid(*shape)) for shape in shapes]
    return obstacles


def _beyond(*overhangs: Floats) -> Floats:
    """The signed distance from a rectangle, given that from each pair of its sides."""
    outside = np.hypot(*(np.maximum(each, 0) for each in overhangs))
    return outside + np.minimum(np.maximum(*overhangs), 0)


def footprint_gaps(obstacles: Obstacles, points: Floats) -> Floats:
    """(..., m) level distance from each point to each footprint; negative within it."""
    x, y = (points[..., None, k] - obstacles["center"][:, k] for k in (0, 1))
    own, half = (x + 1j * y) * obstacles["heading"].conj(), obstacles["half"]
    return _beyond(abs(own.real) - half[:, 0], abs(own.imag) - half[:, 1]) - obstacles["radius"]


def gaps(obstacles: Obstacles, points: Floats) -> Floats:
    """(..., m) distance from each point to each surface; negative inside."""
    across, z = footprint_gaps(obstacles, points), points[..., None, 2] - obstacles["center"][:, 2]
    radius, height = obstacles["radius"], obstacles["height"]
    upright = _beyond(across, np.maximum(-z, z - height))
    return np.where(height > 0, upright, np.hypot(across + radius, z) - radius)


class Airspace(NamedTuple):
    low: Floats  # (3,) the arena's corner; its z is the floor
    high: Floats  # (3,)
    radii: Floats  # (3,) semi-axes of the separation ellipsoid
    obstacles: Obstacles

    @classmethod
    def box(
        cls, low: ArrayLike, high: ArrayLike, radii: ArrayLike, obstacles: Sequence[Any] = ()
    ) -> Self:
        """Each obstacle is a `Solid`, or its first fields."""
        low, high, radii = np.array(np.broadcast_arrays(low, high, radii), dtype=float)
        return cls(low, high, radii, fixed_obstacles(obstacles))

    def among(self, obstacles: Obstacles) -> Self:
        return self if obstacles is self.obstacles else self._replace(obstacles=obstacles)
