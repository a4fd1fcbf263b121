"""What a safety filter returns, and the check of its answer against the barriers' rows."""

from typing import NamedTuple

import numpy as np

from cfswarm.control.safety.rows import NOBODY, ROUNDING, Rows
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.compiled import kernel


class Safe(NamedTuple):
    desired: Floats  # (n, 3) a_d, m/s^2: the thrust vector that the attitude should point along
    thrust: Floats  # (n,) m/s^2, along the present axis
    correction: Floats  # (n,) m/s^2 by which the nominal input changed
    feasible: bool
    deficit: float  # the largest shortfall from the tightened condition
    breached: bool  # a row is broken even without its margin
    active_pairs: Ints  # (k, 2)
    assured: bool | None = None  # the guarantee's conditions are met; None if the filter has none


@kernel
def certify(
    rows: Rows, slacks: Floats, robust: bool, binding: float
) -> tuple[float, float, bool, Ints]:
    """For `tightened` rows: the largest shortfall with the margin and without it, whether every
    `braking_lower` is met, and the pairs that bind."""
    deficit, breach, stops, drones, margin = 0.0, 0.0, True, rows.drones, rows.margin
    pairs, found = np.empty((len(slacks), 2), dtype=np.int64), 0
    for k in range(len(slacks)):
        short = -slacks[k] if robust else margin[k] - slacks[k]
        deficit, breach = max(deficit, short), max(breach, short - margin[k])
        stops = stops and slacks[k] + rows.lower[k] >= rows.braking_lower[k] - ROUNDING
        if slacks[k] < binding and drones[k, 1] != NOBODY:
            pairs[found, 0], pairs[found, 1] = drones[k, 0], drones[k, 1]
            found += 1
    return deficit, breach, stops, pairs[:found]


def tightened(rows: Rows, robust: bool) -> Rows:
    ids, drones, weights, lower, margin, braking_lower = rows
    return Rows(ids, drones, weights, lower + margin, margin, braking_lower) if robust else rows
