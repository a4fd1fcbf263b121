"""The shape that every barrier's rows share."""

from typing import NamedTuple

from numba import njit

from cfswarm.core.arrays import Floats, Ints


class Rows(NamedTuple):
    """Row k reads `weights[k, 0] . x[ends[k, 0]] + weights[k, 1] . x[ends[k, 1]] >= floor[k]`.

    x is (n, d), one input per drone. A second end of n or more is a static obstacle.
    """

    ends: Ints  # (k, 2)
    weights: Floats  # (k, 2, d)
    floor: Floats  # (k,) with the robustness margin, if that is enforced
    margin: Floats  # (k,) the robustness margin, enforced or not


@njit(cache=True)
def slack(ends: Ints, weights: Floats, floor: Floats, x: Floats, out: Floats) -> float:
    """Write each row's slack into `out`, and return the least."""
    least = 1e9
    for k in range(len(floor)):
        total = -floor[k]
        for end in range(2):
            if ends[k, end] < len(x):
                for axis in range(x.shape[1]):
                    total += weights[k, end, axis] * x[ends[k, end], axis]
        out[k] = total
        least = min(least, total)
    return least
