"""Disturbance samples from a sliding window of raw poses.

The modelled acceleration is integrated twice and taken off the positions. The curvature of a
parabola through what is left is the disturbance, so both sides see exactly the same window.
"""

import math

import numpy as np

from cfswarm.control.geometry import Vector, copy_to, dot, minus, plus, row, scaled, set_row
from cfswarm.control.learning.tuning import WindowTuning
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Record, jitable
from cfswarm.core.state import PoseSample

CAPACITY = 128  # poses: 0.2 s at 500 Hz, and some to spare
SLACK = 1e-4  # s, so that rounding does not decide which poses are in a window

STAMP, _POSITION, _MODELLED = 0, 1, 4  # where each begins in a row of `poses`

WINDOW = np.dtype(
    [
        ("least_span", "f8"),  # s
        ("span", "f8"),  # s
        ("newest", "f8"),  # s, the last pose that was taken
        ("count", "i8"),
        ("since", "f8"),  # s, the first pose of the unbroken run
        # The newest sample.
        ("sampled_at", "f8"),  # s, its last pose
        ("state", "f8", (6,)),  # position and velocity at the window's middle
        ("target", "f8", (3,)),  # m/s^2
        ("poses", "f8", (CAPACITY, 7)),  # oldest first
    ],
    align=True,
)
# One serves all drones, and so stays in the processor's cache.
SCRATCH = np.dtype(
    [
        ("time", "f8", (CAPACITY,)),
        ("read_time", "f8", (CAPACITY,)),
        ("misfit", "f8", (CAPACITY, 3)),
    ]
)


@jitable
def _vector(window: Record, k: int, first: int) -> Vector:
    return window.poses[k, first], window.poses[k, first + 1], window.poses[k, first + 2]


@jitable
def _push(window: Record, stamp: float, position: Vector, modelled: Vector) -> bool:
    """Add a pose that is newer than the last. True if the window is now full."""
    count, poses = window.count, window.poses
    if count == 0:
        window.since = stamp
    old = 1 if count == CAPACITY else 0
    while old < count and stamp - poses[old, STAMP] > window.span + SLACK:
        old += 1
    count -= old
    for k in range(count):
        for column in range(7):
            poses[k, column] = poses[k + old, column]
    copy_to(poses[count], (stamp, *position, *modelled))
    window.count = count + 1
    return count >= 2 and stamp - window.since >= window.span - SLACK


@jitable
def _moments(time: Floats, count: int) -> tuple[float, float, float]:
    """The mean of the first `count` times, and the sums of their squares and cubes about it."""
    middle = square = cube = 0.0
    for k in range(count):
        middle += time[k]
    middle /= count
    for k in range(count):
        square += (time[k] - middle) ** 2
        cube += (time[k] - middle) ** 3
    return middle, square, cube


@jitable
def _fit(window: Record, scratch: Record) -> tuple[float, Vector, Vector]:
    """Fit the poses at `time`, and set each one's `misfit`.

    Returns the sum of the squared misfits, the disturbance, and the mean velocity.
    """
    count, time, misfit = window.count, scratch.time, scratch.misfit
    middle, square, cube = _moments(time, count)
    skew, spread = cube / square, square / count  # make 1, t and the parabola orthogonal
    speed = level = slope = curve = velocity = (0.0, 0.0, 0.0)
    norm = total = last = 0.0
    moved, before = _vector(window, 0, _POSITION), _vector(window, 0, _MODELLED)
    for k in range(count):
        dt, t, after = time[k] - last if k else 0.0, time[k] - middle, _vector(window, k, _MODELLED)
        both, position = plus(before, after), _vector(window, k, _POSITION)
        moved = plus(moved, scaled(dt, plus(speed, scaled(dt * (1 / 6), plus(before, both)))))
        speed, before, last = plus(speed, scaled(dt * 0.5, both)), after, time[k]
        left, parabola = minus(position, moved), t * t - skew * t - spread
        set_row(misfit, k, left)
        level, slope = plus(level, left), plus(slope, scaled(t, left))
        curve, velocity = plus(curve, scaled(parabola, left)), plus(velocity, scaled(t, position))
        norm += parabola * parabola
    level, slope, curve = (
        scaled(1 / count, level),
        scaled(1 / square, slope),
        scaled(1 / norm, curve),
    )
    for k in range(count):
        t = time[k] - middle
        fitted = plus(plus(level, scaled(t, slope)), scaled(t * t - skew * t - spread, curve))
        left = minus(row(misfit, k), fitted)
        set_row(misfit, k, left)
        total += dot(left, left)
    return total, scaled(2.0, curve), scaled(1 / square, velocity)


