"""Running the flight's own learner over a recording, causally."""

from dataclasses import dataclass

import numpy as np

from cfswarm.analysis.identify.recording import Recording
from cfswarm.control.learning.learner import Learner, Refit, fit
from cfswarm.control.learning.messages import SAMPLE_COLUMNS
from cfswarm.core.arrays import GRAVITY, Bools, Floats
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
    split_bound: Floats  # (m, 2) and of the level and the vertical part
    exceeded: Bools  # the error is outside those two
    samples: Floats  # of its last fit, as in a `RefitRequest`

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


def score_learner(flight: Recording, thrust: Floats, airframe: Airframe) -> Scores:
    """One tick a pose, with `thrust` in m/s^2."""
    # Rows of these go to the kernels, which are compiled for one layout.
    time, position, usable = flight.time.copy(), flight.position.copy(), flight.usable.copy()
    modelled = np.ascontiguousarray(thrust[:, None] * flight.thrust_axis - [0.0, 0.0, GRAVITY])
    earlier = np.column_stack([np.interp(time - VELOCITY_SPAN, time, p) for p in position.T])
    velocity = (position - earlier) / VELOCITY_SPAN
    drag = np.array(airframe.drag)[[0, 0, 1]] / airframe.mass
    learner = Learner([airframe.learner], [airframe.mass], drags=drag)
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
        refits = [fit(request) for request in score.requests]
        if refits:
            samples = score.requests[0].samples
        error[at], bound[at], residual[at] = score.error, score.bound, score.residual
        split[at], exceeded[at] = score.split_bound, score.exceeded
    scored = np.isfinite(error)
    judged = time[scored], residual[scored], error[scored], bound[scored]
    return Scores(*judged, split[scored], exceeded[scored], samples)
