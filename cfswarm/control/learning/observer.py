"""The disturbance that the controller cancels: the learner's mean wherever it can learn.

The learner needs samples, and takes none near the floor. There, and until it has some, the Kalman
filter's quick estimate fills in.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import blend, clamp
from cfswarm.control.learning.learner import Learner, Refit, Validation
from cfswarm.control.learning.settings import LearnerSettings
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.state import COASTING_AGE, Feedback, State

_FILL_LAG = 0.3  # s
_LARGEST_FILL = 3.0  # m/s^2


class Disturbance(NamedTuple):
    mean: Floats  # (n, 3) m/s^2
    bound: Floats  # (n,) m/s^2
    learned: Bools  # (n,) the learner has begun
    validation: Validation


@kernel
def _fill_in(
    fill: Floats,
    handover: Floats,
    mean: Floats,
    ready: Bools,
    learning: Bools,
    steered: Bools,
    airborne: Bools,
    posterior: Records,
    residual: Floats,
    pose_age: Floats,
    dt: float,
) -> None:
    """Move `fill` on by one tick, and add it to `mean`."""
    for i in range(len(fill)):
        if posterior[i].specific_thrust == 0 or (ready[i] and learning[i]):
            for k in range(3):
                fill[i, k] *= (
                    1 - blend(dt, handover[i]) if posterior[i].specific_thrust > 0 else 0.0
                )
        elif steered[i] and pose_age[i] <= COASTING_AGE:
            # Until the learner begins, the estimator's thrust gain takes up the vertical part.
            in_gain = not ready[i] and not learning[i]
            for k in range(0 if airborne[i] else 2, 3):
                target = posterior[i].drag[k] if k == 2 and in_gain else residual[i, k]
                gap = target - mean[i, k] - fill[i, k]
                moved = fill[i, k] + blend(dt, _FILL_LAG) * gap
                fill[i, k] = clamp(moved, -_LARGEST_FILL, _LARGEST_FILL)
        for k in range(3):
            mean[i, k] += fill[i, k]


class DisturbanceObserver:
    def __init__(self, settings: Sequence[LearnerSettings], masses: Sequence[float]) -> None:
        self.learner = Learner(settings, masses)
        self._fill = np.zeros((len(settings), 3))
        # The fill gives way as quickly as the learner's mean sets in: the paper's at once.
        self._handover = np.array([(each.kind != "paper") * _FILL_LAG / 2 for each in settings])

    def update(self, state: State, previous: Feedback, refits: Sequence[Refit]) -> Disturbance:
        self.learner.adopt(refits)
        validation = self.learner.observe(state.time, state.sample)
        blowing = previous.powered & state.airborne
        self.learner.downwash.sense(
            state.time + state.delay, state.at_actuation, state.axis, blowing
        )
        learned = self.learner.predict(state.at_actuation.position, state.at_actuation.velocity)
        _fill_in(
            self._fill,
            self._handover,
            learned.mean,
            learned.ready,
            state.sample.usable,
            previous.steered,
            state.airborne,
            state.at_capture,
            state.residual,
            state.pose_age,
            state.dt,
        )
        return Disturbance(learned.mean, learned.bound, learned.ready, validation)
