"""The colours that trajectories give their drones over time."""

from collections.abc import Callable, Sequence

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.mission.schema.steps import Path


def colours_along(paths: Sequence[Path | None]) -> Callable[[float], Floats] | None:
    """One path for each drone, as `Leg.colours`. None if no path has any colour."""
    tinted = {i: path for i, path in enumerate(paths) if path and path.trajectory.colours}
    if not tinted:
        return None
    end = max(path.duration for path in tinted.values())
    # Each drone's colours get their own stretch of one time axis, so one search finds them all.
    stretch = (end + 1) * np.arange(len(tinted))
    tables = [_fades(path, end) for path in tinted.values()]
    keys = np.concatenate([table[:, 0] + at for table, at in zip(tables, stretch, strict=True)])
    channels, rows = np.concatenate(tables)[:, 1:].T.copy(), list(tinted)

    def colours(time: float) -> Floats:
        rgb, at = np.full((len(paths), 3), np.nan), stretch + min(max(time, 0.0), end)
        rgb[rows] = np.array([np.interp(at, keys, channel) for channel in channels]).T
        return rgb

    return colours


def _fades(path: Path, end: float) -> Floats:
    """Rows of time, red, green and blue, from 0 to `end` s, as the path is flown."""
    table = np.array([(tint.time, *tint.rgb) for tint in path.trajectory.colours], dtype=float)
    table[:, 0] = np.clip(path.time_scale * table[:, 0], 0, path.duration)
    if path.reverse:
        table = table[::-1]
        table[:, 0] = path.duration - table[:, 0]
    return np.array([(0, *table[0, 1:]), *table, (end, *table[-1, 1:])])
