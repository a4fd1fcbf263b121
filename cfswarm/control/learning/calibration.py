"""The learner's work on one tick, compiled: score, calibrate, keep samples, predict.

A sample is judged by what was known before its window began: the GP in force (which is fitted
only to older windows), and the bias term and the bound of that moment.
"""

import math

import numpy as np

from cfswarm.control.geometry import clamp, copy_to, dot, minus, norm, plus, row, set_row
from cfswarm.control.learning import downwash
from cfswarm.control.learning.downwash import PREDICTIONS
from cfswarm.control.learning.gp import confidence_bound, mean_at, std_at
from cfswarm.control.learning.messages import EXTRA_NOISE, SAMPLE_COLUMNS, TARGET, TIME
from cfswarm.control.learning.settings import MAX_SAMPLES
from cfswarm.control.learning.tuning import BoundTuning, LearnerTuning
from cfswarm.control.learning.window import SLACK, WINDOW, slide
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.state import PoseSample
from cfswarm.core.tuning import Packed

KEPT = MAX_SAMPLES + 64  # samples, with room for those that are too new to be fitted
_FIRST_TARGET = TARGET.start

LEARNER = np.dtype(
    [
        # Settings, per unit mass.
        ("calibrated", "?"),
        ("sample_period", "f8"),
        ("std_floor", "f8"),
        ("beta", "f8"),
        ("prior_bound", "f8"),
        ("follow_time", "f8"),
        ("error_gain", "f8"),
        ("max_bound", "f8"),
        # State.
        ("window", WINDOW),
        ("first_score", "f8"),  # s
        ("scored_at", "f8"),  # s, by the poses' stamps
        ("sample_age", "f8"),  # s since the last sample
        ("scores", "i8"),
        ("bias", "f8", (3,)),  # what a calibrated GP has missed lately, m/s^2
        ("mean_error", "f8"),  # m/s^2, the recent average
        ("peak_error", "f8"),  # m/s^2, the largest recent error, fading
        ("std", "f8"),
        ("std_due", "f8"),  # s until `std` is refreshed
        ("state", "f8", (6,)),  # the last one that was asked about
        ("mean", "f8", (3,)),  # scratch
        # Rings: the prediction as it stood after each score, and the samples for the GP.
        ("past_time", "f8", (PREDICTIONS,)),
        ("past_bias", "f8", (PREDICTIONS, 3)),
        ("past_bound", "f8", (PREDICTIONS,)),
        ("kept", "i8"),
        ("keep_at", "f8"),
        ("samples", "f8", (KEPT, SAMPLE_COLUMNS)),
    ],
    align=True,
)

# Each drone's `LEARNER`, `GP` and `WAKE`, the swarm's `WEIGHTS`, and the tuning. No two can be
# swapped, as their types differ. A plain tuple is quicker to hand to a kernel than a named one.
Models = tuple[Records, Records, Records, Records, Packed[LearnerTuning]]


@jitable
def _paper_bound(learner: Record, gp: Record, state: Floats) -> float:
    if gp.count == 0:
        return learner.prior_bound
    return confidence_bound(learner.beta, max(std_at(gp, state), learner.std_floor))


@jitable
def _calibrated_bound(learner: Record, tuning: BoundTuning) -> float:
    if learner.scores == 0:
        return learner.prior_bound
    bound = confidence_bound(learner.beta, max(learner.std, learner.std_floor))
    bound += learner.error_gain * learner.mean_error
    bound = max(bound, tuning.peak_gain * learner.peak_error)
    # The prior bound gives way after the first samples, and returns when samples stop.
    young = 1.0 - (learner.scored_at - learner.first_score - tuning.settling) / tuning.prior_fade
    stale = (learner.sample_age - tuning.grace) / tuning.prior_fade
    prior_share = clamp(max(young, stale), 0.0, 1.0)
    return min(bound + prior_share * max(learner.prior_bound - bound, 0.0), learner.max_bound)


@jitable
def _with_wake(learner: Record, bound: float, wake_std: float) -> float:
    return min(bound + math.sqrt(learner.beta) * wake_std, learner.max_bound)


@jitable
def _prediction_before(learner: Record, time: float) -> int:
    """The slot of the newest prediction made by `time`, or -1."""
    for back in range(1, min(learner.scores, PREDICTIONS) + 1):
        slot = (learner.scores - back) % PREDICTIONS
        if learner.past_time[slot] <= time + SLACK:
            return slot
    return -1


@jitable
def _calibrate(learner: Record, dt: float, error: float, tuning: BoundTuning) -> float:
    """Move the bias term and the error statistics by one sample, and return the term's gain."""
    stamp = learner.window.sampled_at
    if learner.scores == 0:
        learner.first_score = stamp
    settled = stamp - learner.first_score - tuning.settling
    if settled > 0:
        usual = min(error, tuning.error_ratio * learner.mean_error + tuning.error_step)
        memory = min(settled + dt, tuning.error_memory)
        learner.mean_error += (usual - learner.mean_error) * dt / memory
        faded = learner.peak_error * math.exp(-dt / tuning.peak_memory)
        learner.peak_error = max(min(error, learner.max_bound), faded)

    missed = minus(minus(learner.window.target, learner.mean), learner.bias)
    # A wild sample moves the mean no faster than one at the cap would.
    gain = -math.expm1(-dt / learner.follow_time) / max(norm(missed) / learner.max_bound, 1.0)
    for axis in range(3):
        learner.bias[axis] += gain * missed[axis]
    return gain


