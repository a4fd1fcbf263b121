"""What passes between the step and a user's regressors. Per unit mass, world frame.

A state is a position, m, and a velocity, m/s.
"""

from dataclasses import dataclass, field

import numpy as np

from cfswarm.core.arrays import Floats, Ints


@dataclass(frozen=True)
class TrainingSet:
    drone: int
    states: Floats  # (m, 6), oldest first
    disturbances: Floats  # (m, 3) m/s^2
    first: bool  # since the drone was reset, so that it needs a new clone


@dataclass(frozen=True)
class RegressionRequest:
    fits: tuple[TrainingSet, ...]  # to be made first
    drones: Ints  # (k,) whose local models are wanted
    states: Floats  # (k, 6) about which
    steps: Floats  # (6,) each way, over which the slopes are taken


@dataclass(frozen=True)
class Regression:
    """A local model of each drone's regressor: `value + (state - the requested one) @ slope`."""

    drones: Ints = field(default_factory=lambda: np.empty(0, int))  # (k,) those that have one
    value: Floats = field(default_factory=lambda: np.empty(0))  # (k, 3) m/s^2
    slope: Floats = field(default_factory=lambda: np.empty(0))  # (k, 6, 3)
    waiting: str = ""  # why another has too few samples yet
    failure: str = ""
