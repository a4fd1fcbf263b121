"""The baseline: the paper's step as one would first write it.

Three scikit-learn GPs queried per drone, a Python loop over pairs, and OSQP set up on each tick.
It has no estimator, supervision or relation functions, which only flatters it.
"""

import itertools

import numpy as np
import osqp
from scipy import sparse
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

SAMPLES = 300
GRAVITY = np.array([0, 0, -9.81])
L1, L2, BETA, D_MIN = 1.6, 2.0, 18.0, 0.24


class DirectStep:
    def __init__(self, count: int) -> None:
        random = np.random.default_rng(0)
        kernel = ConstantKernel(1.0) * RBF(2.0) + WhiteKernel(2.5e-4)

        def fitted() -> GaussianProcessRegressor:
            inputs, targets = random.normal(size=(SAMPLES, 6)), random.normal(0, 0.02, SAMPLES)
            return GaussianProcessRegressor(kernel, optimizer=None).fit(inputs, targets)

        self._gps = [[fitted() for _ in range(3)] for _ in range(count)]

    def query(self, position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """(drones, 3, 2): each axis's mean and standard deviation."""
        states = np.hstack([position, velocity])
        return np.array(
            [
                [np.ravel(gp.predict(state[None], return_std=True)) for gp in gps]
                for gps, state in zip(self._gps, states, strict=True)
            ]
        )

    def step(self, position: np.ndarray, velocity: np.ndarray, goal: np.ndarray) -> np.ndarray:
        count, learned = len(position), self.query(position, velocity)
        mean, bound = learned[..., 0], np.sqrt(BETA) * np.linalg.norm(learned[..., 1], axis=1)
        wanted = 2 * (goal - position) - 3 * velocity - mean - GRAVITY
        axis = wanted / np.linalg.norm(wanted, axis=1, keepdims=True)
        pairs = list(itertools.combinations(range(count), 2))
        rows, floors = np.zeros((len(pairs), count)), np.zeros(len(pairs))
        for k, (i, j) in enumerate(pairs):
            p, v = position[i] - position[j], velocity[i] - velocity[j]
            rows[k, i], rows[k, j] = 2 * p @ axis[i], -2 * p @ axis[j]
            drift = 2 * v @ v + 2 * p @ (mean[i] - mean[j]) + (L1 + L2) * 2 * p @ v
            margin = 2 * np.linalg.norm(p) * (bound[i] + bound[j])
            floors[k] = margin - drift - L1 * L2 * (p @ p - D_MIN**2)
        solver = osqp.OSQP()
        solver.setup(
            sparse.identity(count, format="csc"),
            -np.linalg.norm(wanted, axis=1),
            sparse.csc_matrix(np.vstack([rows, np.eye(count)])),
            np.append(floors, np.zeros(count)),
            np.append(np.full(len(pairs), np.inf), np.full(count, 21.5)),
            verbose=False,
        )
        return solver.solve(raise_error=False).x
