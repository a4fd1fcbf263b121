"""The learner's work on one tick, compiled: score, calibrate, follow, keep samples, predict.

A sample is judged by what was known before its window began: the GP in force (which is fitted
only to older windows), and the fast term and the bound of that moment.
"""

import math

import numpy as np

from cfswarm.control.learning import downwash
from cfswarm.control.learning.downwash import CLAIMS
from cfswarm.control.learning.gp import confidence_bound, mean_at, std_at
from cfswarm.control.learning.messages import EXTRA_NOISE, SAMPLE_COLUMNS, TARGET, TIME
from cfswarm.control.learning.settings import MAX_SAMPLES
from cfswarm.control.learning.window import SLACK, slide
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.state import PoseSample

STD_PERIOD = 0.1  # s between refreshes of a calibrated GP's deviation
ERROR_MEMORY = 1.5  # s over which errors are averaged
ERROR_STEP = 0.3  # m/s^2; an error enters that average as at most twice it, plus this
SETTLING = 0.5  # s at the start in which errors show only that nothing was known yet
SURPRISE_MEMORY = 0.7  # s in which the largest recent error fades
SURPRISE_GAIN = 1.5  # the bound is at least this many times that error
BLIND_GRACE = 0.3  # s without a sample before the bound starts to grow
PRIOR_FADE = 1.0  # s from the prior bound to the calibrated one, and back
MAX_TARGET = 5 * GRAVITY  # m/s^2; more is a collision or a marker swap, and is not learned
UNFITTED_STD = 0.2  # m/s^2, stands in until the first fit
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
        ("first_score", "f8"),  # s
        ("scored_at", "f8"),  # s, by the poses' stamps
        ("blind_for", "f8"),  # s since the last sample
        ("scores", "i8"),
        ("fast", "f8", (3,)),  # what a calibrated GP has missed lately, m/s^2
        ("usual_error", "f8"),  # the recent average
        ("surprise", "f8"),  # the largest recent error, fading
        ("std", "f8"),
        ("std_due", "f8"),  # s until `std` is refreshed
        ("state", "f8", (6,)),  # the last one that was asked about
        ("mean", "f8", (3,)),  # scratch
        # Rings: the fast term and the bound after each score, and the samples for the GP.
        ("claim_time", "f8", (CLAIMS,)),
        ("claim_fast", "f8", (CLAIMS, 3)),
        ("claim_bound", "f8", (CLAIMS,)),
        ("kept", "i8"),
        ("keep_at", "f8"),
        ("samples", "f8", (KEPT, SAMPLE_COLUMNS)),
    ],
    align=True,
)


@jitable
def _paper_bound(learner: Record, gp: Record, state: Floats) -> float:
    if gp.count == 0:
        return learner.prior_bound
    return confidence_bound(learner.beta, max(std_at(gp, state), learner.std_floor))


@jitable
def _calibrated_bound(learner: Record) -> float:
    if learner.scores == 0:
        return learner.prior_bound
    bound = confidence_bound(learner.beta, max(learner.std, learner.std_floor))
    bound += learner.error_gain * learner.usual_error
    bound = max(bound, SURPRISE_GAIN * learner.surprise)
    # The prior bound gives way after the first samples, and returns when samples stop.
    young = 1.0 - (learner.scored_at - learner.first_score - SETTLING) / PRIOR_FADE
    blind = (learner.blind_for - BLIND_GRACE) / PRIOR_FADE
    prior_share = min(max(max(young, blind), 0.0), 1.0)
    return min(bound + prior_share * max(learner.prior_bound - bound, 0.0), learner.max_bound)


@jitable
def _with_wash(learner: Record, bound: float, wash_std: float) -> float:
    return min(bound + math.sqrt(learner.beta) * wash_std, learner.max_bound)


@jitable
def _claim_before(learner: Record, time: float) -> int:
    """The slot of the newest claim made by `time`, or -1."""
    for back in range(1, min(learner.scores, CLAIMS) + 1):
        slot = (learner.scores - back) % CLAIMS
        if learner.claim_time[slot] <= time + SLACK:
            return slot
    return -1


@jitable
def _calibrate(learner: Record, target: Floats, stamp: float, dt: float, error: float) -> float:
    """Move the fast term and the error statistics by one sample, and return the term's gain."""
    if learner.scores == 0:
        learner.first_score = stamp
    settled = stamp - learner.first_score - SETTLING
    if settled > 0:
        # A brief surprise must not linger in the average: it has its own, shorter memory.
        usual = min(error, 2 * learner.usual_error + ERROR_STEP)
        learner.usual_error += (usual - learner.usual_error) * dt / min(settled + dt, ERROR_MEMORY)
        faded = learner.surprise * math.exp(-dt / SURPRISE_MEMORY)
        learner.surprise = max(min(error, learner.max_bound), faded)

    missed = 0.0
    for axis in range(3):
        missed += (target[axis] - learner.mean[axis] - learner.fast[axis]) ** 2
    # A wild sample moves the mean no faster than one at the cap would.
    gain = -math.expm1(-dt / learner.follow_time) / max(math.sqrt(missed) / learner.max_bound, 1.0)
    for axis in range(3):
        learner.fast[axis] += gain * (target[axis] - learner.mean[axis] - learner.fast[axis])
    return gain


