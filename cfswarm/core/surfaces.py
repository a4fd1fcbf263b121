"""What a drone can stand on: the floor, or the top of a box or a cylinder."""

from typing import NamedTuple

import numpy as np

from cfswarm.core.airspace import Obstacles, footprint_gaps
from cfswarm.core.arrays import Floats, Ints

# m from a surface, within which a drone stands on it. A rigid body's origin is at its markers.
MOST_ABOVE, MOST_BELOW = 0.2, 0.08
SAME_LEVEL = 0.001  # m between two tops that make one surface
# A dock has no room to spare, so it is enough to aim near its middle.
DOCK_PLAY = 0.025  # m from there
LEAST_EDGE = 0.05  # m from a drone's centre to the edge, which its legs need
THE_FLOOR = -1  # in place of an obstacle's index


class Surfaces(NamedTuple):
    z: Floats
    obstacle: Ints  # whose top it is, or `THE_FLOOR`


def tops_of(obstacles: Obstacles) -> Floats:
    """(m,) z. A sphere has none, so infinity."""
    height = obstacles["height"]
    return np.where(height > 0, obstacles["center"][:, 2] + height, np.inf)


def surfaces_under(obstacles: Obstacles, floor: float, points: Floats) -> Surfaces:
    """The highest under each of the points (..., 3). `control.surfaces` has the compiled form."""
    shape, tops = points.shape[:-1], tops_of(obstacles)
    if not len(obstacles):
        return Surfaces(np.full(shape, float(floor)), np.full(shape, THE_FLOOR))
    under = (footprint_gaps(obstacles, points) <= 0) & (tops <= points[..., 2:] + MOST_BELOW)
    levels = np.concatenate([np.full((*shape, 1), floor), np.where(under, tops, -np.inf)], axis=-1)
    return Surfaces(levels.max(axis=-1), levels.argmax(axis=-1) - 1)


def is_standing(height: float) -> bool:
    """Whether a tracked origin that is so many m above a surface may be that of a drone on it."""
    return -MOST_BELOW - 1e-9 <= height <= MOST_ABOVE + 1e-9


def edge_room(obstacle: np.void, wanted: float) -> float:
    """How much of the `wanted` room from its edge, m, a landing on this top must keep."""
    middle = min(obstacle["half"][0], obstacle["half"][1]) + obstacle["radius"]
    return min(wanted, max(middle - DOCK_PLAY, LEAST_EDGE))
