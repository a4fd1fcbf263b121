"""Running the flight's own learner over a recording, causally."""

from dataclasses import dataclass

import numpy as np

from cfswarm.analysis.identify.recording import Recording
from cfswarm.control.learning.learner import Learner, Refit, RefitRequest, fit
from cfswarm.core.arrays import GRAVITY, Floats
from cfswarm.core.state import PoseSample
from cfswarm.mission.schema.airframe import Airframe

VELOCITY_SPAN = 0.04  # s, of a backward difference


@dataclass(frozen=True)
class Scores:
    """One row for each sample that the learner judged, m/s^2."""

    time: Floats
    residual: Floats  # (m, 3) what thrust and gravity leave unexplained
    error: Floats  # what the learner leaves of that, out of sample
    bound: Floats  # what it had claimed

    def summary(self) -> dict[str, float]:
        return {
            "residual_rms_m_s2": float(np.sqrt(np.mean(np.sum(self.residual**2, axis=1)))),
            "learned_rms_m_s2": float(np.sqrt(np.mean(self.error**2))),
            "gp_coverage": float(np.mean(self.error <= self.bound)),
            "median_bound_m_s2": float(np.median(self.bound)),
        }


def score_learner(
    flight: Recording, thrust: Floats, airframe: Airframe, fitted: list[RefitRequest] | None = None
) -> Scores:
    """One tick a pose, with `thrust` in m/s^2. The learner's requests are added to `fitted`."""
    time, position, usable = flight.time, flight.position, flight.usable
    modelled = thrust[:, None] * flight.thrust_axis - [0.0, 0.0, GRAVITY]
    earlier = np.column_stack([np.interp(time - VELOCITY_SPAN, time, p) for p in position.T])
    velocity = (position - earlier) / VELOCITY_SPAN
    learner = Learner([airframe.learner], [airframe.mass])
    refits: list[Refit] = []
    error, bound, residual = np.empty(len(time)), np.empty(len(time)), np.empty((len(time), 3))
    for k, now in enumerate(time.tolist()):
        at = [k]
        learner.adopt(refits)
        score = learner.observe(
            now, PoseSample(time[at], position[at], modelled[at], usable[at], np.zeros(1))
        )
        learner.predict(position[at], velocity[at])
        refits = [fit(request) for request in score.requests]
        if fitted is not None:
            fitted.extend(score.requests)
        error[at], bound[at], residual[at] = score.error, score.bound, score.residual
    scored = np.isfinite(error)
    return Scores(time[scored], residual[scored], error[scored], bound[scored])
