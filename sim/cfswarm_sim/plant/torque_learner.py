"""The paper's onboard GP of the unknown torque, over the whole state (p, v, R, Omega).

The paper states one set of hyperparameters, for the force. The torque takes the same, in N m.
"""

from collections import deque

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Record

_LENGTH_SCALE = 2.0
_NOISE = 2.5e-4  # with a signal variance of 1
_UPDATE_PERIOD = 0.5  # s
_MIN_SAMPLES, _MAX_SAMPLES = 18, 300
_STEP = 0.01  # s, the paper's, at which it samples and predicts
_SLACK = 1e-6  # s
_STATE_FIELDS = ["x", "y", "z", "vx", "vy", "vz", "wx", "wy", "wz", "qx", "qy", "qz", "qw"]


def _covariance(a: Floats, b: Floats) -> Floats:
    return np.exp(cdist(a, b, "sqeuclidean") * (-0.5 / _LENGTH_SCALE**2))


def _state(d: Record) -> list[float]:
    *motion, x, y, z, w = d[_STATE_FIELDS].item()
    return [
        *motion,
        *(1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        *(2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        *(2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    ]


class TorqueLearner:
    """One vehicle's. The three axes have one kernel, and so one factorisation."""

    def __init__(self, drone: Record) -> None:
        self._drone = drone
        self.states: deque[list[float]] = deque(maxlen=_MAX_SAMPLES)
        self.torques: deque[list[float]] = deque(maxlen=_MAX_SAMPLES)
        self._inputs, self._weights = np.zeros((0, 18)), np.zeros((0, 3))
        self._stepped = self._fitted = -np.inf

    def update(self, time: float) -> None:
        """Sample, refit if that is due, and set the torque that the attitude loop cancels."""
        d = self._drone
        if d["on_floor"] or time < self._stepped + _STEP - _SLACK:
            return
        self._stepped, state = time, _state(d)
        self.states.append(state)
        # With the paper's perfect state, this is what J Omega' + Omega x J Omega - tau comes to.
        self.torques.append(d["unknown_torque"].tolist())
        if time >= self._fitted + _UPDATE_PERIOD - _SLACK and len(self.states) >= _MIN_SAMPLES:
            self._fitted = time
            self.fit()
        d["learned_torque"] = self.mean(np.array([state]))[0]

    def fit(self) -> None:
        self._inputs = np.array(self.states)
        gram = _covariance(self._inputs, self._inputs) + _NOISE * np.eye(len(self._inputs))
        self._weights = cho_solve(cho_factor(gram), np.array(self.torques))

    def mean(self, states: Floats) -> Floats:
        """N m, for rows of position, velocity, body rates and the nine entries of R."""
        return _covariance(states, self._inputs) @ self._weights
