"""Fitting thrust scale, lags, tilt gain and drag to a recorded flight, per unit mass."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, minimum_filter1d
from scipy.optimize import least_squares
from scipy.signal import savgol_coeffs

from cfswarm.analysis.identify.recording import Recording
from cfswarm.control.learning.tuning import LEARNER_TUNING
from cfswarm.core.arrays import GRAVITY, Floats

STEP = 0.01  # s, the even grid that the fits work on
WINDOW = 21  # grid points: the learner's 0.2 s
MAX_DELAY, MAX_LAG = 0.2, 0.3  # s
TYPICAL_LAG = 0.06  # s, where the flight does not show the thrust's
# A value is reported only if its standard error is under these.
TIME_TOLERANCE = 0.03  # s
DELAY_TOLERANCE = 0.01  # s
DRAG_TOLERANCE = 0.1  # 1/s
GAIN_TOLERANCE = 0.1


@dataclass(frozen=True)
class Plant:
    """None: the flight does not show it."""

    thrust_scale: float  # m/s^2 at a command of 65535
    delay: float | None  # s from a command to the drone acting on it
    thrust_lag: float | None  # s
    drag: tuple[float | None, float | None]  # 1/s: horizontal, vertical
    tilt_lag: float | None  # s beyond the delay
    tilt_gain: float | None
    thrust: Floats  # (m,) m/s^2 at each pose, by the best fit


class _Translation(NamedTuple):
    """The unknowns of the translational fit, or their variances."""

    lag: float  # s
    delay: float  # s
    scale: float  # m/s^2 at full thrust
    drag: float = 0.0  # 1/s
    vertical_drag: float = 0.0
    tip_x: float = 0.0  # m/s^2 along the rigid body's x
    tip_y: float = 0.0
    wind_x: float = 0.0  # m/s^2
    wind_y: float = 0.0


class Grid:
    """The poses on an even grid, and the points whose whole window is usable."""

    def __init__(self, recording: Recording) -> None:
        self._pose_time = recording.time
        self.time = np.arange(0.0, recording.time[-1], STEP)
        after = np.searchsorted(recording.time, self.time, side="right")
        good = recording.usable[after - 1] & recording.usable[after]
        good &= recording.time[after] - recording.time[after - 1] <= LEARNER_TUNING.window.max_gap
        self.usable = minimum_filter1d(good, WINDOW, mode="constant")
        self._curvature = savgol_coeffs(WINDOW, 2, deriv=2, delta=STEP)
        # What the parabola's curvature does to an acceleration.
        self._weights = np.cumsum(np.cumsum(self._curvature))[:-2] * STEP**2

    def resample(self, values: Floats) -> Floats:
        return np.column_stack([np.interp(self.time, self._pose_time, v) for v in values.T])

    def smooth(self, values: Floats) -> Floats:
        return convolve1d(values, self._weights, axis=0)[self.usable]

    def motion(self, position: Floats) -> tuple[Floats, Floats]:
        """Specific force (m/s^2) and velocity (m/s) at the usable points, in the world frame."""
        position = self.resample(position)
        acceleration = convolve1d(position, self._curvature, axis=0)[self.usable]
        velocity = self.smooth(np.gradient(position, STEP, axis=0))
        return acceleration + np.array([0.0, 0.0, GRAVITY]), velocity


def _solve(
    misfit: Callable[[Floats], Floats], start: list[float], timings: list[float], scale: float
) -> tuple[Floats, Floats]:
    """Robust least squares: the parameters and their covariance.

    The first parameters are times, each between 0 and its entry in `timings`. Misfits past
    `scale` count for less, so that a crash or a neighbour's downwash does not decide the fit.
    """
    free = [np.inf] * (len(start) - len(timings))
    bounds = ([0.0] * len(timings) + [-np.inf] * len(free), timings + free)
    found = least_squares(
        misfit, start, bounds=bounds, loss="cauchy", f_scale=scale, x_scale="jac", max_nfev=60
    )
    # Neighbouring misfits share most of their window, so only one in WINDOW is news.
    variance = max(2 * found.cost / len(found.fun), (scale / 30) ** 2) * WINDOW
    information = found.jac.T @ found.jac / variance
    return found.x, np.linalg.inv(information + 1e-2 * np.eye(len(start)))


def _known(value: float, variance: float, tolerance: float) -> float | None:
    return float(value) if variance < tolerance**2 else None


def fit_plant(recording: Recording, grid: Grid) -> Plant:
    lift, velocity = grid.motion(recording.position)
    axis = grid.resample(recording.thrust_axis)
    # A rigid body is defined a little off level, which tips the thrust along its x and y.
    sideways = [grid.smooth(grid.resample(recording.rotation.apply(e))) for e in np.eye(3)[:2]]
    for direction in sideways:  # or, in a hover, these could carry the weight instead
        direction[:, 2] -= direction[:, 2].mean()

    def misfit(x: Floats) -> Floats:
        p = _Translation(*x)
        thrust = p.scale * recording.response(recording.thrust, p.delay, p.lag, grid.time)
        left = lift - grid.smooth(thrust[:, None] * axis) - [p.wind_x, p.wind_y, 0.0]
        drag = velocity * [p.drag, p.drag, p.vertical_drag]
        left += drag - p.tip_x * sideways[0] - p.tip_y * sideways[1]
        return left.ravel()

    hover = float(
        np.median(np.interp(grid.time[grid.usable], recording.command_time, recording.thrust))
    )
    start = list(_Translation(lag=TYPICAL_LAG, delay=0.02, scale=GRAVITY / hover))
    x, covariance = _solve(misfit, start, [MAX_LAG, MAX_DELAY], 0.15)
    best, variance = _Translation(*x), _Translation(*np.diag(covariance))
    delay = _known(best.delay, variance.delay, DELAY_TOLERANCE)
    if delay is None:  # often only the sum of delay and lag shows
        at, fixed = _Translation._fields.index("delay"), recording.expected_delay
        del start[at]
        x, covariance = _solve(lambda y: misfit(np.insert(y, at, fixed)), start, [MAX_LAG], 0.15)
        best = _Translation(*np.insert(x, at, fixed))
        variance = _Translation(*np.insert(np.diag(covariance), at, np.inf))
    lag = _known(best.lag, variance.lag, TIME_TOLERANCE) if best.lag < 0.99 * MAX_LAG else None
    drag = (
        _known(max(best.drag, 0.0), variance.drag, DRAG_TOLERANCE),
        _known(max(best.vertical_drag, 0.0), variance.vertical_drag, DRAG_TOLERANCE),
    )
    tilt_lag, tilt_gain = _fit_tilt(recording, grid, best.delay)
    thrust = best.scale * recording.response(recording.thrust, best.delay, best.lag, recording.time)
    return Plant(float(best.scale), delay, lag, drag, tilt_lag, tilt_gain, thrust)


def _fit_tilt(recording: Recording, grid: Grid, link: float) -> tuple[float | None, float | None]:
    """The attitude loop's mean lag past the `link` delay, and its gain."""
    if recording.tilt is None:
        return None, None
    commands, at = recording.tilt.T, grid.time[grid.usable]
    measured = grid.resample(recording.angles[:, :2])[grid.usable]

    def misfit(x: Floats) -> Floats:
        lag, delay, gain, *trim = x
        reached = np.column_stack([recording.response(c, delay, lag, at) for c in commands])
        return (measured - gain * reached - trim).ravel()

    start = [0.08, link + 0.02, 1.0, 0.0, 0.0]
    x, covariance = _solve(misfit, start, [MAX_LAG, link + MAX_DELAY], np.radians(1.5))
    lag, delay, gain, *_ = x
    total = _known(max(lag + delay - link, 0.0), covariance[:2, :2].sum(), TIME_TOLERANCE)
    return total, _known(gain, covariance[2, 2], GAIN_TOLERANCE)
