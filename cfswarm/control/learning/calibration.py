"""The learner's work on one tick, compiled: score, calibrate, keep samples, predict.

A sample is judged by what was known before its window began: the GP in force (which is fitted
only to older windows), and the bias term and the bound of that moment.

A learner without a GP is `given` its mean. Its bias term and its wake then follow what that mean
misses, and are added to the bounds instead of the mean. So a steady error counts once, and only
what varies counts `error_gain` times.
"""

import math

import numpy as np

from cfswarm.control.geometry import (
    Vector,
    clamp,
    copy_to,
    dot,
    minus,
    norm,
    plus,
    row,
    scaled,
    set_row,
)
from cfswarm.control.learning import downwash
from cfswarm.control.learning.downwash import PREDICTIONS
from cfswarm.control.learning.gp import confidence_bound, mean_at, slope_at, std_at
from cfswarm.control.learning.messages import EXTRA_NOISE, SAMPLE_COLUMNS, TARGET, TIME
from cfswarm.control.learning.settings import MAX_SAMPLES
from cfswarm.control.learning.tuning import BoundTuning, LearnerTuning
from cfswarm.control.learning.window import SLACK, STAMP, WINDOW, slide
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.state import PoseSample
from cfswarm.core.tuning import Packed

KEPT = MAX_SAMPLES + 64  # samples, with room for those that are too new to be fitted
_FIRST_TARGET = TARGET.start
# Errors and bounds come in threes: of the whole vector, of its level part and of its vertical part.
_NORM, _LEVEL, _VERTICAL = range(3)

LEARNER = np.dtype(
    [
        # Settings, per unit mass.
        ("calibrated", "?"),  # its bounds come from its errors
        ("given", "?"),  # it has no GP, and is told the mean that is `flown`
        ("sample_period", "f8"),
        ("std_floor", "f8"),
        ("beta", "f8"),
        ("prior_bound", "f8"),
        ("follow_time", "f8"),
        ("error_gain", "f8"),
        ("max_bound", "f8"),
        ("drag", "f8", (3,)),  # 1/s: the prior mean is -drag v
        # State.
        ("first_score", "f8"),  # s
        ("scored_at", "f8"),  # s, by the poses' stamps
        ("sample_age", "f8"),  # s since the last sample
        ("scores", "i8"),
        ("bias", "f8", (3,)),  # what a calibrated GP has missed lately, m/s^2
        ("flown", "f8", (3,)),  # m/s^2
        ("forecast", "?"),  # that mean comes from a fit to older samples, not from recent poses
        ("mean_error", "f8", (3,)),  # m/s^2, the recent average
        ("peak_error", "f8", (3,)),  # m/s^2, the largest recent error, fading
        ("std", "f8"),
        ("std_due", "f8"),  # s until `std` and the tangent are refreshed
        # The GP's tangent, which saves reading all its samples on every tick.
        ("anchor", "f8", (6,)),
        ("value", "f8", (3,)),
        ("slope", "f8", (6, 3)),
        ("reach", "f8"),  # squared distance from the anchor within which it holds; 0 without one
        ("state", "f8", (6,)),  # the last one that was asked about
        ("mean", "f8", (3,)),  # scratch
        ("parts", "f8", (4,)),  # the newest level and vertical error, and their bounds
        ("kept", "i8"),
        ("keep_at", "f8"),
        ("window", WINDOW),
        # Rings: the prediction as it stood after each score, and the samples for the GP.
        ("past_time", "f8", (PREDICTIONS,)),
        ("past_bias", "f8", (PREDICTIONS, 3)),
        ("past_flown", "f8", (PREDICTIONS, 3)),
        ("past_bound", "f8", (PREDICTIONS, 3)),
        ("samples", "f8", (KEPT, SAMPLE_COLUMNS)),
    ],
    align=True,
)

# Each drone's `LEARNER`, `GP` and `WAKE`, the swarm's `WEIGHTS`, and the tuning. No two can be
# swapped, as their types differ. A plain tuple is quicker to hand to a kernel than a named one.
Models = tuple[Records, Records, Records, Records, Packed[LearnerTuning]]


@jitable
def _take_tangent(learner: Record, gp: Record, reach: float) -> None:
    copy_to(learner.anchor, learner.state)
    mean_at(gp, learner.state, learner.value)
    slope_at(gp, learner.state, learner.slope)
    learner.reach = (reach * gp.length) ** 2


