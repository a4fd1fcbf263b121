"""Disturbance samples from a sliding window of raw poses.

The modelled acceleration is integrated twice and taken off the positions. The curvature of a
parabola through what is left is the disturbance, so both sides see exactly the same window.
"""

import math

import numpy as np

from cfswarm.control.geometry import dot
from cfswarm.control.learning.tuning import WindowTuning
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Record, jitable
from cfswarm.core.state import PoseSample

CAPACITY = 128  # poses: 0.2 s at 500 Hz, and some to spare
SLACK = 1e-4  # s, so that rounding does not decide which poses are in a window

WINDOW = np.dtype(
    [
        ("least_span", "f8"),  # s
        ("span", "f8"),  # s
        ("newest", "f8"),  # s, the last pose that was taken
        ("count", "i8"),
        ("since", "f8"),  # s, the first pose of the unbroken run
        ("stamp", "f8", (CAPACITY,)),  # oldest first
        ("position", "f8", (CAPACITY, 3)),
        ("modelled", "f8", (CAPACITY, 3)),
        # The newest sample.
        ("sampled_at", "f8"),  # s, its last pose
        ("state", "f8", (6,)),  # position and velocity at the window's middle
        ("target", "f8", (3,)),  # m/s^2
        # Scratch.
        ("time", "f8", (CAPACITY,)),
        ("read_time", "f8", (CAPACITY,)),
        ("best_time", "f8", (CAPACITY,)),
        ("misfit", "f8", (CAPACITY, 3)),
    ],
    align=True,
)


@jitable
def _push(window: Record, stamp: float, position: Floats, modelled: Floats) -> bool:
    """Add a pose that is newer than the last. True if the window is now full."""
    count = window.count
    if count == 0:
        window.since = stamp
    old = 1 if count == CAPACITY else 0
    while old < count and stamp - window.stamp[old] > window.span + SLACK:
        old += 1
    count -= old
    for k in range(count):
        window.stamp[k] = window.stamp[k + old]
        for axis in range(3):
            window.position[k, axis] = window.position[k + old, axis]
            window.modelled[k, axis] = window.modelled[k + old, axis]
    window.stamp[count] = stamp
    for axis in range(3):
        window.position[count, axis] = position[axis]
        window.modelled[count, axis] = modelled[axis]
    window.count = count + 1
    return count >= 2 and stamp - window.since >= window.span - SLACK


@jitable
def _moments(time: Floats, count: int) -> tuple[float, float]:
    """The mean of the first `count` times, and the sum of their squares about it."""
    middle = square = 0.0
    for k in range(count):
        middle += time[k] / count
    for k in range(count):
        square += (time[k] - middle) ** 2
    return middle, square


@jitable
def _fit(window: Record, time: Floats) -> float:
    """Set `target`, and each pose's `misfit`. Returns the sum of the squared misfits."""
    count, misfit, modelled = window.count, window.misfit, window.modelled
    middle, square = _moments(time, count)
    cube = norm = total = 0.0
    for k in range(count):
        cube += (time[k] - middle) ** 3
    skew, spread = cube / square, square / count  # make 1, t and the parabola orthogonal
    for k in range(count):
        t = time[k] - middle
        norm += (t * t - skew * t - spread) ** 2
    for axis in range(3):
        moved = speed = level = slope = curve = 0.0
        for k in range(count):
            if k:
                dt = time[k] - time[k - 1]
                before, after = modelled[k - 1, axis], modelled[k, axis]
                moved += dt * (speed + dt * (2 * before + after) * (1 / 6))
                speed += dt * (before + after) * 0.5
            t = time[k] - middle
            misfit[k, axis] = window.position[k, axis] - window.position[0, axis] - moved
            level += misfit[k, axis]
            slope += misfit[k, axis] * t
            curve += misfit[k, axis] * (t * t - skew * t - spread)
        level, slope, curve = level / count, slope / square, curve / norm
        window.target[axis] = 2 * curve
        for k in range(count):
            t = time[k] - middle
            misfit[k, axis] -= level + slope * t + curve * (t * t - skew * t - spread)
            total += misfit[k, axis] ** 2
    return total


