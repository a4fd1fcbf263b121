"""The disturbance that the controller cancels: the learner's mean wherever it can learn.

The learner needs samples, and takes none near the floor. There, and until it has some, a fallback
estimate follows the Kalman filter's residual. That estimate is also the plain observer: with
`kind: observer` it never gives way, and a user's regressor is flown within reach of it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfswarm.control.geometry import blend, clamp
from cfswarm.control.learning.learner import Learner, Refit, Validation
from cfswarm.control.learning.regression_messages import Regression
from cfswarm.control.learning.regressors import Regressors
from cfswarm.control.learning.settings import LearnerSettings, as_kind
from cfswarm.control.learning.tuning import LEARNER_TUNING, LearnerTuning
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.events import Event, FaultReport
from cfswarm.core.state import COASTING_AGE, Feedback, State
from cfswarm.core.tuning import Packed, packed

_FALLBACK = np.dtype(
    [
        ("estimate", "f8", 3),  # m/s^2
        ("fade", "f8"),  # s in which it gives way
        ("stays", "?"),  # it does not
        ("unused", "?"),
    ],
    align=True,
)


class Disturbance(NamedTuple):
    mean: Floats  # (n, 3) m/s^2
    bound: Floats  # (n,) m/s^2, on the norm of the mean's error
    learned: Bools  # (n,) the learner has begun
    validation: Validation
    split: Floats | None = None  # `split_bound`, from a learner that keeps the two parts apart
    code_requests: Sequence[object] = ()  # to a user's regressors
    events: Sequence[Event] = ()
    faults: Sequence[FaultReport] = ()

    @property
    def split_bound(self) -> Floats:
        """(n, 2) m/s^2, on the level part of the mean's error and on the vertical part."""
        return np.column_stack([self.bound, self.bound]) if self.split is None else self.split


@kernel
def _add_fallback(
    fallbacks: Records,
    at_capture: Records,
    packed: Packed[LearnerTuning],
    dt: float,
    mean: Floats,
    residual: Floats,
    ready: Bools,
    usable: Bools,
    steered: Bools,
    pose_age: Floats,
    airborne: Bools,
) -> None:
    """Move each fallback estimate on by one tick, and add it to the learned mean."""
    for i, fallback in enumerate(fallbacks):
        estimate, posterior, tuning = fallback.estimate, at_capture[i], packed[0]
        if fallback.unused:
            continue
        if posterior.specific_thrust == 0 or (ready[i] and usable[i] and not fallback.stays):
            for k in range(3):
                estimate[k] *= 1 - blend(dt, fallback.fade) if posterior.specific_thrust > 0 else 0
        elif steered[i] and pose_age[i] <= COASTING_AGE:
            # Until the learner begins, the estimator's thrust gain takes up the vertical part.
            in_gain = not ready[i] and not usable[i]
            for k in range(0 if airborne[i] else 2, 3):
                target = posterior.drag[k] if k == 2 and in_gain else residual[i, k]
                step = blend(dt, tuning.fallback_lag) * (target - mean[i, k] - estimate[k])
                estimate[k] = clamp(estimate[k] + step, -tuning.max_fallback, tuning.max_fallback)
        for k in range(3):
            # The learner has had samples of a false track, and the estimator has undone them.
            mean[i, k] = residual[i, k] if posterior.track else mean[i, k] + estimate[k]


class DisturbanceObserver:
    def __init__(
        self,
        settings: Sequence[LearnerSettings],
        masses: Sequence[float],
        tuning: LearnerTuning = LEARNER_TUNING,
        drags: ArrayLike = 0.0,
        regressor: str = "",
    ) -> None:
        """A user's `regressor`, given by its name, takes the place of every kind of learner."""
        if regressor:
            settings = [as_kind(each, "observer") for each in settings]
        self.learner, self._tuning = Learner(settings, masses, tuning, drags), packed(tuning)
        self._fallbacks = np.zeros(len(settings), _FALLBACK)
        # The paper's mean sets in at once, with its first fit.
        self._fallbacks["fade"] = [tuning.fallback_fade * (s.kind != "paper") for s in settings]
        self._fallbacks["stays"] = [each.kind == "observer" for each in settings]
        self._fallbacks["unused"] = [each.kind == "none" for each in settings]
        self._any_given = bool(self.learner.given.any())
        self._regressors = None
        if regressor:
            self._regressors = Regressors(regressor, self.learner, settings, tuning.regressor)

    def reset(self, drones: Bools) -> None:
        """Forget what these drones learned. A refit that is still on its way is ignored."""
        self.learner.reset(drones)
        self._fallbacks["estimate"][drones] = 0.0
        if self._regressors:
            self._regressors.reset(drones)

    def update(
        self,
        state: State,
        previous: Feedback,
        refits: Sequence[Refit],
        regressions: Sequence[Regression] = (),
    ) -> Disturbance:
        learner, at, sample = self.learner, state.at_actuation, state.sample
        learner.adopt(refits)
        validation = learner.observe(state.time, sample)
        blowing = previous.life.powered & state.airborne
        learner.downwash.sense(state.time + state.delay, at, state.axis, blowing)
        learned = learner.predict(at.position, at.velocity)
        # By keyword, since a swap would compile, and `State` is slow to hand over whole.
        _add_fallback(
            self._fallbacks,
            state.at_capture,
            self._tuning,
            state.dt,
            mean=learned.mean,
            residual=state.residual,
            ready=learned.ready,
            usable=sample.usable,
            steered=previous.life.steered,
            pose_age=state.pose_age,
            airborne=state.airborne,
        )
        known = learned.bound, learned.ready, validation, learned.split_bound
        if self._regressors:
            own = self._regressors.update(
                state.time, state.dt, learned.mean, sample.usable, regressions
            )
            return Disturbance(own.mean, *known, own.requests, own.events, own.faults)
        if self._any_given:
            learner.flown(learned.mean)
        return Disturbance(learned.mean, *known)