@jitable
def _prior_mean(learner: Record, state: Floats) -> Vector:
    return -learner.drag[0] * state[3], -learner.drag[1] * state[4], -learner.drag[2] * state[5]


@jitable
def _mean(learner: Record, gp: Record, state: Floats) -> Vector:
    """The GP's mean, with its prior's."""
    x, y, z, apart = learner.value[0], learner.value[1], learner.value[2], 0.0
    for k in range(6):
        step = state[k] - learner.anchor[k]
        x += learner.slope[k, 0] * step
        y += learner.slope[k, 1] * step
        z += learner.slope[k, 2] * step
        apart += step * step
    if not apart < learner.reach:
        mean_at(gp, state, learner.mean)
        x, y, z = learner.mean[0], learner.mean[1], learner.mean[2]
    return plus((x, y, z), _prior_mean(learner, state))


@jitable
def _paper_bounds(learner: Record, gp: Record, state: Floats) -> Vector:
    bound = learner.prior_bound
    if gp.count:
        bound = confidence_bound(learner.beta, max(std_at(gp, state), learner.std_floor))
    return bound, bound, bound


@jitable
def _calibrated_bounds(learner: Record, tuning: BoundTuning) -> Vector:
    prior = learner.prior_bound
    if learner.scores == 0:
        return prior, prior, prior
    # The prior bound gives way after the first samples, and returns when samples stop.
    young = 1.0 - (learner.scored_at - learner.first_score - tuning.settling) / tuning.prior_fade
    stale = (learner.sample_age - tuning.grace) / tuning.prior_fade
    prior_share = clamp(max(young, stale), 0.0, 1.0)

    def bound_on(part: int, axes: int, floor: float, gain: float, peak_gain: float) -> float:
        std = max(math.sqrt(axes / 3) * learner.std, floor * learner.std_floor)
        bound = confidence_bound(learner.beta, std)
        bound += gain * learner.error_gain * learner.mean_error[part]
        bound = max(bound, peak_gain * learner.peak_error[part])
        return min(bound + prior_share * max(prior - bound, 0.0), learner.max_bound)

    return (
        bound_on(_NORM, 3, tuning.norm_floor, 1.0, tuning.norm_peak_gain),
        bound_on(_LEVEL, 2, tuning.level_floor, 1.0, tuning.peak_gain),
        bound_on(_VERTICAL, 1, tuning.vertical_floor, tuning.vertical_gain, tuning.peak_gain),
    )


@jitable
def _with_wake(learner: Record, bounds: Vector, wake_std: float) -> Vector:
    (whole, level, vertical), wake = bounds, math.sqrt(learner.beta) * wake_std
    return min(whole + wake, learner.max_bound), level, min(vertical + wake, learner.max_bound)


@jitable
def _sizes(error: Vector) -> Vector:
    level, vertical = error[0] ** 2 + error[1] ** 2, abs(error[2])
    return math.sqrt(level + vertical**2), math.sqrt(level), vertical


@jitable
def _widened(learner: Record, bounds: Vector, bias: Vector, wake: float) -> Vector:
    """By an error that is expected, but not cancelled."""
    whole, level, vertical = plus(bounds, _sizes((bias[0], bias[1], bias[2] + wake)))
    most = learner.max_bound
    return min(whole, most), min(level, most), min(vertical, most)


@jitable
def _flown(learner: Record, before: int, start: float, end: float) -> Vector:
    """The given mean that a window's sample is judged by.

    A forecast is averaged over the window, with the weights that the sample gives each moment.
    Any other has seen the window's poses by then, so it counts as it was in the slot `before`.
    """
    if before < 0:
        return learner.flown[0], learner.flown[1], learner.flown[2]
    total, weights = (0.0, 0.0, 0.0), 0.0
    for slot in range(min(learner.scores, PREDICTIONS) * learner.forecast):
        off_centre = (2 * learner.past_time[slot] - start - end) / (end - start)
        weight = max(1 - off_centre**2, 0.0) ** 2
        total = plus(total, scaled(weight, row(learner.past_flown, slot)))
        weights += weight
    return scaled(1 / weights, total) if weights > 0 else row(learner.past_flown, before)