@jitable
def _set_state(window: Record, time: Floats) -> None:
    count = window.count
    middle, square = _moments(time, count)
    for axis in range(3):
        level = slope = 0.0
        for k in range(count):
            level += window.position[k, axis]
            slope += window.position[k, axis] * (time[k] - middle)
        window.state[axis], window.state[3 + axis] = level / count, slope / square


@jitable
def _read_times(window: Record, time: Floats) -> float:
    """Set `read_time` to when the last fit passes each pose. Returns the misfit so explained."""
    state, explained = window.state, 0.0
    speed_squared = state[3] ** 2 + state[4] ** 2 + state[5] ** 2
    for k in range(window.count):
        ahead = 0.0
        for axis in range(3):
            ahead += window.misfit[k, axis] * state[3 + axis]
        window.read_time[k] = time[k] + ahead / speed_squared
        explained += ahead**2 / speed_squared
    return explained


@jitable
def _snap(window: Record, frames: int, slack: float) -> None:
    """Put `time` on an even grid on which the shortest intervals in `read_time` span `frames`."""
    count, time, read = window.count, window.time, window.read_time
    shortest, total, short = math.inf, 0.0, 0
    for k in range(1, count):
        shortest = min(shortest, read[k] - read[k - 1])
    for k in range(1, count):
        if read[k] - read[k - 1] <= shortest * (1 + slack / frames):
            total, short = total + read[k] - read[k - 1], short + 1
    period = total / (short * frames)
    for _ in range(2):  # the second pass counts with the period that the first one implies
        time[0] = 0.0
        for k in range(1, count):
            time[k] = time[k - 1] + max(1.0, np.rint((read[k] - read[k - 1]) / period))
        period = (read[count - 1] - read[0]) / time[count - 1]
    (middle, square), cross = _moments(time, count), 0.0
    for k in range(count):
        cross += (time[k] - middle) * (window.stamp[k] - window.stamp[0])
    for k in range(count):
        time[k] *= cross / square


@jitable
def _measure(window: Record, tuning: WindowTuning) -> None:
    """Set `state` and `target` from a full window.

    Stamps jitter, and 2 ms at 2 m/s is worth 0.6 m/s^2. Cameras do not, so the poses are put back
    on an even grid of frames where that explains them much better. How many frames lie between
    two poses is read from the distance flown.
    """
    count, best, state = window.count, window.best_time, window.state
    for k in range(count):
        best[k] = window.stamp[k] - window.stamp[0]
    misfit = _fit(window, best)
    _set_state(window, best)
    slow = state[3] ** 2 + state[4] ** 2 + state[5] ** 2 < tuning.least_speed**2
    if slow or count < tuning.least_poses:
        return
    across_track = misfit - _read_times(window, best)  # which no retiming can explain
    if misfit < tuning.jitter_ratio * across_track + 1e-12:
        return
    for frames in range(1, tuning.max_frames + 1):
        _snap(window, frames, tuning.grid_slack)
        candidate = _fit(window, window.time)
        if candidate < tuning.grid_misfit * misfit:
            misfit = candidate
            for k in range(count):
                best[k] = window.time[k]
            if misfit < tuning.jitter_ratio * (misfit - _read_times(window, best)):
                break
    _fit(window, best)
    _set_state(window, best)


@jitable
def slide(window: Record, sample: PoseSample, i: int, tuning: WindowTuning) -> bool:
    """Take drone i's newest pose. True if that gives a new sample."""
    position, modelled, stamp = sample.position[i], sample.modelled[i], sample.time[i]
    if not window.count:
        # A sample's noise falls with the span to the power 2.5, so noisy poses get a longer one.
        stretch = max(sample.noise[i] / tuning.usual_noise, 1.0) ** 0.4
        window.span = min(window.least_span * stretch, tuning.max_span)
    if not (sample.usable[i] and math.isfinite(stamp + dot(position, modelled))):
        window.count = 0
    elif stamp > window.newest:
        if stamp - window.newest > tuning.max_gap:
            window.count = 0
        window.newest = stamp
        full = _push(window, stamp, position, modelled)
        if full and stamp - window.sampled_at >= tuning.sample_spacing:
            _measure(window, tuning)
            window.sampled_at = stamp
            return math.isfinite(window.target[0] + window.target[1] + window.target[2])
    return False
