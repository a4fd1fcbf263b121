"""A smooth path through timed waypoints."""

import numpy as np

from cfswarm.core.arrays import Floats

# Rows closer in time are thinned: their rounding, differenced twice, would swamp the acceleration.
MIN_INTERVAL = 0.1  # s
# Rows further apart are corners that someone typed, rather than samples of a curve.
SPARSE_INTERVAL = 0.75  # s


def pieces_through(times: Floats, points: Floats) -> Floats:
    """Cubic pieces, laid out as `Trajectory.pieces`, through `points` (rows, 4) from time 0.

    It is a cubic spline, except that it starts and ends at rest and does not overshoot where the
    waypoints are sparse.
    """
    pieces = np.zeros((0, 17))
    if len(times) > 1:
        kept = _thinned(times)
        span, values = np.diff(times[kept])[:, None], points[kept]
        secant = np.diff(values, axis=0) / span
        slope = _slopes(span[:, 0], secant)
        square = (3 * secant - 2 * slope[:-1] - slope[1:]) / span
        cube = (slope[:-1] + slope[1:] - 2 * secant) / span**2
        coefficients = np.stack([values[:-1], slope[:-1], square, cube], axis=2)
        pieces = np.column_stack([span, coefficients.reshape(len(span), 16)])
    if times[0] > 0 or len(times) == 1:
        wait = np.zeros(17)
        wait[0], wait[1::4] = times[0] or MIN_INTERVAL, points[0]
        pieces = np.vstack([wait, pieces])
    return pieces


def _thinned(times: Floats) -> list[int]:
    kept, least = [0], MIN_INTERVAL * 0.99
    for index in range(1, len(times) - 1):
        if min(times[index] - times[kept[-1]], times[-1] - times[index]) >= least:
            kept.append(index)
    return [*kept, len(times) - 1]


def _slopes(span: Floats, secant: Floats) -> Floats:
    """The velocity at each waypoint, from the spline's tridiagonal system."""
    count, sparse = len(span) + 1, span > SPARSE_INTERVAL
    lower, upper = np.r_[0, span[1:], 1], np.r_[1, span[:-1], 0]
    diagonal = 2 * (lower + upper)
    right = np.zeros((count, secant.shape[1]))
    right[1:] += 3 * lower[1:, None] * secant
    right[:-1] += 3 * upper[:-1, None] * secant
    if sparse[0]:
        upper[0], right[0] = 0, 0
    if sparse[-1]:
        lower[-1], right[-1] = 0, 0
    for row in range(1, count):
        factor = lower[row] / diagonal[row - 1]
        diagonal[row] -= factor * upper[row - 1]
        right[row] -= factor * right[row - 1]
    slope = right / diagonal[:, None]
    for row in range(count - 2, -1, -1):
        slope[row] -= upper[row] * slope[row + 1] / diagonal[row]
    # Hyman's limiter keeps each coordinate between its waypoints.
    before, after = secant[:-1], secant[1:]
    most = np.where(before * after > 0, 3 * np.minimum(np.abs(before), np.abs(after)), 0)
    limited = np.sign(after) * np.clip(slope[1:-1] * np.sign(after), 0, most)
    slope[1:-1] = np.where((sparse[:-1] | sparse[1:])[:, None], limited, slope[1:-1])
    return slope