@jitable
def _prediction_before(learner: Record, time: float) -> int:
    """The slot of the newest prediction made by `time`, or -1."""
    for back in range(1, min(learner.scores, PREDICTIONS) + 1):
        slot = (learner.scores - back) % PREDICTIONS
        if learner.past_time[slot] <= time + SLACK:
            return slot
    return -1


@jitable
def _calibrate(
    learner: Record, dt: float, errors: Vector, left: Vector, tuning: BoundTuning
) -> float:
    """Move the bias term and the error statistics by one sample, and return the term's gain.

    `left` is what the GP leaves of the sample.
    """
    stamp = learner.window.sampled_at
    if learner.scores == 0:
        learner.first_score = stamp
    settled = stamp - learner.first_score - tuning.settling
    if settled > 0:
        memory, fade = min(settled + dt, tuning.error_memory), math.exp(-dt / tuning.peak_memory)
        mean, peak = learner.mean_error, learner.peak_error
        for part in range(3):
            usual = min(errors[part], tuning.error_ratio * mean[part] + tuning.error_step)
            mean[part] += (usual - mean[part]) * dt / memory
            peak[part] = max(min(errors[part], learner.max_bound), fade * peak[part])

    missed = minus(left, learner.bias)
    # A wild sample moves the mean no faster than one at the cap would.
    gain = -math.expm1(-dt / learner.follow_time) / max(norm(missed) / learner.max_bound, 1.0)
    for axis in range(3):
        learner.bias[axis] += gain * missed[axis]
    return gain


@jitable
def _keep(learner: Record, extra_noise: float) -> None:
    """Store the window's sample for the GP's next fit."""
    window, kept = learner.window, learner.samples[learner.kept % KEPT]
    beyond = minus(window.target, _prior_mean(learner, window.state))
    copy_to(kept[: len(window.state)], window.state)
    copy_to(kept[_FIRST_TARGET : _FIRST_TARGET + 3], beyond)
    kept[TIME], kept[EXTRA_NOISE] = window.sampled_at, extra_noise
    learner.kept += 1
    earliest = window.sampled_at - learner.sample_period / 2
    learner.keep_at = max(learner.keep_at, earliest) + learner.sample_period


@jitable
def _score(models: Models, i: int) -> tuple[Vector, Vector]:
    """Judge drone i's sample, then learn from it. Returns its errors and the bounds predicted."""
    learners, gps, wakes, shared, packed = models
    learner, gp, wake, weights, tuning = learners[i], gps[i], wakes[i], shared[0], packed[0]
    window, stamp, start = learner.window, learner.window.sampled_at, learner.window.poses[0, STAMP]
    left = minus(window.target, _mean(learner, gp, window.state))
    slot = _prediction_before(learner, start) if learner.calibrated else -1
    if learner.given:
        left = minus(left, _flown(learner, slot, start, stamp))
    downwash.sample_features(wake, start, stamp)
    absorbed = wake.past_absorbed[slot]
    wake_mean, wake_std = downwash.residual_wake(wake, weights, wake.sampled, absorbed, tuning.wake)
    bias = row(learner.past_bias, slot) if slot >= 0 else (0.0, 0.0, 0.0)
    missed = minus(left, bias)  # with no knowledge of the neighbours
    errors = _sizes((missed[0], missed[1], missed[2] - wake_mean))
    if learner.calibrated:
        prior = learner.prior_bound
        bounds = row(learner.past_bound, slot) if slot >= 0 else (prior, prior, prior)
        bounds = _with_wake(learner, bounds, wake_std)
        dt = min(stamp - learner.scored_at, tuning.max_tick)
        if slot >= 0 and errors[_NORM] < learner.max_bound:
            downwash.take_evidence(wake, weights, missed[2], dt / (stamp - start), tuning.wake)
        gain = _calibrate(learner, dt, errors, left, tuning.bound)
        downwash.absorb(wake, gain, learner.scores % PREDICTIONS, dt, tuning.wake)
    else:
        bounds = _paper_bounds(learner, gp, window.state)
    if learner.given:
        errors, bounds = _sizes(left), _widened(learner, bounds, bias, wake_mean)
    if stamp >= learner.keep_at - SLACK and norm(window.target) < tuning.max_sample:
        # A calibrated GP trusts a sample less the further it was from the prediction.
        _keep(learner, dot(missed, missed) / 3 if learner.calibrated else 0.0)

    slot = learner.scores % PREDICTIONS
    learner.scores += 1
    learner.scored_at, learner.past_time[slot], learner.sample_age = stamp, stamp, 0.0
    set_row(learner.past_bound, slot, _calibrated_bounds(learner, tuning.bound))
    set_row(learner.past_bias, slot, learner.bias)
    set_row(learner.past_flown, slot, learner.flown)
    return errors, bounds


