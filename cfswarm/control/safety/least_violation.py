"""The answer when OSQP has none: the input that breaks the rows least, in bounded work."""

import numpy as np

from cfswarm.control.safety.rows import NOBODY, Box, Rows, slack
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import kernel

_ANCHOR = 1e-4  # weight that keeps inputs which no row needs near the start
_ITERATIONS = 150


@kernel
def least_violation(rows: Rows, limits: Box, start: Floats, spare: float) -> Floats:
    """Minimise the squared shortfalls over the box by accelerated projected gradient.

    Aims `spare` above each lower bound, and stops as soon as every row holds.
    """
    (count, axes), (low, high) = start.shape, limits
    ends, weights, lower = rows.drones, rows.weights, rows.lower
    curvature = np.full((count, axes), _ANCHOR)
    for k in range(len(lower)):
        total = 0.0
        for end in range(2):
            for axis in range(axes):
                total += abs(weights[k, end, axis])
        for end in range(2):
            if ends[k, end] != NOBODY:
                for axis in range(axes):
                    curvature[ends[k, end], axis] += abs(weights[k, end, axis]) * total

    x, probe, descent = start.copy(), start.copy(), np.zeros((count, axes))
    slacks = np.empty(len(lower))
    for iteration in range(_ITERATIONS):
        if iteration % 5 == 0 and slack(rows, x, slacks) >= 0:
            break
        slack(rows, probe, slacks)
        for k in range(len(lower)):
            if slacks[k] < spare:
                for end in range(2):
                    if ends[k, end] != NOBODY:
                        for axis in range(axes):
                            pull = (spare - slacks[k]) * weights[k, end, axis]
                            descent[ends[k, end], axis] += pull
        momentum = iteration / (iteration + 3)
        for i in range(count):
            for axis in range(axes):
                step = descent[i, axis] + _ANCHOR * (start[i, axis] - probe[i, axis])
                moved = probe[i, axis] + step / curvature[i, axis]
                moved = min(max(moved, low[i, axis]), high[i, axis])
                probe[i, axis] = moved + momentum * (moved - x[i, axis])
                x[i, axis], descent[i, axis] = moved, 0.0
    return x
