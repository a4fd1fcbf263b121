"""Times for waypoints that have none: a steady speed, but for the ends and the corners."""

import math

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.mission.trajectories.waypoints import MIN_INTERVAL, pieces_through

ACCELERATION = 2.0  # m/s^2, along the path and across it
TURN_RATE = math.radians(60)  # rad/s
_DRAWING_SPEED = 0.5  # m/s; the curve is the spline of this pace, whatever the speed
_GRAIN = 0.01  # m between the points at which a speed is chosen
_MOST_GRAINS = 200_000


def way_along(points: Floats, speed: float) -> Floats:
    """Metres from the first point, where a turn counts as the way that would take as long."""
    steps = np.diff(points, axis=0, prepend=points[:1]) * (1, 1, 1, speed / TURN_RATE)
    return np.linalg.norm(steps, axis=1).cumsum()


def paced(points: Floats, speed: float) -> tuple[Floats, Floats]:
    """Times, and a point (4,) for each, close together on a curve through `points` (rows, 4)."""
    way = way_along(points, speed)
    moved = np.diff(way, prepend=-1.0) > 1e-6
    if moved.sum() == 1:
        return np.zeros(1), points[:1]
    curve = _grains(pieces_through(way[moved] / _DRAWING_SPEED, points[moved]))
    curve = curve[np.diff(way_along(curve, speed), prepend=-1.0) > 1e-9]
    way = way_along(curve, speed)
    steps = np.diff(way)
    direction = np.diff(curve[:, :3], axis=0) / steps[:, None]
    bend = 2 * np.linalg.norm(np.diff(direction, axis=0), axis=1) / (steps[1:] + steps[:-1])
    squared = np.r_[0, ACCELERATION / np.maximum(bend, ACCELERATION / speed**2), 0]
    # v^2 changes by at most 2 a s: speed up after each slow place, and brake before it.
    gain = 2 * ACCELERATION * way
    squared = np.minimum.accumulate(squared - gain) + gain
    squared = np.minimum.accumulate((squared + gain)[::-1])[::-1] - gain
    speeds = np.sqrt(np.maximum(squared, 0))
    times = np.r_[0, (2 * steps / (speeds[1:] + speeds[:-1])).cumsum()]
    count = min(max(int(times[-1] / MIN_INTERVAL), 1), _MOST_GRAINS)
    even = np.linspace(0, times[-1], count + 1)
    step = np.clip(times.searchsorted(even) - 1, 0, len(steps) - 1)
    since = even - times[step]
    reached = way[step] + since * (speeds[step] + np.interp(even, times, speeds)) / 2
    return even, np.column_stack([np.interp(reached, way, values) for values in curve.T])


def _grains(pieces: Floats) -> Floats:
    durations = pieces[:, 0]
    grain = max(_GRAIN / _DRAWING_SPEED, durations.sum() / _MOST_GRAINS)
    counts = np.maximum(durations // grain, 2).astype(int)
    piece = np.repeat(np.arange(len(pieces)), counts)
    share = np.concatenate([np.arange(1, count + 1) / count for count in counts])
    basis = (share * durations[piece])[:, None] ** np.arange(4)
    coefficients = pieces[:, 1:].reshape(-1, 4, 4)
    return np.vstack([coefficients[0, :, 0], np.einsum("nak,nk->na", coefficients[piece], basis)])
