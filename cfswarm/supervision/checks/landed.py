"""Preflight: which drones stand where the last flight left them, and not on their starts.

After an exchange the drones stand on each other's starts. That looks just like rigid bodies with
swapped names, and markers look the same as if each drone had been carried back. What tells these
apart is that no hand puts a drone down to the millimetre. Lift-off confirms the verdict.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from cfswarm.control.tracking.tracker import MarkerTracker
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.observation import PoseFrame
from cfswarm.supervision.checks.placement import MOST_OFFSET
from cfswarm.supervision.checks.resting import typical_positions

UNTOUCHED = 0.004  # m; motion capture repeats itself to a millimetre or two


def stands_where_it_landed(
    frames: Sequence[PoseFrame],
    starts: Floats,
    landed: Floats,
    layouts: Mapping[int, Floats],
    onboard: Sequence[int],
    rise: Floats | float = 0.0,
) -> Bools:
    """(n,). `landed` (n, 2) is NaN where nothing is known, and `rise` m above the starts."""
    known = np.isfinite(landed[:, 0])
    if not known.any():
        return known
    captured = ~np.isin(range(len(starts)), onboard)
    recalled = starts.copy()
    recalled[known, :2] = landed[known]
    recalled[:, 2] += rise * known
    found = _found(frames, recalled, layouts)
    if_left, if_back = found[:, :2], _found(frames, starts, layouts)[:, :2]

    # Any body may show that a place is untouched, so that one with the wrong name is found out.
    untouched = captured & (_gaps(landed, if_left[captured]) < UNTOUCHED).any(axis=1)
    untouched &= 2 * untouched.sum() > (known & captured).sum()  # a few may fit by chance
    from_landing, from_start = _gaps(if_left, landed).diagonal(), _gaps(if_back, starts[:, :2])
    is_another = captured & (_gaps(if_back, landed[untouched]) < UNTOUCHED).any(axis=1)
    nearer = from_landing < np.where(is_another, np.inf, from_start.diagonal())

    # A drone that was handled may be any other such drone, back on its own start.
    rivals = (_gaps(if_left, starts[:, :2]) <= MOST_OFFSET) & ~np.eye(len(starts), dtype=bool)
    doubtful = captured & rivals[:, captured & ~untouched].any(axis=1)
    # One that was moved to or from a table may be near by its x and y alone.
    height = found[:, 2] - recalled[:, 2]
    level = (rise == 0) | (np.abs(height) < np.abs(height + rise))
    return np.asarray(level & (untouched | (nearer & (from_landing <= MOST_OFFSET) & ~doubtful)))


def _found(frames: Sequence[PoseFrame], starts: Floats, layouts: Mapping[int, Floats]) -> Floats:
    """(n, 3) where the drones are, if those with markers are looked for at `starts`."""
    if layouts:
        tracker = MarkerTracker(layouts, starts)
        frames = [each if each.markers is None else tracker.match(each).frame for each in frames]
    return typical_positions(frames, len(starts))


def _gaps(points: Floats, others: Floats) -> Floats:
    """Between each of both; infinite where either is unknown."""
    return np.nan_to_num(
        np.linalg.norm(points[:, None] - others, axis=2), nan=np.inf, posinf=np.inf
    )
