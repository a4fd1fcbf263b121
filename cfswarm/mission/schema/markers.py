"""Which layouts of markers can be tracked."""

from collections.abc import Sequence

import numpy as np

MAX_MARKERS = 16
_FURTHEST = 1.0  # m from the drone's centre
_CLOSEST = 0.005  # m between two markers, and from the line through the others


def layout_mistake(markers: Sequence[Sequence[float]]) -> str | None:
    """Why these points, in the body frame, give neither a position nor a pose."""
    if len(markers) > MAX_MARKERS:
        return f"{len(markers)} markers; the limit is {MAX_MARKERS}"
    if len(markers) == 2:
        return "two markers give no pose; use one for a position, or three or more for a pose"
    points = np.array(markers, dtype=float).reshape(-1, 3)
    if (reach := np.linalg.norm(points, axis=1).max(initial=0.0)) > _FURTHEST:
        return f"a marker is {reach:.3g} m from the drone's centre; give them in metres"
    if len(points) < 2:
        return None
    gaps = np.linalg.norm(points[:, None] - points, axis=2)
    for one, other in np.argwhere(np.triu(gaps < _CLOSEST, 1)):
        return f"markers {one + 1} and {other + 1} are under {1000 * _CLOSEST:g} mm apart"
    if np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[1] < _CLOSEST:
        return "the markers lie on one line, which leaves the turn about it unknown"
    return None
