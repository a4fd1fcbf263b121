"""The learner's kernel for scikit-learn, which fits the GPs and tunes that kernel."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel

from cfswarm.control.learning.messages import (
    EXTRA_NOISE,
    INPUTS,
    STATE,
    TARGET,
    TIME,
    VELOCITY,
    Hyperparameters,
)
from cfswarm.core.arrays import Floats

Ranges = Mapping[str, tuple[float, float]]  # the least and the most, by field of `Hyperparameters`


class DisturbanceKernel(Kernel):
    """The kernel that `Hyperparameters` states, over rows of position, velocity and time.

    An optimiser may move the values that are `free`.
    """

    def __init__(self, values: Hyperparameters, free: Ranges) -> None:
        self.values, self.free = values, free

    def __sklearn_clone__(self) -> "DisturbanceKernel":
        return DisturbanceKernel(self.values, self.free)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [Hyperparameter(name, "numeric", limits) for name, limits in self.free.items()]

    @property
    def theta(self) -> Floats:
        return np.log([getattr(self.values, name) for name in self.free])

    @theta.setter
    def theta(self, logs: Floats) -> None:
        moved = zip(self.free, np.exp(logs).tolist(), strict=True)
        self.values = self.values._replace(**dict(moved))

    def __call__(self, X: Floats, Y: Floats | None = None, eval_gradient: bool = False) -> Any:
        values, other = self.values, X if Y is None else Y
        gram = cdist(X[:, STATE], other[:, STATE], "sqeuclidean")
        gram *= -0.5 / values.length**2
        exponent = gram.copy() if eval_gradient else gram
        np.exp(gram, out=gram)
        gram *= values.signal
        drag = (values.drag * X[:, VELOCITY]) @ other[:, VELOCITY].T
        drift = cdist(X[:, TIME, None], other[:, TIME, None], "cityblock")
        drift *= -1 / values.drift_time
        np.exp(drift, out=drift)
        drift *= values.drift
        if eval_gradient:  # by the logarithm of each value
            slopes = {"signal": gram, "length": -2 * exponent * gram, "drag": drag, "drift": drift}
            slopes["noise"] = values.noise * np.eye(len(X))
            gradient = np.dstack([slopes[name] for name in self.free])
        gram += values.offset
        gram += drag
        gram += drift
        if Y is None:
            gram[np.diag_indices_from(gram)] += values.noise
        return (gram, gradient) if eval_gradient else gram

    def diag(self, X: Floats) -> Floats:
        values = self.values
        steady = values.signal + values.offset + values.drift + values.noise
        return steady + values.drag * np.square(X[:, VELOCITY]).sum(axis=1)

    def is_stationary(self) -> bool:
        return False

    def __repr__(self) -> str:
        return repr(self.values)


class _FixedRegressor(GaussianProcessRegressor):
    def log_marginal_likelihood(self, theta: Any = None, **options: Any) -> float:
        """`fit` asks for this even with no optimiser, which would factorise K a second time."""
        return np.nan


def regress(values: Hyperparameters, samples: Floats) -> GaussianProcessRegressor:
    """The GP of these samples, for all three axes."""
    kernel, noise = DisturbanceKernel(values, {}), samples[:, EXTRA_NOISE]
    model = _FixedRegressor(kernel, alpha=noise, optimizer=None, copy_X_train=False)
    with config_context(assume_finite=True, skip_parameter_validation=True):
        return model.fit(samples[:, INPUTS], samples[:, TARGET])


def likeliest(start: Hyperparameters, free: Ranges, samples: Floats) -> Hyperparameters:
    """The values within `free` that maximise the marginal likelihood of the samples."""
    model = GaussianProcessRegressor(DisturbanceKernel(start, free), alpha=samples[:, EXTRA_NOISE])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a value may well end at its limit
        return model.fit(samples[:, INPUTS], samples[:, TARGET]).kernel_.values
