"""What passes between the learner and whoever runs its fits. Per unit mass, world frame."""

from dataclasses import dataclass
from typing import NamedTuple

from cfswarm.core.arrays import Floats

# Columns of `RefitRequest.samples`.
STATE = slice(0, 6)  # position, m, and velocity, m/s
VELOCITY = slice(3, 6)
TIME = 6  # s
TARGET = slice(7, 10)  # m/s^2
EXTRA_NOISE = 10  # variance of this sample beyond the noise level
SAMPLE_COLUMNS = 11


class Hyperparameters(NamedTuple):
    """k = signal RBF(x, x'; length) + offset + drag v.v' + drift exp(-|t - t'| / drift_time)."""

    signal: float
    length: float
    offset: float
    drag: float
    drift: float
    drift_time: float
    noise: float


@dataclass(frozen=True, eq=False)
class RefitRequest:
    drone: int
    serial: int
    hyperparameters: Hyperparameters
    samples: Floats  # (m, SAMPLE_COLUMNS)


@dataclass(frozen=True, eq=False)
class Refit:
    drone: int
    serial: int
    states: Floats  # (m, 6) the training inputs
    weights: Floats  # (m, 3) K^-1 y
    factor: Floats  # (m (m + 1) / 2,) the lower Cholesky factor of K, row after row
