"""Prediction from a fitted GP's factors, compiled.

These give what scikit-learn predicts for a time far from every sample: the kernel's drift term
keeps passing disturbances out of the fit, and is not carried forward.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from cfswarm.control.learning.messages import Hyperparameters, Refit
from cfswarm.control.learning.settings import MAX_SAMPLES
from cfswarm.core.arrays import Floats

GP = np.dtype(
    [
        *((name, "f8") for name in Hyperparameters._fields),
        ("count", "i8"),
        ("states", "f8", (6, MAX_SAMPLES)),
        ("weights", "f8", (3, MAX_SAMPLES)),
        ("factor", "f8", (MAX_SAMPLES * (MAX_SAMPLES + 1) // 2,)),
        ("scratch", "f8", (MAX_SAMPLES,)),
    ],
    align=True,
)

_VECTORISE = {"reassoc", "contract"}  # lets sums use SIMD, and keeps NaN meaningful


def load(gp: Any, refit: Refit) -> None:
    """Copy a fit into a `GP` record."""
    count = len(refit.states)
    gp["count"] = count
    gp["states"][:, :count] = refit.states.T
    gp["weights"][:, :count] = refit.weights.T
    gp["factor"][: len(refit.factor)] = refit.factor


@njit(cache=True, fastmath=_VECTORISE, error_model="numpy", no_cfunc_wrapper=True)
def _covariances(gp: Any, state: Floats) -> Floats:
    """Between `state` and each sample, in the record's scratch row."""
    row, states, count = gp.scratch, gp.states, gp.count
    for j in range(count):
        row[j] = 0.0
    for axis in range(6):
        value = state[axis]
        for j in range(count):
            row[j] += (states[axis, j] - value) ** 2
    decay, signal, offset = -0.5 / gp.length**2, gp.signal, gp.offset
    for j in range(count):
        row[j] = signal * math.exp(decay * row[j]) + offset
    for axis in range(3, 6):
        slope = gp.drag * state[axis]
        for j in range(count):
            row[j] += slope * states[axis, j]
    return row


@njit(cache=True, fastmath=_VECTORISE, error_model="numpy", no_cfunc_wrapper=True)
def mean_at(gp: Any, state: Floats, mean: Floats) -> None:
    """Write the posterior mean at `state` (position, velocity) into `mean`."""
    row, weights = _covariances(gp, state), gp.weights
    for axis in range(3):
        total = 0.0
        for j in range(gp.count):
            total += weights[axis, j] * row[j]
        mean[axis] = total


@njit(cache=True, fastmath=_VECTORISE, error_model="numpy", no_cfunc_wrapper=True)
def std_at(gp: Any, state: Floats) -> float:
    """The posterior standard deviation of each axis, noise included. Reads the whole factor."""
    row, factor = _covariances(gp, state), gp.factor
    variance = gp.signal + gp.offset + gp.drift + gp.noise
    variance += gp.drag * (state[3] ** 2 + state[4] ** 2 + state[5] ** 2)
    for i in range(gp.count):  # forward substitution, in place
        start = np.uint64(i * (i + 1) // 2)  # unsigned indices need no wrap-around check
        known = 0.0
        for j in range(np.uint64(i)):
            known += factor[start + np.uint64(j)] * row[np.uint64(j)]
        row[i] = (row[i] - known) / factor[start + np.uint64(i)]
        variance -= row[i] ** 2
    return math.sqrt(max(variance, 0.0))