@jitable
def _keep(learner: Record, window: Record, stamp: float, extra_noise: float) -> None:
    row = learner.samples[learner.kept % KEPT]
    for k in range(6):
        row[k] = window.state[k]
    row[TIME] = stamp
    for axis in range(3):
        row[_FIRST_TARGET + axis] = window.target[axis]
    row[EXTRA_NOISE] = extra_noise
    learner.kept += 1
    learner.keep_at = (
        max(learner.keep_at, stamp - learner.sample_period / 2) + learner.sample_period
    )


@jitable
def _score(
    learner: Record, window: Record, gp: Record, wake: Record, weights: Record
) -> tuple[float, float]:
    """Judge the window's sample, then learn from it. Returns its error and the bound claimed."""
    target, stamp, start = window.target, window.sampled_at, window.stamp[0]
    mean_at(gp, window.state, learner.mean)
    slot = _claim_before(learner, start) if learner.calibrated else -1
    downwash.sample_features(wake, start, stamp)
    wash, wash_std = downwash.unfollowed_in_sample(wake, weights, slot)
    unaided = size = missed = 0.0  # the error with no knowledge of the neighbours
    for axis in range(3):
        fast = learner.claim_fast[slot, axis] if slot >= 0 else 0.0
        missed = target[axis] - learner.mean[axis] - fast
        unaided += missed**2
        size += target[axis] ** 2
    error = math.sqrt(max(unaided - missed**2, 0.0) + (missed - wash) ** 2)
    if learner.calibrated:
        claimed = learner.claim_bound[slot] if slot >= 0 else learner.prior_bound
        claimed = _with_wash(learner, claimed, wash_std)
        dt = min(stamp - learner.scored_at, 0.04)
        if slot >= 0 and error < learner.max_bound:
            downwash.take_evidence(wake, weights, missed, dt / (stamp - start))
        gain = _calibrate(learner, target, stamp, dt, error)
        downwash.follow(wake, gain, learner.scores % CLAIMS, dt)
    else:
        claimed = _paper_bound(learner, gp, window.state)
    if stamp >= learner.keep_at - SLACK and size < MAX_TARGET**2:
        # A calibrated GP trusts a sample less the more it surprised.
        _keep(learner, window, stamp, unaided / 3 if learner.calibrated else 0.0)

    slot = learner.scores % CLAIMS
    learner.scores += 1
    learner.scored_at, learner.blind_for = stamp, 0.0
    learner.claim_time[slot], learner.claim_bound[slot] = stamp, _calibrated_bound(learner)
    for axis in range(3):
        learner.claim_fast[slot, axis] = learner.fast[axis]
    return error, claimed


@kernel
def learn(
    learners: Records,
    windows: Records,
    gps: Records,
    wakes: Records,
    weights: Records,
    sample: PoseSample,
    dt: float,
) -> tuple[Floats, Floats, Floats]:
    """Score each fresh sample: its error, the bound that was claimed, and the sample itself."""
    slide(windows, sample)
    count = len(learners)
    error, bound, residual = np.empty(count), np.empty(count), np.empty((count, 3))
    for i in range(count):
        learner, window = learners[i], windows[i]
        learner.blind_for += dt
        learner.std_due -= dt
        error[i] = bound[i] = np.nan
        if window.fresh:
            error[i], bound[i] = _score(learner, window, gps[i], wakes[i], weights[0])
        for axis in range(3):
            residual[i, axis] = window.target[axis] if window.fresh else np.nan
    return error, bound, residual


@kernel
def predict(
    learners: Records,
    gps: Records,
    wakes: Records,
    weights: Records,
    position: Floats,
    velocity: Floats,
) -> tuple[Floats, Floats, Bools]:
    """The mean, the bound on its error, and whether anything has been learned yet."""
    count = len(learners)
    mean, bound, ready = np.empty((count, 3)), np.empty(count), np.empty(count, np.bool_)
    for i in range(len(learners)):
        learner, gp = learners[i], gps[i]
        total = 0.0
        for axis in range(3):
            total += position[i, axis] + velocity[i, axis]
        if math.isfinite(total):  # else the last known state stands in
            for axis in range(3):
                learner.state[axis], learner.state[3 + axis] = position[i, axis], velocity[i, axis]
        mean_at(gp, learner.state, learner.mean)
        for axis in range(3):
            mean[i, axis] = learner.mean[axis] + learner.fast[axis]
        if not learner.calibrated:
            bound[i], ready[i] = _paper_bound(learner, gp, learner.state), gp.count > 0
            continue
        if learner.std_due <= 0:
            learner.std_due %= STD_PERIOD
            learner.std = std_at(gp, learner.state) if gp.count else UNFITTED_STD
        wash, wash_std = downwash.unfollowed_now(wakes[i], weights[0])
        mean[i, 2] += wash
        bound[i] = _with_wash(learner, _calibrated_bound(learner), wash_std)
        ready[i] = learner.scores > 0
    return mean, bound, ready


@kernel
def shift_fast_term(learners: Records, gps: Records, drone: int, sign: float) -> None:
    """Add the GP's present mean to the fast term, or take it out: a refit then makes no jump."""
    learner = learners[drone]
    if learner.calibrated:
        mean_at(gps[drone], learner.state, learner.mean)
        for axis in range(3):
            learner.fast[axis] += sign * learner.mean[axis]
            for slot in range(CLAIMS):
                learner.claim_fast[slot, axis] += sign * learner.mean[axis]
