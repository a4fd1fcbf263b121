"""Follows the routes on each tick: a drone heads for a point of its route a little ahead."""

import math

import numpy as np

from cfswarm.control.geometry import Vector, clamp, copy_to, dot, minus, norm
from cfswarm.control.routing.messages import Route
from cfswarm.control.routing.sight import between, passing_gap
from cfswarm.control.routing.tuning import LaneTuning, PursuitTuning
from cfswarm.core.compiled import Record, Records, jitable

# A point of a route. `enter` and `leave` are the ends of this narrow place or the next, or -1.
WAYPOINT = np.dtype(
    [("point", "f8", 3), ("speed", "f8"), ("narrow", "i8"), ("enter", "i8"), ("leave", "i8")]
)
TRAVELLER = np.dtype(
    [
        ("least", "f8"),  # m from its centre to a surface, with which it can still pass
        ("count", "i8"),  # of its route's points; 0 if it has none
        ("spacing", "f8"),  # m between them
        ("at", "f8"),  # the index that it has come to
        ("offset", "f8", 3),  # m from there to the drone
        ("target", "f8", 3),  # the point that it heads for
        ("goal", "f8", 3),  # to which its last route led, or was to lead
        ("sought", "f8", 3),  # its goal, as it last changed
        ("least_left", "f8"),  # m, the shortest that a route to that has been
        ("progressed", "f8"),  # s at which that was
        # Turns.
        ("turn", "f8"),  # s at which it was given its turn; infinite if it has none
        ("waits", "i8"),  # 1 if it keeps to `place`, for its turn or out of another's way
        ("place", "f8", 3),
        ("searched", "f8"),  # s at which that was last chosen
    ]
)
_WINDOW = 8  # points before and behind a drone, among which it is looked for


def waypoints_of(route: Route, tuning: LaneTuning) -> Records:
    """Narrow places with no room to wait between them become one."""
    own, narrow = np.zeros(len(route.points), WAYPOINT), np.flatnonzero(route.narrow)
    own["point"], own["speed"], own["narrow"] = route.points, route.speed, route.narrow
    apart = (tuning.exit + tuning.queue / 2) / route.spacing
    first = narrow[np.diff(narrow, prepend=-np.inf) > apart]
    last = narrow[np.diff(narrow, append=np.inf) > apart]
    next_ = np.searchsorted(last + tuning.exit / 2 / route.spacing, np.arange(len(own)))
    own["enter"], own["leave"] = np.r_[first, -1][next_], np.r_[last, -1][next_]
    return own


@jitable
def point_at(drone: Record, route: Records, index: float) -> Vector:
    index = clamp(index, 0.0, drone.count - 1.0)
    k = min(int(index), drone.count - 2)
    return between(route[k].point, route[k + 1].point, index - k)


@jitable
def left_of(drone: Record) -> float:
    """m of its route that are still to fly."""
    return (drone.count - 1 - drone.at) * drone.spacing


@jitable
def _locate(drone: Record, route: Records, here: Vector) -> float:
    """Moves `at` to the nearest point of the route, and returns the distance from that."""
    least, first = math.inf, int(drone.at)
    for k in range(max(first - _WINDOW, 0), min(first + _WINDOW, drone.count - 1)):
        way, offset = minus(route[k + 1].point, route[k].point), minus(here, route[k].point)
        index = k + clamp(dot(offset, way) / (dot(way, way) + 1e-12), 0.0, 1.0)
        offset = minus(here, point_at(drone, route, index))
        if norm(offset) < least:
            least, drone.at = norm(offset), index
            copy_to(drone.offset, offset)
    return least


@jitable
def pursue(
    drone: Record,
    route: Records,
    here: Vector,
    speed: float,
    obstacles: Records,
    tuning: PursuitTuning,
) -> bool:
    """Sets `target`. Returns False if the drone has strayed from its route, or lost sight of it."""
    off = _locate(drone, route, here)
    look = (tuning.look + tuning.look_time * speed + off) / drone.spacing
    for share in (1.0, 0.6, 0.3):
        target = point_at(drone, route, drone.at + share * look)
        copy_to(drone.target, target)
        if passing_gap(obstacles, here, target, drone.least) >= drone.least:
            return off < tuning.astray
    return False
