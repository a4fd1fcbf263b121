"""Fitting one drone's GP: the slow part, which runs off the tick."""

import numpy as np
from scipy.linalg import cho_solve, cholesky
from scipy.spatial.distance import cdist

from cfswarm.control.learning.messages import (
    EXTRA_NOISE,
    STATE,
    TARGET,
    TIME,
    VELOCITY,
    Hyperparameters,
    Refit,
    RefitRequest,
)
from cfswarm.core.arrays import Floats


def gram_matrix(values: Hyperparameters, samples: Floats) -> Floats:
    """K = k(X, X) + noise, (m, m), with the kernel that `Hyperparameters` states."""
    gram = cdist(samples[:, STATE], samples[:, STATE], "sqeuclidean")
    gram *= -0.5 / values.length**2
    np.exp(gram, out=gram)
    gram *= values.signal
    gram += values.offset
    if values.drag:
        gram += (values.drag * samples[:, VELOCITY]) @ samples[:, VELOCITY].T
    if values.drift:
        drift = np.subtract.outer(samples[:, TIME], samples[:, TIME])
        np.abs(drift, out=drift)
        drift *= -1 / values.drift_time
        np.exp(drift, out=drift)
        drift *= values.drift
        gram += drift
    gram[np.diag_indices_from(gram)] += values.noise + samples[:, EXTRA_NOISE]
    return gram


def fit(request: RefitRequest) -> Refit:
    """L L' = K and alpha = K^-1 y. The three axes have one kernel, and so one factorisation.

    scikit-learn does the same, and the tests hold the two equal. It is not used here because
    importing it takes longer than a dry run.
    """
    samples = request.samples
    factor = cholesky(gram_matrix(request.hyperparameters, samples), True, check_finite=False)
    weights = cho_solve((factor, True), samples[:, TARGET], check_finite=False)
    lower = np.tri(len(samples), dtype=bool)
    return Refit(request.drone, request.serial, samples[:, STATE].copy(), weights, factor[lower])
