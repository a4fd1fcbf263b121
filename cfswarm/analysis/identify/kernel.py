"""Tuning the learner's kernel to a recorded flight, where that makes it no worse."""

from typing import NamedTuple

import numpy as np

from cfswarm.analysis.identify.recording import Recording
from cfswarm.analysis.identify.score import score_learner
from cfswarm.control.learning.fit import import_regression
from cfswarm.control.learning.messages import KERNEL_SETTINGS, TIME, VELOCITY, Hyperparameters
from cfswarm.control.learning.settings import ABLATIONS, LearnerSettings
from cfswarm.core.arrays import Floats
from cfswarm.mission.schema.airframe import Airframe

LEAST_SPAN = 10.0  # s of samples
LEAST_SPREAD = 0.25  # m/s, the RMS of the velocity about its mean
# A gentle flight makes a smoother RBF term than the default likeliest, which then predicts brisk
# flights worse, so these ranges allow none. One flight shows too little of wrong masses and of
# gusts, so the constant and the drift are not tuned.
RANGES = {
    "signal": (0.007, 0.03),
    "length": (0.8, 1.5),
    "drag": (0.01, 0.1),
    "noise": (0.001, 0.01),
}


class TunedKernel(NamedTuple):
    settings: dict[str, float]  # those that were tuned, if any
    reason: str = ""  # why none were


def likeliest_kernel(start: LearnerSettings, samples: Floats) -> dict[str, float]:
    """The settings within `RANGES` that maximise the samples' marginal likelihood."""
    names = dict(zip(Hyperparameters._fields, KERNEL_SETTINGS, strict=True))
    values = {field: getattr(start, name) for field, name in names.items()}
    values |= {field: np.clip(values[field], *limits) for field, limits in RANGES.items()}
    found = import_regression().likeliest(Hyperparameters(**values), RANGES, samples)
    return {names[field]: float(f"{getattr(found, field):.2g}") for field in RANGES}


def with_learner(airframe: Airframe, **settings: float) -> Airframe:
    return airframe.model_copy(update={"learner": airframe.learner.model_copy(update=settings)})


def tune_kernel(flight: Recording, thrust: Floats, airframe: Airframe) -> TunedKernel:
    """The likeliest kernel, unless the learner flies this very flight worse with it."""
    if airframe.learner.kind == "paper":
        return TunedKernel({}, "`kind: paper` keeps the paper's")
    if airframe.learner.kind in ABLATIONS:
        return TunedKernel({}, f"`kind: {airframe.learner.kind}` has none")
    before = score_learner(flight, thrust, airframe)
    samples = before.samples
    if not len(samples) or np.ptp(samples[:, TIME]) < LEAST_SPAN:
        return TunedKernel({}, f"that takes over {LEAST_SPAN:.0f} s of samples")
    if samples[:, VELOCITY].var(axis=0).sum() < LEAST_SPREAD**2:
        return TunedKernel({}, "the drone moves too little")
    settings = likeliest_kernel(airframe.learner, samples)
    old = before.summary()
    new = score_learner(flight, thrust, with_learner(airframe, **settings)).summary()
    if any(new[key] < old[key] for key in ("gp_coverage", "split_coverage")):
        return TunedKernel({}, "the likeliest one covers less of this flight")
    if new["learned_rms_m_s2"] > old["learned_rms_m_s2"]:
        return TunedKernel({}, "the likeliest one predicts this flight no better")
    return TunedKernel(settings)
