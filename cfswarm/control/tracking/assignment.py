"""Gives each drone one object of the cloud, or none where that would be a guess."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from cfswarm.core.arrays import Floats, Ints


class Assignment(NamedTuple):
    rows: Ints
    columns: Ints
    doubted: list[int]  # rows that another assignment would serve about as well


def assign(gain: Floats, clear_lead: float) -> Assignment:
    """The matches of the largest total `gain`, (drones, objects), that are beyond doubt.

    A match stands only if every assignment without it gains less by `clear_lead`.
    """
    rows, columns = linear_sum_assignment(gain, maximize=True)
    gains = gain[rows, columns]
    sure, doubted = gains >= clear_lead, []
    if np.count_nonzero(gain) > np.count_nonzero(gains):
        rest = gain.copy()
        rest[rows, columns] = 0
        # No other assignment can win back more than the row's and the column's next best.
        lead = gains - rest.max(axis=1)[rows] - rest.max(axis=0)[columns]
        for k in np.flatnonzero(sure & (lead < clear_lead)):
            without = gain.copy()
            without[rows[k], columns[k]] = 0
            second = without[linear_sum_assignment(without, maximize=True)].sum()
            if gains.sum() - second < clear_lead:
                sure[k] = False
                doubted.append(int(rows[k]))
    return Assignment(rows[sure], columns[sure], doubted)
