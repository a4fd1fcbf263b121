"""Fitting one drone's GP with scikit-learn: the slow part, which runs off the tick."""

import numpy as np
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Kernel

from cfswarm.control.learning.messages import (
    EXTRA_NOISE,
    STATE,
    TARGET,
    TIME,
    Hyperparameters,
    Refit,
    RefitRequest,
)
from cfswarm.core.arrays import Floats


class DisturbanceKernel(Kernel):
    """`Hyperparameters`' kernel over rows of position, velocity and time, with white noise.

    scikit-learn's own kernels cannot be limited to some of the columns.
    """

    def __init__(self, values: Hyperparameters) -> None:
        self.values = values

    def __call__(self, X: Floats, Y: Floats | None = None, eval_gradient: bool = False) -> Floats:
        if eval_gradient:
            raise ValueError("the hyperparameters are fixed")
        values, other = self.values, X if Y is None else Y
        gram = cdist(X[:, STATE], other[:, STATE], "sqeuclidean")
        gram *= -0.5 / values.length**2
        np.exp(gram, out=gram)
        gram *= values.signal
        gram += values.offset
        if values.drag:
            gram += (values.drag * X[:, 3:6]) @ other[:, 3:6].T
        if values.drift:
            drift = np.subtract.outer(X[:, TIME], other[:, TIME])
            np.abs(drift, out=drift)
            drift *= -1 / values.drift_time
            np.exp(drift, out=drift)
            drift *= values.drift
            gram += drift
        if Y is None:
            gram[np.diag_indices_from(gram)] += values.noise
        return gram

    def diag(self, X: Floats) -> Floats:
        values = self.values
        constant = values.signal + values.offset + values.drift + values.noise
        return constant + values.drag * np.sum(X[:, 3:6] ** 2, axis=1)

    def is_stationary(self) -> bool:
        return not self.values.drag

    def __sklearn_clone__(self) -> "DisturbanceKernel":
        return self  # immutable, and cloning by introspection costs more than a small fit

    @property
    def theta(self) -> Floats:
        return np.empty(0)


def regressor(request: RefitRequest) -> GaussianProcessRegressor:
    """The three axes as one regressor: they have one kernel, and so one factorisation."""
    samples = request.samples
    model = GaussianProcessRegressor(
        DisturbanceKernel(request.hyperparameters), alpha=samples[:, EXTRA_NOISE], optimizer=None
    )
    # The regressor would factorise a second time, only to report this.
    model.log_marginal_likelihood = lambda *_, **__: np.nan
    with config_context(assume_finite=True, skip_parameter_validation=True):
        model.fit(samples[:, : TIME + 1], samples[:, TARGET])
    del model.log_marginal_likelihood
    return model


def fit(request: RefitRequest) -> Refit:
    model = regressor(request)
    lower = np.tri(len(request.samples), dtype=bool)
    states = request.samples[:, STATE].copy()
    return Refit(request.drone, request.serial, states, model.alpha_, model.L_[lower])
