"""Fitting thrust scale, lags, tilt gain and drag to a recorded flight, per unit mass."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d, minimum_filter1d
from scipy.optimize import least_squares
from scipy.signal import savgol_coeffs

from cfswarm.analysis.identify.recording import Recording
from cfswarm.control.learning.window import MAX_GAP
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


class Grid:
    """The poses on an even grid, and the points whose whole window is usable."""

    def __init__(self, flight: Recording) -> None:
        self._pose_time = flight.time
        self.time = np.arange(0.0, flight.time[-1], STEP)
        after = np.searchsorted(flight.time, self.time, side="right")
        good = flight.usable[after - 1] & flight.usable[after]
        good &= flight.time[after] - flight.time[after - 1] <= MAX_GAP
        self.usable = minimum_filter1d(good, WINDOW, mode="constant")
        self._curvature = savgol_coeffs(WINDOW, 2, deriv=2, delta=STEP)
        # What the parabola's curvature does to an acceleration.
        self._weights = np.cumsum(np.cumsum(self._curvature))[:-2] * STEP**2

    def resample(self, values: Floats) -> Floats:
        return np.column_stack([np.interp(self.time, self._pose_time, v) for v in values.T])

    def smooth(self, values: Floats) -> Floats:
        return convolve1d(values, self._weights, axis=0)[self.usable]

    def second_derivative(self, values: Floats) -> Floats:
        return convolve1d(values, self._curvature, axis=0)[self.usable]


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


def fit_plant(flight: Recording, grid: Grid) -> Plant:
    position, axis = grid.resample(flight.position), grid.resample(flight.thrust_axis)
    lift = grid.second_derivative(position) + np.array([0.0, 0.0, GRAVITY])
    velocity = grid.smooth(np.gradient(position, STEP, axis=0))
    # A rigid body is defined a little off level, which tips the thrust along its x and y.
    sideways = [grid.smooth(grid.resample(flight.rotation.apply(e))) for e in np.eye(3)[:2]]
    for direction in sideways:  # or, in a hover, these could carry the weight instead
        direction[:, 2] -= direction[:, 2].mean()

    def misfit(x: Floats) -> Floats:
        lag, delay, scale, drag, vertical_drag, tip_x, tip_y, wind_x, wind_y = x
        thrust = scale * flight.response(flight.thrust, delay, lag, grid.time)
        left = lift - grid.smooth(thrust[:, None] * axis) - [wind_x, wind_y, 0.0]
        left += velocity * [drag, drag, vertical_drag] - tip_x * sideways[0] - tip_y * sideways[1]
        return left.ravel()

    hover = float(np.median(np.interp(grid.time[grid.usable], flight.command_time, flight.thrust)))
    start = [TYPICAL_LAG, 0.02, GRAVITY / hover, *[0.0] * 6]
    x, covariance = _solve(misfit, start, [MAX_LAG, MAX_DELAY], 0.15)
    delay = _known(x[1], covariance[1, 1], DELAY_TOLERANCE)
    if delay is None:  # often only the sum of delay and lag shows
        fixed = flight.expected_delay
        del start[1]
        x, covariance = _solve(lambda y: misfit(np.insert(y, 1, fixed)), start, [MAX_LAG], 0.15)
        x, variance = np.insert(x, 1, fixed), np.insert(np.diag(covariance), 1, np.inf)
    else:
        variance = np.diag(covariance)
    lag = _known(x[0], variance[0], TIME_TOLERANCE) if x[0] < 0.99 * MAX_LAG else None
    drag = [_known(max(x[k], 0.0), variance[k], DRAG_TOLERANCE) for k in (3, 4)]
    tilt_lag, tilt_gain = _fit_tilt(flight, grid, x[1])
    thrust = x[2] * flight.response(flight.thrust, x[1], x[0], flight.time)
    return Plant(float(x[2]), delay, lag, (drag[0], drag[1]), tilt_lag, tilt_gain, thrust)


def _fit_tilt(flight: Recording, grid: Grid, link: float) -> tuple[float | None, float | None]:
    """The attitude loop's mean lag past the `link` delay, and its gain."""
    if flight.tilt is None:
        return None, None
    commands, at = flight.tilt.T, grid.time[grid.usable]
    matrix = flight.rotation.as_matrix()
    roll = np.arctan2(matrix[:, 2, 1], matrix[:, 2, 2])
    pitch = -np.arcsin(np.clip(matrix[:, 2, 0], -1, 1))
    measured = grid.resample(np.column_stack([roll, pitch]))[grid.usable]

    def misfit(x: Floats) -> Floats:
        lag, delay, gain = x[:3]
        reached = np.column_stack([flight.response(c, delay, lag, at) for c in commands])
        return (measured - gain * reached - x[3:]).ravel()

    start = [0.08, link + 0.02, 1.0, 0.0, 0.0]
    x, covariance = _solve(misfit, start, [MAX_LAG, link + MAX_DELAY], np.radians(1.5))
    lag = _known(max(x[0] + x[1] - link, 0.0), covariance[:2, :2].sum(), TIME_TOLERANCE)
    return lag, _known(x[2], covariance[2, 2], GAIN_TOLERANCE)
