"""The colours that trajectories give their drones over time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cfswarm.core.arrays import Bools, Floats
from cfswarm.mission.schema.steps import Path


@dataclass(frozen=True)
class Colours:
    """Each drone has its own stretch of one time axis, so one search finds them all."""

    tinted: Bools  # (n,) the k drones that have any
    stretch: Floats  # (k,) s at which each one's begins
    end: float  # s
    keys: Floats  # (m,) s on that axis
    channels: Floats  # (3, m) red, green and blue

    def __call__(self, time: float) -> Floats:
        rgb, at = np.full((len(self.tinted), 3), np.nan), self.stretch + min(max(time, 0), self.end)
        rgb[self.tinted] = np.array([np.interp(at, self.keys, each) for each in self.channels]).T
        return rgb


def colours_along(paths: Sequence[Path | None]) -> Colours | None:
    """One path for each drone, as `Leg.colours`. None if no path has any colour."""
    tinted = {i: path for i, path in enumerate(paths) if path and path.trajectory.colours}
    if not tinted:
        return None
    end = max(path.duration for path in tinted.values())
    stretch = (end + 1) * np.arange(len(tinted), dtype=np.float64)
    tables = [_fades(path, end) for path in tinted.values()]
    keys = np.concatenate([table[:, 0] + at for table, at in zip(tables, stretch, strict=True)])
    channels = np.concatenate(tables)[:, 1:].T.copy()
    return Colours(np.isin(range(len(paths)), list(tinted)), stretch, end, keys, channels)


def _fades(path: Path, end: float) -> Floats:
    """Rows of time, red, green and blue, from 0 to `end` s, as the path is flown."""
    table = np.array([(tint.time, *tint.rgb) for tint in path.trajectory.colours], dtype=float)
    table[:, 0] = np.clip(path.time_scale * table[:, 0], 0, path.duration)
    if path.reverse:
        table = table[::-1]
        table[:, 0] = path.duration - table[:, 0]
    return np.array([(0, *table[0, 1:]), *table, (end, *table[-1, 1:])])
