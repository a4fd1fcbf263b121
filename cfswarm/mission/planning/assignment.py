"""Optimal assignment of drones to places."""

import numpy as np

from cfswarm.core.arrays import Floats, Ints


def nearest_places(positions: Floats, places: Floats) -> Ints:
    """The place for each position, at least total squared distance.

    Straight paths so assigned never cross at one time, and a shift of all places changes nothing.
    A position for which no place is left gets an index of `len(places)` or more.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import, and many missions need none

    cost = np.zeros((len(positions), max(len(positions), len(places))))
    cost[:, : len(places)] = ((positions[:, None] - places[None]) ** 2).sum(axis=2)
    return linear_sum_assignment(cost)[1]
