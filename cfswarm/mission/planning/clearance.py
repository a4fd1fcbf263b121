"""How much room points have: from the arena's faces, from obstacles and from each other."""

import numpy as np

from cfswarm.core.airspace import gaps
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.settings import Vector
from cfswarm.core.surfaces import SAME_LEVEL, Surfaces, surfaces_under, tops_of
from cfswarm.mission.planning.room import AMPLE, LEAST_ROOM, rooms
from cfswarm.mission.schema.mission import Arena, Mission
from cfswarm.mission.schema.obstacles import Obstacle, solids_of

# The filter keeps room of its own, so a goal that is any closer cannot be held.
WALL_MARGIN = 0.1  # m from a face of the arena; from an obstacle, half a separation more
_SPREAD_ROUNDS = 100
_SPREAD_SURPLUS = 0.01  # m aimed for beyond what is needed, so that the rounds come to an end
_SPREAD_SKIN = 0.1  # m that a point may move along an axis before its neighbours are listed again

FACES = ("the -x wall", "the -y wall", "the floor", "the +x wall", "the +y wall", "the ceiling")
WALLS, FLOOR, CEILING = (0, 1, 3, 4), 2, 5  # among `FACES`


def face_clearance(arena: Arena, points: Floats) -> Floats:
    """(..., 6) m inside each of `FACES`; negative outside."""
    return np.concatenate([points - arena.min, arena.max - points], axis=-1)


def obstacle_clearance(obstacle: Obstacle, points: Floats) -> Floats:
    """(...) m from the surface; negative inside."""
    return gaps(solids_of([obstacle]), points)[..., 0]


def surfaces_in(mission: Mission, points: Floats) -> Surfaces:
    """Under the points (..., 3). Its indices are among the fixed obstacles."""
    return surfaces_under(solids_of(mission.fixed_obstacles.values()), mission.arena.min[2], points)


def landing_levels(mission: Mission, points: Floats) -> Floats:
    """(...) z of the landable top under each point, or else of the floor."""
    landable = [each.landable for each in mission.fixed_obstacles.values()]
    if not any(landable):
        return np.full(points.shape[:-1], mission.arena.min[2])
    under = surfaces_in(mission, points)
    return np.where(np.array([*landable, True])[under.obstacle], under.z, mission.arena.min[2])


def clearances(
    mission: Mission, points: Floats, perched: Bools | bool = False
) -> tuple[Floats, list[str], Floats]:
    """Distances (n, k), m, from `FACES` and then from the fixed obstacles, and the names of those.

    The last array (k,) is how much of each distance the drone's own half width takes up.
    A point that is `perched` needs no room from the landable top under it, or what is no higher.
    """
    fixed = mission.fixed_obstacles
    # So that a start is within a cylinder that stands on the floor.
    raised = np.maximum(points, (-np.inf, -np.inf, mission.arena.min[2] + 1e-3))
    from_fixed = gaps(solids := solids_of(fixed.values()), raised)
    if np.any(perched):
        perch = np.where(perched, landing_levels(mission, points), -np.inf)
        from_fixed[tops_of(solids) <= perch[:, None] + SAME_LEVEL] = np.inf
    room = np.column_stack([face_clearance(mission.arena, points), from_fixed])
    width = np.repeat([0, mission.safety.radii[0] / 2], [len(FACES), len(fixed)])
    return room, [*FACES, *(f"obstacle {number}" for number in fixed)], width


def separations(points: Floats, radii: Vector, room: Floats | float = 0.0) -> Floats:
    """(n, n) in units of the separation ellipsoid; infinite on and below the diagonal.

    Each drone adds its `room`, m, to the ellipsoid: one for all, or (n, 2) sideways and vertically.
    """
    own = np.broadcast_to(room, (len(points), 2))[:, [0, 0, 1]]
    added = own[:, None] + own
    table = np.linalg.norm((points[:, None] - points) / (radii + added), axis=2)
    return np.where(np.tri(len(points), dtype=bool), np.inf, table)


def spread(mission: Mission, points: Floats, drones: Bools) -> Floats:
    """`points`, with those of `drones` pushed apart sideways until they can be held."""
    room = np.maximum(AMPLE * rooms(mission)[drones, 0], LEAST_ROOM / 2)
    separation, places = mission.safety.radii[0], points[drones, :2].T
    wall = np.maximum(room, WALL_MARGIN)
    low = np.minimum(np.add.outer(mission.arena.min[:2], wall), places)
    high = np.maximum(np.subtract.outer(mission.arena.max[:2], wall), places)
    listed_at = places + np.inf
    reach = separation + 2 * room.max(initial=0) + _SPREAD_SURPLUS + 2 * _SPREAD_SKIN
    for _ in range(_SPREAD_ROUNDS if drones.any() else 0):
        if np.abs(places - listed_at).max() > _SPREAD_SKIN:  # a Verlet list of neighbours
            x_near, y_near = (np.abs(axis[:, None] - axis) < reach for axis in places)
            one, other = np.nonzero(x_near & y_near & ~np.eye(len(x_near), dtype=bool))
            nudge = 1e-9 * np.array([one - other, np.sin(one - other)])  # for points that coincide
            listed_at, needed = places, separation + room[one] + room[other]
        offset = places.take(one, axis=1) - places.take(other, axis=1) + nudge
        apart = np.hypot(*offset)
        if not (apart < needed - 1e-6).any():
            break
        push = np.maximum(needed + _SPREAD_SURPLUS - apart, 0) / apart / 2
        shift = [np.bincount(one, push * axis, len(x_near)) for axis in offset]
        places = np.clip(places + shift, low, high)
    moved = points.copy()
    moved[drones, :2] = places.T
    return moved


def point_text(point: Floats) -> str:
    return "(" + ", ".join(f"{round(float(value), 2) + 0.0:g}" for value in point) + ")"
