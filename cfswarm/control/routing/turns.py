"""Drones take turns at a narrow place.

One that has its turn owns a lane: its route through the place and a little beyond. Another may
follow it through, but none may meet it. All others keep out of the lanes, even off their goals.
"""

import cmath
import math

import numpy as np

from cfswarm.control.geometry import (
    Vector,
    clamp,
    copy_to,
    dot,
    minus,
    norm,
    per_axis,
    plus,
    row,
    scaled,
)
from cfswarm.control.routing.pursuit import point_at
from cfswarm.control.routing.sight import between, can_reach
from cfswarm.control.routing.tuning import LaneTuning
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.compiled import Record, Records, allocating, jitable

_STRIDE = 2  # route points from one point of a lane to the next
_RINGS, _BEARINGS = 8, 12  # of the places that are tried


@jitable
def _lane(drone: Record, route: Records, tuning: LaneTuning) -> range:
    first = int(drone.at)
    last = min(route[first].leave + int(tuning.exit / drone.spacing), drone.count - 1)
    return range(first, last + 1, _STRIDE)


@jitable
def _lane_point(drone: Record, route: Records, k: int) -> Vector:
    """A lane begins where its drone is, and joins the route at a slant."""
    share = 1 - (k - drone.at) * drone.spacing / (2 * norm(drone.offset) + 1e-9)
    return plus(route[k].point, scaled(clamp(share, 0.0, 1.0), drone.offset))


@jitable
def _heading(drone: Record, route: Records, k: int) -> Vector:
    way = minus(point_at(drone, route, k + 1.0), point_at(drone, route, k - 1.0))
    return scaled(1 / (norm(way) + 1e-12), way)


@jitable
def _must_wait(
    drone: Record, route: Records, other: Record, its: Records, radii: Vector, tuning: LaneTuning
) -> bool:
    """Whether it would meet the other in a narrow place, or come there at the same time."""
    closest, lead = 1.0, math.inf
    for a in _lane(drone, route, tuning):
        point = _lane_point(drone, route, a)
        for b in _lane(other, its, tuning):
            if route[a].narrow or its[b].narrow:
                apart = norm(per_axis(minus(point, _lane_point(other, its, b)), radii))
                if apart >= 1:
                    continue
                if dot(_heading(drone, route, a), _heading(other, its, b)) < tuning.same_way:
                    return True
                if apart < closest:
                    closest = apart
                    lead = (a - drone.at) * drone.spacing - (b - other.at) * other.spacing
    return abs(lead) < tuning.headway and math.isinf(drone.turn)


@jitable
def _in_the_way(
    place: Vector, drones: Records, routes: Records, going: Ints, radii: Vector, tuning: LaneTuning
) -> float:
    """0 outside the lanes of those `going`. It falls along a lane, so that a drone which has no
    room to step aside backs out."""
    total = 0.0
    for j in going:
        other, its, worst = drones[j], routes[j], 0.0
        lane = _lane(other, its, tuning)
        for b in lane:
            depth = 1 - norm(per_axis(minus(place, _lane_point(other, its, b)), radii))
            worst = max(worst, depth * (1 + (lane.stop - b) * other.spacing))
        total += worst
    return total


@jitable
def _crowding(
    i: int, place: Vector, drones: Records, position: Floats, going: Ints, radii: Vector
) -> float:
    """How far a place is in the others' room, and the way to it in that of those `going`."""
    total, here = 0.0, row(position, i)
    for j, other in enumerate(drones):
        there = row(position, j) if not other.waits else plus(other.place, (0.0, 0.0, 0.0))
        total += (j != i) * max(1 - norm(per_axis(minus(place, there), radii)), 0.0)
    way = minus(place, here)
    for j in going:
        share = dot(minus(row(position, j), here), way) / (dot(way, way) + 1e-9)
        passed = minus(between(here, place, clamp(share, 0.0, 1.0)), row(position, j))
        total += len(drones) * (share > 0) * max(1 - norm(per_axis(passed, radii)), 0.0)
    return total


@jitable
def _step_aside(
    i: int,
    drones: Records,
    routes: Records,
    position: Floats,
    going: Ints,
    solids: Records,
    radii: Vector,
    tuning: LaneTuning,
) -> None:
    """Moves its `place` to the nearest one that is out of the way, or as far out as can be."""
    drone, here, least = drones[i], row(position, i), math.inf
    centre = drone.place[0], drone.place[1], drone.place[2]
    for ring in range(_RINGS + 1):
        radius = tuning.reach * ring / _RINGS
        for k in range(_BEARINGS if ring else 1):
            step = cmath.rect(radius, math.tau * (k + ring / 2) / _BEARINGS)
            place = plus(centre, (step.real, step.imag, 0.0))
            cost = (radius + norm(minus(place, here))) / 2
            if cost < least:
                cost += tuning.weight * _in_the_way(place, drones, routes, going, radii, tuning)
                cost += tuning.weight / 2 * _crowding(i, place, drones, position, going, radii)
            if cost < least and can_reach(solids, here, place, drone.least):
                least = cost
                copy_to(drone.place, place)


@allocating
def take_turns(
    drones: Records,
    routes: Records,
    position: Floats,
    velocity: Floats,
    goals: Floats,
    yielding: Bools,
    solids: Records,
    separation: Floats,
    now: float,
    tuning: LaneTuning,
) -> None:
    """Sets each drone's `turn`, and whether it `waits` and where. Only the `yielding` may wait."""
    radii = plus(separation, (tuning.lane, tuning.lane, tuning.lane))
    rank, refused = np.full(len(drones), math.inf), np.zeros(len(drones), np.bool_)
    for i, drone in enumerate(drones):
        next_ = routes[i, int(drone.at)]
        ahead = (next_.enter - drone.at) * drone.spacing
        queued = drone.waits or drone.turn < math.inf
        queue = tuning.queue + (tuning.reach if queued else 0.0)
        queue += tuning.stopping_time * norm(row(velocity, i))
        if drone.count and next_.leave >= 0 and ahead < queue:
            # Those that have their turns keep them, and then the nearest comes first.
            rank[i] = drone.turn if drone.turn < math.inf else now + 1 + max(ahead, 0.0)
        else:
            drone.turn = math.inf
    order, count = np.argsort(rank), 0
    for i in order[: np.isfinite(rank).sum()]:
        drone = drones[i]
        for j in order[:count]:
            if _must_wait(drone, routes[i], drones[j], routes[j], radii, tuning):
                refused[i], drone.turn = True, math.inf
                break
        else:
            drone.turn = min(drone.turn, now + 1e-6 * count)
            order[count], count = i, count + 1  # whose own place in it has been passed
    going = order[:count]
    for i, drone in enumerate(drones):
        here, goal = row(position, i), row(goals, i)
        parked = norm(minus(goal, here)) < tuning.reach or drone.waits
        blocks = parked and _in_the_way(goal, drones, routes, going, radii, tuning) > 0
        waits = yielding[i] and math.isinf(drone.turn) and (refused[i] or blocks)
        if waits and not drone.waits:
            stop = plus(here, scaled(tuning.stopping_time, row(velocity, i)))
            copy_to(drone.place, stop if can_reach(solids, here, stop, drone.least) else here)
        drone.waits = waits
        place = drone.place[0], drone.place[1], drone.place[2]
        due = waits and now - drone.searched > tuning.renewal
        if due and _in_the_way(place, drones, routes, going, radii, tuning) > 0:
            drone.searched = now
            _step_aside(i, drones, routes, position, going, solids, radii, tuning)
