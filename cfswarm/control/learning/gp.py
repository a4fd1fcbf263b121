"""Prediction from a fitted GP's factors, compiled.

These give what scikit-learn predicts for a time far from every sample: the kernel's drift term
keeps passing disturbances out of the fit, and is not carried forward.
"""

import math

import numpy as np

from cfswarm.control.learning.messages import Hyperparameters, Refit
from cfswarm.control.learning.settings import MAX_SAMPLES
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Record, jitable, vectorised_kernel

GP = np.dtype(
    [
        *((name, "f8") for name in Hyperparameters._fields),
        ("count", "i8"),
        ("rows", "i8"),  # of the factor: the deviation is that after the first so many samples
        ("states", "f8", (6, MAX_SAMPLES)),
        ("weights", "f8", (3, MAX_SAMPLES)),
        ("factor", "f8", (MAX_SAMPLES * (MAX_SAMPLES + 1) // 2,)),
        ("scratch", "f8", (MAX_SAMPLES,)),
    ],
    align=True,
)


@jitable
def confidence_bound(beta: float, deviation: float) -> float:
    """sqrt(beta) |sigma|, the bound on the mean's error, for three axes of one `deviation`."""
    return math.sqrt(3 * beta) * deviation


def load(gp: Record, refit: Refit) -> None:
    """Copy a fit into a `GP` record."""
    count = len(refit.states)
    gp["count"], gp["rows"] = count, math.isqrt(2 * len(refit.factor))
    gp["states"][:, :count] = refit.states.T
    gp["weights"][:, :count] = refit.weights.T
    gp["factor"][: len(refit.factor)] = refit.factor


@jitable
def _decay(x: float) -> float:
    """exp(x) for x <= 0, within 1e-13. A loop over `math.exp` cannot use SIMD, and is slower."""
    r = max(x, -40.0) / 64
    tail = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))
    y = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * tail)))
    for _ in range(6):
        y *= y
    return y


@vectorised_kernel
def _covariances(gp: Record, state: Floats, count: int, offset: float, drag: float) -> Floats:
    """Between `state` and the first `count` samples, in the record's scratch row."""
    row, states, decay, signal = gp.scratch, gp.states, -0.5 / gp.length**2, gp.signal
    x, y, z, vx, vy, vz = state[0], state[1], state[2], state[3], state[4], state[5]
    for j in range(count):
        apart = (states[0, j] - x) ** 2 + (states[1, j] - y) ** 2 + (states[2, j] - z) ** 2
        apart += (states[3, j] - vx) ** 2 + (states[4, j] - vy) ** 2 + (states[5, j] - vz) ** 2
        along = states[3, j] * vx + states[4, j] * vy + states[5, j] * vz
        row[j] = signal * _decay(decay * apart) + offset + drag * along
    return row


@vectorised_kernel
def mean_at(gp: Record, state: Floats, mean: Floats) -> None:
    """mu = k(x, X) K^-1 y at `state` (position, velocity), written into `mean` (3,), m/s^2."""
    row, weights = _covariances(gp, state, gp.count, gp.offset, gp.drag), gp.weights
    x = y = z = 0.0
    for j in range(gp.count):
        x += weights[0, j] * row[j]
        y += weights[1, j] * row[j]
        z += weights[2, j] * row[j]
    mean[0], mean[1], mean[2] = x, y, z


@vectorised_kernel
def slope_at(gp: Record, state: Floats, slope: Floats) -> None:
    """The mean's derivative by each part of `state`, written into `slope` (6, 3)."""
    row, states, weights = _covariances(gp, state, gp.count, 0.0, 0.0), gp.states, gp.weights
    for k in range(6):
        x = y = z = 0.0
        here, curvature, drag = state[k], 1 / gp.length**2, gp.drag * (k >= 3)
        for j in range(gp.count):
            change = row[j] * (states[k, j] - here) * curvature + drag * states[k, j]
            x += weights[0, j] * change
            y += weights[1, j] * change
            z += weights[2, j] * change
        slope[k, 0], slope[k, 1], slope[k, 2] = x, y, z


@vectorised_kernel
def std_at(gp: Record, state: Floats) -> float:
    """sigma = sqrt(k(x, x) - |L^-1 k(X, x)|^2) of each axis, m/s^2, noise included."""
    row, factor = _covariances(gp, state, gp.rows, gp.offset, gp.drag), gp.factor
    variance = gp.signal + gp.offset + gp.drift + gp.noise
    variance += gp.drag * (state[3] ** 2 + state[4] ** 2 + state[5] ** 2)
    for i in range(gp.rows):  # forward substitution, in place
        start = np.uint64(i * (i + 1) // 2)  # unsigned indices need no wrap-around check
        known = 0.0
        for j in range(np.uint64(i)):
            known += factor[start + np.uint64(j)] * row[np.uint64(j)]
        row[i] = (row[i] - known) / factor[start + np.uint64(i)]
        variance -= row[i] ** 2
    return math.sqrt(max(variance, 0.0))
