"""The shape that every barrier's rows share."""

from typing import NamedTuple

import numpy as np

from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.compiled import allocating, kernel

NOBODY = -1  # the second drone of a row that has only one
ROUNDING = 1e-9  # by which two sums for the same bound may differ


class Rows(NamedTuple):
    """Row k reads `weights[k, 0] . x[drones[k, 0]] + weights[k, 1] . x[drones[k, 1]] >= lower[k]`.

    x is (n, d), one input per drone. The weights of `NOBODY` are ignored.

    In the force filter x is the net acceleration, d = 3. For a barrier h of one drone's position,
    the weights are dh/dp, and the lower bound is -`phi2` with the h'' that x = 0 would give.
    """

    ids: Ints  # (k,) the same for a constraint on every tick, so that the solver can start warm
    drones: Ints  # (k, 2)
    weights: Floats  # (k, 2, d)
    lower: Floats  # (k,)
    margin: Floats  # (k,) what a robust filter adds to `lower`
    braking_lower: Floats  # (k,) what the guarantee needs; -inf if nothing, inf if none would do


@allocating
def blank_rows(count: int, axes: int) -> Rows:
    ids, drones = np.empty(count, np.int64), np.empty((count, 2), np.int64)
    weights = np.empty((count, 2, axes))
    return Rows(ids, drones, weights, np.empty(count), np.empty(count), np.empty(count))


@allocating
def first_rows(rows: Rows, count: int) -> Rows:
    ids, drones, weights, lower, margin, braking_lower = rows
    k = count
    return Rows(ids[:k], drones[:k], weights[:k], lower[:k], margin[:k], braking_lower[:k])


def stacked(rows: Rows, ids: int, more: Rows) -> Rows:
    """Two barriers' rows as one set. The first one's ids are below `ids`."""
    both = zip(rows, more._replace(ids=more.ids + ids), strict=True)
    return Rows._make(map(np.concatenate, both))


@kernel
def slack(rows: Rows, x: Floats, out: Floats) -> float:
    """Write each row's slack into `out`, and return the least."""
    least = 1e9
    for k in range(len(out)):
        total = -rows.lower[k]
        for end in range(2):
            if rows.drones[k, end] != NOBODY:
                for axis in range(x.shape[1]):
                    total += rows.weights[k, end, axis] * x[rows.drones[k, end], axis]
        out[k] = total
        least = min(least, total)
    return least
