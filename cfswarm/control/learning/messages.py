"""What passes between the learner and whoever runs its fits. Per unit mass, world frame."""

from dataclasses import dataclass
from typing import NamedTuple

from cfswarm.core.arrays import Floats

# Columns of `RefitRequest.samples`.
STATE = slice(0, 6)  # position, m, and velocity, m/s
VELOCITY = slice(3, 6)
TIME = 6  # s
INPUTS = slice(0, 7)  # of the kernel
TARGET = slice(7, 10)  # m/s^2 beyond the prior mean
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


# The setting behind each of those.
KERNEL_SETTINGS = (
    "signal_variance",
    "length_scale",
    "offset_variance",
    "drag_variance",
    "drift_variance",
    "drift_time",
    "noise_level",
)


@dataclass(frozen=True, eq=False)
class RefitRequest:
    drone: int
    serial: int
    hyperparameters: Hyperparameters
    samples: Floats  # (m, SAMPLE_COLUMNS), oldest first
    stride: int = 1  # the deviation goes by the newest sample, and every so manyth before it


@dataclass(frozen=True, eq=False)
class Refit:
    drone: int
    serial: int
    states: Floats  # (m, 6) the training inputs
    weights: Floats  # (m, 3) K^-1 y
    factor: Floats  # the lower Cholesky factor of K, row after row, for the deviation's samples
