"""How much room points have: from the arena's faces, from obstacles and from each other."""

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.mission.schema.mission import Arena, Obstacle

FACES = tuple(
    f"the {name}" for name in ("-x wall", "-y wall", "floor", "+x wall", "+y wall", "ceiling")
)


def face_clearance(arena: Arena, points: Floats) -> Floats:
    """(..., 6) m inside each of `FACES`; negative outside."""
    return np.concatenate([points - arena.min, arena.max - points], axis=-1)


def obstacle_clearance(obstacle: Obstacle, points: Floats) -> Floats:
    """(...) m from the surface; negative inside."""
    offset = points - obstacle.center
    if obstacle.height is None:
        return np.linalg.norm(offset, axis=-1) - obstacle.radius
    across = np.hypot(offset[..., 0], offset[..., 1]) - obstacle.radius
    along = np.maximum(-offset[..., 2], offset[..., 2] - obstacle.height)
    outside = np.hypot(np.maximum(across, 0), np.maximum(along, 0))
    return outside + np.minimum(np.maximum(across, along), 0)


def separations(points: Floats, radii: tuple[float, float, float]) -> Floats:
    """(n, n) in units of the separation ellipsoid; infinite on and below the diagonal."""
    scaled = points / radii
    table = np.linalg.norm(scaled[:, None] - scaled[None], axis=2)
    return np.where(np.tri(len(points), dtype=bool), np.inf, table)


def point_text(point: Floats) -> str:
    return "(" + ", ".join(f"{round(float(value), 2) + 0.0:g}" for value in point) + ")"