@jitable
def _keep(learner: Record, extra_noise: float) -> None:
    """Store the window's sample for the GP's next fit."""
    window, kept = learner.window, learner.samples[learner.kept % KEPT]
    copy_to(kept[: len(window.state)], window.state)
    copy_to(kept[_FIRST_TARGET : _FIRST_TARGET + 3], window.target)
    kept[TIME], kept[EXTRA_NOISE] = window.sampled_at, extra_noise
    learner.kept += 1
    earliest = window.sampled_at - learner.sample_period / 2
    learner.keep_at = max(learner.keep_at, earliest) + learner.sample_period


@jitable
def _score(models: Models, i: int) -> tuple[float, float]:
    """Judge drone i's sample, then learn from it. Returns its error and the bound predicted."""
    learners, gps, wakes, shared, packed = models
    learner, gp, wake, weights, tuning = learners[i], gps[i], wakes[i], shared[0], packed[0]
    window, stamp, start = learner.window, learner.window.sampled_at, learner.window.stamp[0]
    mean_at(gp, window.state, learner.mean)
    slot = _prediction_before(learner, start) if learner.calibrated else -1
    downwash.sample_features(wake, start, stamp)
    absorbed = wake.past_absorbed[slot]
    wake_mean, wake_std = downwash.residual_wake(wake, weights, wake.sampled, absorbed, tuning.wake)
    bias = row(learner.past_bias, slot) if slot >= 0 else (0.0, 0.0, 0.0)
    missed = minus(minus(window.target, learner.mean), bias)  # with no knowledge of the neighbours
    square = dot(missed, missed)
    error = math.sqrt(max(square - missed[2] ** 2, 0.0) + (missed[2] - wake_mean) ** 2)
    if learner.calibrated:
        bound = learner.past_bound[slot] if slot >= 0 else learner.prior_bound
        bound = _with_wake(learner, bound, wake_std)
        dt = min(stamp - learner.scored_at, tuning.max_tick)
        if slot >= 0 and error < learner.max_bound:
            downwash.take_evidence(wake, weights, missed[2], dt / (stamp - start), tuning.wake)
        gain = _calibrate(learner, dt, error, tuning.bound)
        downwash.absorb(wake, gain, learner.scores % PREDICTIONS, dt, tuning.wake)
    else:
        bound = _paper_bound(learner, gp, window.state)
    if stamp >= learner.keep_at - SLACK and norm(window.target) < tuning.max_sample:
        # A calibrated GP trusts a sample less the further it was from the prediction.
        _keep(learner, square / 3 if learner.calibrated else 0.0)

    slot = learner.scores % PREDICTIONS
    learner.scores += 1
    learner.scored_at, learner.past_time[slot], learner.sample_age = stamp, stamp, 0.0
    learner.past_bound[slot] = _calibrated_bound(learner, tuning.bound)
    set_row(learner.past_bias, slot, learner.bias)
    return error, bound


@kernel
def learn(models: Models, sample: PoseSample, dt: float) -> tuple[Floats, Floats, Floats]:
    """Score each new sample: its error, the bound that was predicted, and the sample itself."""
    learners, _, _, _, packed = models
    count = len(learners)
    error, bound, residual = np.empty(count), np.empty(count), np.empty((count, 3))
    for i, learner in enumerate(learners):
        learner.sample_age += dt
        learner.std_due -= dt
        fresh = slide(learner.window, sample, i, packed[0].window)
        error[i], bound[i] = _score(models, i) if fresh else (np.nan, np.nan)
        for axis in range(3):
            residual[i, axis] = learner.window.target[axis] if fresh else np.nan
    return error, bound, residual


@kernel
def predict(models: Models, position: Floats, velocity: Floats) -> tuple[Floats, Floats, Bools]:
    """The mean, the bound on its error, and whether anything has been learned yet."""
    learners, gps, wakes, shared, packed = models
    count, weights, tuning = len(learners), shared[0], packed[0]
    mean, bound, ready = np.empty((count, 3)), np.empty(count), np.empty(count, np.bool_)
    for i in range(count):
        learner, gp = learners[i], gps[i]
        if math.isfinite(dot(row(position, i), row(velocity, i))):  # else the last state stands in
            copy_to(learner.state, (*row(position, i), *row(velocity, i)))
        mean_at(gp, learner.state, learner.mean)
        set_row(mean, i, plus(learner.mean, learner.bias))
        if not learner.calibrated:
            bound[i], ready[i] = _paper_bound(learner, gp, learner.state), gp.count > 0
            continue
        if learner.std_due <= 0:
            learner.std_due %= tuning.bound.std_period
            learner.std = std_at(gp, learner.state) if gp.count else tuning.bound.unfitted_std
        wake_mean, wake_std = downwash.residual_wake_now(wakes[i], weights, tuning.wake)
        mean[i, 2] += wake_mean
        bound[i] = _with_wake(learner, _calibrated_bound(learner, tuning.bound), wake_std)
        ready[i] = learner.scores > 0
    return mean, bound, ready


@kernel
def shift_bias_term(models: Models, drone: int, sign: float) -> None:
    """Add the GP's present mean to the bias term, or take it out: a refit then makes no jump."""
    learners, gps, _, _, _ = models
    learner = learners[drone]
    if learner.calibrated:
        mean_at(gps[drone], learner.state, learner.mean)
        for axis in range(3):
            learner.bias[axis] += sign * learner.mean[axis]
            for slot in range(PREDICTIONS):
                learner.past_bias[slot, axis] += sign * learner.mean[axis]
