"""Running the flight's own learner over a recording, causally."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cfswarm.analysis.identify.recording import Recording
from cfswarm.control.estimation.recorded import residuals_of
from cfswarm.control.geometry import blend
from cfswarm.control.learning.learner import Learner, Refit, fit
from cfswarm.control.learning.messages import SAMPLE_COLUMNS
from cfswarm.control.learning.regressors import Regressors
from cfswarm.control.learning.settings import as_kind
from cfswarm.control.learning.tuning import LEARNER_TUNING
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.errors import InputError
from cfswarm.core.state import PoseSample
from cfswarm.flight.user.code import InlineCode, UserCode
from cfswarm.mission.schema.airframe import Airframe

VELOCITY_SPAN = 0.04  # s, of a backward difference


@dataclass(frozen=True)
class Scores:
    """One row for each sample that the learner judged, m/s^2."""

    time: Floats
    residual: Floats  # (m, 3) what thrust and gravity leave unexplained
    error: Floats  # what the learner leaves of that, out of sample
    bound: Floats  # what it had claimed
    split_bound: Floats  # (m, 2) and of the level and the vertical part
    exceeded: Bools  # the error is outside those two
    samples: Floats  # of its last fit, as in a `RefitRequest`
    warnings: tuple[str, ...]  # about a user's regressor

    def summary(self) -> dict[str, float]:
        return {
            "residual_rms_m_s2": float(np.sqrt(np.mean(np.sum(self.residual**2, axis=1)))),
            "learned_rms_m_s2": float(np.sqrt(np.mean(self.error**2))),
            "gp_coverage": float(np.mean(self.error <= self.bound)),
            "median_bound_m_s2": float(np.median(self.bound)),
            "split_coverage": float(np.mean(~self.exceeded)),
            "median_level_bound_m_s2": float(np.median(self.split_bound[:, 0])),
            "median_vertical_bound_m_s2": float(np.median(self.split_bound[:, 1])),
        }


def score_learner(
    flight: Recording, thrust: Floats, airframe: Airframe, rival: Any = None
) -> Scores:
    """One tick a pose, with `thrust` in m/s^2. A `rival` is another kind, or a regressor."""
    # Rows of these go to the kernels, which are compiled for one layout.
    time, position, usable = flight.time.copy(), flight.position.copy(), flight.usable.copy()
    modelled = np.ascontiguousarray(thrust[:, None] * flight.thrust_axis - [0.0, 0.0, GRAVITY])
    earlier = np.column_stack([np.interp(time - VELOCITY_SPAN, time, p) for p in position.T])
    velocity = (position - earlier) / VELOCITY_SPAN
    drag = np.array(airframe.drag)[[0, 0, 1]] / airframe.mass
    regressor, settings = None if isinstance(rival, str) else rival, airframe.learner
    if rival is not None:
        settings = as_kind(settings, rival if regressor is None else "observer")
    code = InlineCode(UserCode(learner=regressor))
    learner = Learner([settings], [airframe.mass], drags=drag)
    regressors = Regressors(code.names.learner, learner, [settings], LEARNER_TUNING.regressor)
    steps = np.diff(time, prepend=time[0]).clip(max=LEARNER_TUNING.max_tick)
    observed, code.period = np.zeros_like(modelled), float(np.median(steps))
    if settings.kind == "observer":
        observed = _lagged(steps, residuals_of(time, position, modelled, usable, drag))
    warnings: dict[str, str] = {}  # by kind
    refits: list[Refit] = []
    error, bound, residual = np.empty(len(time)), np.empty(len(time)), np.empty((len(time), 3))
    split, exceeded = np.empty((len(time), 2)), np.empty(len(time), bool)
    samples, noise = np.empty((0, SAMPLE_COLUMNS)), np.zeros(1)
    for k, now in enumerate(time.tolist()):
        at = slice(k, k + 1)
        learner.adopt(refits)
        pose = PoseSample(time[at], position[at], modelled[at], usable[at], noise)
        score = learner.observe(now, pose)
        learner.predict(position[at], velocity[at])
        if regressor is None:
            learner.flown(observed[at])
        else:
            own = regressors.update(now, steps[k], observed[at], usable[at], code.collect())
            if own.faults:
                raise InputError(f"{flight.source}: at {now:.1f} s, {own.faults[0].reason}")
            code.submit(own.requests)
            warnings |= {event.kind: event.message for event in own.events}
        refits = [fit(request) for request in score.requests]
        if refits:
            samples = score.requests[0].samples
        error[at], bound[at], residual[at] = score.error, score.bound, score.residual
        split[at], exceeded[at] = score.split_bound, score.exceeded
    scored = np.isfinite(error)
    judged = time[scored], residual[scored], error[scored], bound[scored]
    return Scores(*judged, split[scored], exceeded[scored], samples, tuple(warnings.values()))


def _lagged(steps: Floats, residuals: Floats) -> Floats:
    """The plain observer's estimates. It keeps its last one where a residual is NaN."""
    estimates, tuning = np.zeros_like(residuals), LEARNER_TUNING
    for k in range(1, len(steps)):
        missed = np.nan_to_num(residuals[k] - estimates[k - 1])
        estimates[k] = estimates[k - 1] + blend(steps[k], tuning.fallback_lag) * missed
    return estimates.clip(-tuning.max_fallback, tuning.max_fallback)
