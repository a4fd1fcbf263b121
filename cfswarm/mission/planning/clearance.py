"""How much room points have: from the arena's faces, from obstacles and from each other."""

import numpy as np

from cfswarm.core.arrays import Bools, Floats
from cfswarm.mission.schema.mission import Arena, Mission, Obstacle

# The filter keeps a margin of its own, so goals closer than these cannot be held.
HOLDING_ROOM = 0.1  # m, added to each axis of `safety.separation`
WALL_MARGIN = 0.1  # m from a face of the arena; from an obstacle, half a separation more
_SPREAD_ROUNDS = 100
_SPREAD_SURPLUS = 0.01  # m aimed for beyond what is needed, so that the rounds come to an end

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


def spread(mission: Mission, points: Floats, drones: Bools) -> Floats:
    """`points`, with those of `drones` pushed apart sideways until they can be held."""
    needed, places = mission.safety.radii[0] + HOLDING_ROOM, points[drones, :2]
    low = np.minimum(np.add(mission.arena.min[:2], WALL_MARGIN), places)
    high = np.maximum(np.subtract(mission.arena.max[:2], WALL_MARGIN), places)
    # Parts points that coincide, and keeps each from pushing itself.
    order = np.subtract.outer(*2 * [np.arange(len(places))])
    nudge = 1e-9 * np.stack([order, np.sin(order)], axis=2)
    for _ in range(_SPREAD_ROUNDS):
        offset = places[:, None] - places[None] + nudge
        apart = np.where(order == 0, np.inf, np.hypot(offset[..., 0], offset[..., 1]))
        if not (apart < needed - 1e-6).any():
            break
        push = np.maximum(needed + _SPREAD_SURPLUS - apart, 0) / apart / 2
        places = np.clip(places + np.einsum("ij,ijk->ik", push, offset), low, high)
    moved = points.copy()
    moved[drones, :2] = places
    return moved


def point_text(point: Floats) -> str:
    return "(" + ", ".join(f"{round(float(value), 2) + 0.0:g}" for value in point) + ")"