@kernel
def learn(
    models: Models, scratch: Records, sample: PoseSample, dt: float, tick: int
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Score each new sample. Returns the arrays of a `Validation`, in its order."""
    learners, _, _, _, packed = models
    count, nothing, tuning = len(learners), (np.nan, np.nan, np.nan), packed[0].window
    error, bound, residual = np.empty(count), np.empty(count), np.empty((count, 3))
    split_error, split_bound = np.empty((count, 2)), np.empty((count, 2))
    turns = min(1 + count // tuning.crowd, tuning.most_turns)
    for i, learner in enumerate(learners):
        learner.sample_age += dt
        learner.std_due -= dt
        waits = learner.calibrated and (tick + i) % turns > 0
        spacing = turns * tuning.turn_spacing if waits else tuning.sample_spacing
        fresh = slide(learner.window, scratch[0], sample, i, spacing, tuning)
        errors, bounds = _score(models, i) if fresh else (nothing, nothing)
        error[i], bound[i] = errors[_NORM], bounds[_NORM]
        if fresh or not waits:  # else its last score stands, so that turns hide no excess
            copy_to(learner.parts, (errors[1], errors[2], bounds[1], bounds[2]))
        split_error[i, 0], split_error[i, 1] = learner.parts[0], learner.parts[1]
        split_bound[i, 0], split_bound[i, 1] = learner.parts[2], learner.parts[3]
        for axis in range(3):
            residual[i, axis] = learner.window.target[axis] if fresh else np.nan
    return error, bound, residual, split_error, split_bound


@kernel
def predict(
    models: Models, position: Floats, velocity: Floats
) -> tuple[Floats, Floats, Bools, Floats]:
    """The arrays of a `Prediction`, in its order."""
    learners, gps, wakes, shared, packed = models
    count, weights, tuning = len(learners), shared[0], packed[0]
    mean, bound, ready = np.empty((count, 3)), np.empty(count), np.empty(count, np.bool_)
    split = np.empty((count, 2))
    for i in range(count):
        learner, gp = learners[i], gps[i]
        if math.isfinite(dot(row(position, i), row(velocity, i))):  # else the last state stands in
            copy_to(learner.state, (*row(position, i), *row(velocity, i)))
        if learner.calibrated:
            if learner.std_due <= 0 and not learner.given:
                learner.std_due %= tuning.bound.std_period
                learner.std = std_at(gp, learner.state) if gp.count else tuning.bound.unfitted_std
                _take_tangent(learner, gp, tuning.tangent_reach)
            wake, wake_std = downwash.residual_wake_now(wakes[i], weights, tuning.wake)
            bounds = _calibrated_bounds(learner, tuning.bound)
            bounds = _with_wake(learner, bounds, wake_std)
            ready[i] = learner.scores > 0
        else:
            wake, bounds, ready[i] = 0.0, _paper_bounds(learner, gp, learner.state), gp.count > 0
        set_row(mean, i, plus(_mean(learner, gp, learner.state), learner.bias))
        mean[i, 2] += wake
        if learner.given:
            bounds = _widened(learner, bounds, row(mean, i), 0.0)
            set_row(mean, i, (0.0, 0.0, 0.0))
        bound[i], split[i, 0], split[i, 1] = bounds
    return mean, bound, ready, split


@kernel
def shift_bias_term(models: Models, drone: int, sign: float) -> None:
    """Add the GP's present mean to the bias term, or take it out: a refit then makes no jump."""
    learners, gps, _, _, packed = models
    learner = learners[drone]
    if learner.calibrated:
        _take_tangent(learner, gps[drone], packed[0].tangent_reach)
        for axis in range(3):
            learner.bias[axis] += sign * learner.value[axis]
            for slot in range(PREDICTIONS):
                learner.past_bias[slot, axis] += sign * learner.value[axis]