@jitable
def _read_times(scratch: Record, count: int, velocity: Vector) -> float:
    """Set `read_time` to when the last fit passes each pose. Returns the misfit so explained."""
    explained, per_speed = 0.0, 1 / dot(velocity, velocity)
    for k in range(count):
        ahead = dot(row(scratch.misfit, k), velocity)
        scratch.read_time[k] = scratch.time[k] + ahead * per_speed
        explained += ahead * ahead
    return explained * per_speed


@jitable
def _snap(window: Record, scratch: Record, frames: int, slack: float) -> None:
    """Put `time` on an even grid on which the shortest intervals in `read_time` span `frames`."""
    count, time, read = window.count, scratch.time, scratch.read_time
    shortest, total, short = math.inf, 0.0, 0
    for k in range(1, count):
        shortest = min(shortest, read[k] - read[k - 1])
    longest = shortest * (1 + slack / frames)
    for k in range(1, count):
        is_short = read[k] - read[k - 1] <= longest
        total, short = total + is_short * (read[k] - read[k - 1]), short + is_short
    rate, time[0] = short * frames / total, 0.0
    for _ in range(2):  # the second pass counts with the rate that the first one implies
        frame = 0.0
        for k in range(1, count):
            frame += max(1.0, np.rint((read[k] - read[k - 1]) * rate))
            time[k] = frame
        rate = frame / (read[count - 1] - read[0])
    (middle, square, _), cross = _moments(time, count), 0.0
    for k in range(count):
        cross += (time[k] - middle) * (window.poses[k, STAMP] - window.poses[0, STAMP])
    for k in range(count):
        time[k] *= cross / square


@jitable
def _measure(window: Record, scratch: Record, tuning: WindowTuning) -> None:
    """Set `state` and `target` from a full window.

    Stamps jitter, and 2 ms at 2 m/s is worth 0.6 m/s^2. Cameras do not, so the poses are put back
    on an even grid of frames where that explains them much better. How many frames lie between
    two poses is read from the distance flown.
    """
    count, centre = window.count, (0.0, 0.0, 0.0)
    for k in range(count):
        scratch.time[k] = window.poses[k, STAMP] - window.poses[0, STAMP]
        centre = plus(centre, _vector(window, k, _POSITION))
    misfit, target, velocity = _fit(window, scratch)
    stamped = velocity
    if dot(stamped, stamped) >= tuning.least_speed**2 and count >= tuning.least_poses:
        across_track = misfit - _read_times(scratch, count, stamped)  # which no retiming explains
        jitters = misfit >= tuning.jitter_ratio * across_track + 1e-12
        for frames in range(1, 1 + jitters * tuning.max_frames):
            _snap(window, scratch, frames, tuning.grid_slack)
            candidate = _fit(window, scratch)
            if candidate[0] < tuning.grid_misfit * misfit:
                misfit, target, velocity = candidate
                if misfit < tuning.jitter_ratio * (misfit - _read_times(scratch, count, stamped)):
                    break
    copy_to(window.target, target)
    copy_to(window.state, (*scaled(1 / count, centre), *velocity))


@jitable
def slide(
    window: Record,
    scratch: Record,
    sample: PoseSample,
    i: int,
    spacing: float,
    tuning: WindowTuning,
) -> bool:
    """Take drone i's newest pose. True if that gives a sample, `spacing` s after the last."""
    position, modelled, stamp = row(sample.position, i), row(sample.modelled, i), sample.time[i]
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
        if full and stamp - window.sampled_at >= spacing:
            _measure(window, scratch, tuning)
            window.sampled_at = stamp
            return math.isfinite(window.target[0] + window.target[1] + window.target[2])
    return False
