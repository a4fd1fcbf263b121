"""The learner's work on one tick, compiled: score, calibrate, follow, keep samples, predict.

A sample is judged by what was known before its window began: the GP in force (which is fitted
only to older windows), and the fast term and the bound of that moment.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from cfswarm.control.learning.gp import mean_at, std_at
from cfswarm.control.learning.messages import EXTRA_NOISE, SAMPLE_COLUMNS, TIME
from cfswarm.control.learning.settings import MAX_SAMPLES
from cfswarm.control.learning.window import SLACK, inner
from cfswarm.core.arrays import GRAVITY, Bools, Floats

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
CLAIMS = 32  # more than a window holds scores
KEPT = MAX_SAMPLES + 32  # samples, with room for those that are too new to be fitted

TRACK = np.dtype(
    [
        # Settings, per unit mass.
        ("calibrated", "?"),
        ("sample_period", "f8"),
        ("std_floor", "f8"),
        ("std_gain", "f8"),  # sqrt(3 beta): from one axis's deviation to the bound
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


@inner
def _paper_bound(track: Any, gp: Any, state: Floats) -> float:
    if gp.count == 0:
        return track.prior_bound
    return track.std_gain * max(std_at(gp, state), track.std_floor)


@inner
def _calibrated_bound(track: Any) -> float:
    if track.scores == 0:
        return track.prior_bound
    bound = track.std_gain * max(track.std, track.std_floor)
    bound += track.error_gain * track.usual_error
    bound = max(bound, SURPRISE_GAIN * track.surprise)
    # The prior bound gives way after the first samples, and returns when samples stop.
    young = 1.0 - (track.scored_at - track.first_score - SETTLING) / PRIOR_FADE
    blind = (track.blind_for - BLIND_GRACE) / PRIOR_FADE
    doubt = min(max(max(young, blind), 0.0), 1.0)
    return min(bound + doubt * max(track.prior_bound - bound, 0.0), track.max_bound)


@inner
def _claim_before(track: Any, time: float) -> int:
    """The slot of the newest claim made by `time`, or -1."""
    for back in range(1, min(track.scores, CLAIMS) + 1):
        slot = (track.scores - back) % CLAIMS
        if track.claim_time[slot] <= time + SLACK:
            return slot
    return -1


@inner
def _calibrate(track: Any, target: Floats, stamp: float, error: float) -> None:
    """Move the fast term and the error statistics by one sample. `track.mean` is the GP's."""
    dt = min(stamp - track.scored_at, 0.04)
    if track.scores == 0:
        track.first_score = stamp
    settled = stamp - track.first_score - SETTLING
    if settled > 0:
        # A brief surprise must not linger in the average: it has its own, shorter memory.
        usual = min(error, 2 * track.usual_error + ERROR_STEP)
        track.usual_error += (usual - track.usual_error) * dt / min(settled + dt, ERROR_MEMORY)
        faded = track.surprise * math.exp(-dt / SURPRISE_MEMORY)
        track.surprise = max(min(error, track.max_bound), faded)

    missed = 0.0
    for axis in range(3):
        missed += (target[axis] - track.mean[axis] - track.fast[axis]) ** 2
    # A wild sample moves the mean no faster than one at the cap would.
    gain = -math.expm1(-dt / track.follow_time) / max(math.sqrt(missed) / track.max_bound, 1.0)
    for axis in range(3):
        track.fast[axis] += gain * (target[axis] - track.mean[axis] - track.fast[axis])


@inner
def _keep(track: Any, window: Any, stamp: float, extra_noise: float) -> None:
    row = track.samples[track.kept % KEPT]
    for k in range(6):
        row[k] = window.state[k]
    row[TIME] = stamp
    for axis in range(3):
        row[TIME + 1 + axis] = window.target[axis]
    row[EXTRA_NOISE] = extra_noise
    track.kept += 1
    track.keep_at = max(track.keep_at, stamp - track.sample_period / 2) + track.sample_period


@inner
def _score(track: Any, window: Any, gp: Any, stamp: float) -> tuple[float, float]:
    """Judge the window's sample, then learn from it. Returns its error and the bound claimed."""
    target = window.target
    mean_at(gp, window.state, track.mean)
    slot = _claim_before(track, window.stamp[0]) if track.calibrated else -1
    error = size = 0.0
    for axis in range(3):
        fast = track.claim_fast[slot, axis] if slot >= 0 else 0.0
        error += (target[axis] - track.mean[axis] - fast) ** 2
        size += target[axis] ** 2
    error = math.sqrt(error)
    if track.calibrated:
        claimed = track.claim_bound[slot] if slot >= 0 else track.prior_bound
        _calibrate(track, target, stamp, error)
    else:
        claimed = _paper_bound(track, gp, window.state)
    if stamp >= track.keep_at - SLACK and size < MAX_TARGET**2:
        # A calibrated GP trusts a sample less the more it surprised.
        _keep(track, window, stamp, error**2 / 3 if track.calibrated else 0.0)

    slot = track.scores % CLAIMS
    track.scores += 1
    track.scored_at, track.blind_for = stamp, 0.0
    track.claim_time[slot], track.claim_bound[slot] = stamp, _calibrated_bound(track)
    for axis in range(3):
        track.claim_fast[slot, axis] = track.fast[axis]
    return error, claimed


@njit(cache=True)
def learn(tracks: Any, windows: Any, gps: Any, dt: float, lesson: Floats) -> None:
    """Score each fresh sample. Rows of `lesson`: error, bound, and the target's x, y, z."""
    for i in range(len(tracks)):
        track, window = tracks[i], windows[i]
        track.blind_for += dt
        track.std_due -= dt
        for row in range(5):
            lesson[row, i] = np.nan
        if window.fresh:
            lesson[0, i], lesson[1, i] = _score(track, window, gps[i], window.sampled_at)
            for axis in range(3):
                lesson[2 + axis, i] = window.target[axis]


@njit(cache=True)
def predict(
    tracks: Any,
    gps: Any,
    position: Floats,
    velocity: Floats,
    mean: Floats,
    bound: Floats,
    ready: Bools,
) -> None:
    for i in range(len(tracks)):
        track, gp = tracks[i], gps[i]
        total = 0.0
        for axis in range(3):
            total += position[i, axis] + velocity[i, axis]
        if math.isfinite(total):  # else the last known state stands in
            for axis in range(3):
                track.state[axis], track.state[3 + axis] = position[i, axis], velocity[i, axis]
        mean_at(gp, track.state, track.mean)
        for axis in range(3):
            mean[i, axis] = track.mean[axis] + track.fast[axis]
        if not track.calibrated:
            bound[i], ready[i] = _paper_bound(track, gp, track.state), gp.count > 0
            continue
        if track.std_due <= 0:
            track.std_due %= STD_PERIOD
            track.std = std_at(gp, track.state) if gp.count else UNFITTED_STD
        bound[i], ready[i] = _calibrated_bound(track), track.scores > 0


@njit(cache=True)
def shift_fast_term(tracks: Any, gps: Any, drone: int, sign: float) -> None:
    """Add the GP's present mean to the fast term, or take it out: a refit then makes no jump."""
    track = tracks[drone]
    if track.calibrated:
        mean_at(gps[drone], track.state, track.mean)
        for axis in range(3):
            track.fast[axis] += sign * track.mean[axis]
            for slot in range(CLAIMS):
                track.claim_fast[slot, axis] += sign * track.mean[axis]
