"""Every place in a cloud at which a drone could be, with the pose that its markers give there.

A pattern is tried on each triangle of points whose sides fit one of its own. So it is found at any
heading, and with any marker missing. Two markers still give the position of a pattern that is
being followed.
"""

import math
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import Vector, dot, minus, norm, rotate, row
from cfswarm.control.tracking import rigid
from cfswarm.control.tracking.rigid import Quaternion, plus
from cfswarm.control.tracking.strays import find_stray
from cfswarm.control.tracking.track import MOST_MARKERS, ON_COURSE, is_fresh
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.compiled import Record, Records, jitable, kernel

TOLERANCE = 0.01  # m by which a marker, or the distance between two, may differ from the layout
START_HEIGHTS = (-0.1, 0.25)  # m from its start, between which a standing drone is
MOST_POINTS = 48  # the nearest, that are tried for one drone
_STEEPEST_START = math.radians(45)
_WIDEST_PAIR_TURN = 0.8  # rad
_SAME_OBJECT = 0.02  # m between two sightings' centres, beyond the pattern's radius
_SAME_TURN = 0.4  # rad
# What ranks the poses of one object, in m^2: missing markers, then the fit and the prediction.
_MISSING = 1e-3
_TURN_WEIGHT = 0.004  # m/rad
_MISS_WEIGHT = 0.2
_MARKER_GAIN = 0.35  # for each marker beyond the first

SIGHTING = np.dtype(
    [
        ("track", "i8"),
        ("position", "f8", 3),
        ("quaternion", "f8", 4),
        ("centre", "f8", 3),  # of its markers
        ("markers", "i8", MOST_MARKERS),  # their places in the cloud; -1 for a missing one
        ("count", "i8"),
        ("miss", "f8"),  # m from the prediction
        ("residual", "f8"),  # m^2, summed over its markers
        ("misfit", "f8"),  # that, and a price for each missing one
        ("rival_misfit", "f8"),  # of the best other attitude that these markers allow
        ("cost", "f8"),
    ]
)


class Others(NamedTuple):
    """Bodies whose markers are not to be taken. Each keeps those that are nearer to it."""

    position: Floats  # (k, 3) m
    reach: Floats  # (k,) m


class Candidates(NamedTuple):
    """Tracks by objects, which are the groups of markers that any track could be."""

    gain: Floats  # the log of how much better it fits than no match; 0 where it cannot be
    sighting: Ints


@jitable
def distance(track: Record, point: Vector) -> float:
    """From where the drone is expected. A start says little about the markers' height."""
    x, y, z = minus(point, (track.expected[0], track.expected[1], track.expected[2]))
    if track.found:
        return math.sqrt(x * x + y * y + z * z)
    standing = START_HEIGHTS[0] <= z <= START_HEIGHTS[1]
    return math.sqrt(x * x + y * y) if standing else math.inf


@jitable
def _points_near(track: Record, cloud: Floats, owners: Ints, others: Others, near: Ints) -> int:
    """Fills `near`, nearest first. It goes beyond the gate, where there may be rivals."""
    count, reach = 0, 2 * track.gate + track.radius
    for m in range(len(cloud)):
        point = row(cloud, m)
        if owners[m] >= 0 or not abs(point[0] - track.expected[0]) < reach:
            continue
        away = distance(track, point)
        free = away < reach
        for k in range(len(others.reach) if free else 0):
            free &= not norm(minus(point, row(others.position, k))) < min(away, others.reach[k])
        if free:
            place = count
            while place and distance(track, row(cloud, near[place - 1])) > away:
                near[place], place = near[place - 1], place - 1
            near[place], count = m, min(count + 1, MOST_POINTS)
    return count


@jitable
def _attitude(record: Record) -> Quaternion:
    return record.quaternion[0], record.quaternion[1], record.quaternion[2], record.quaternion[3]


@jitable
def _turn_from_last(track: Record, turn: Quaternion) -> float:
    """Infinite if it cannot be. A standing drone whose heading is open may have any."""
    if not track.found or (track.resting and not track.oriented):
        upright = rotate(turn, (0.0, 0.0, 1.0))[2] > math.cos(_STEEPEST_START)
        return 0.0 if upright else math.inf
    angle = rigid.angle_between(turn, _attitude(track))
    return angle if angle < track.turn_gate else math.inf


@jitable
def _match_the_rest(
    layout: Floats, turn: Quaternion, cloud: Floats, near: Ints, markers: Ints
) -> None:
    own, seen = rigid.centres(layout, cloud, markers)
    for k in range(len(layout)):
        if markers[k] < 0:
            place, least = plus(seen, rotate(turn, minus(row(layout, k), own))), 1.5 * TOLERANCE
            for m in near:
                gap = norm(minus(row(cloud, m), place))
                if gap < least and m not in markers:
                    markers[k], least = m, gap


@jitable
def _add(
    found: Records, first: int, end: int, track: Record, turn: Quaternion, cloud: Floats
) -> int:
    """Completes `found[end]` from its markers, and keeps the best pose of each object."""
    new, layout = found[end], track.layout[: track.count]
    own, seen = rigid.centres(layout, cloud, new.markers)
    position = minus(seen, rotate(turn, own))
    new.count, new.residual = 0, 0.0
    for k in range(track.count):
        if new.markers[k] >= 0:
            gap = minus(row(cloud, new.markers[k]), plus(position, rotate(turn, row(layout, k))))
            new.count, new.residual = new.count + 1, new.residual + dot(gap, gap)
    new.misfit, new.rival_misfit = new.residual + _MISSING * (track.count - new.count), math.inf
    new.miss = distance(track, position)
    new.cost = new.misfit + (_TURN_WEIGHT * _turn_from_last(track, turn)) ** 2
    new.cost += (_MISS_WEIGHT * new.miss) ** 2 if track.found else 0.0
    if not (new.miss < 2 * track.gate and new.cost < math.inf):
        return end
    for k in range(3):
        new.position[k], new.centre[k] = position[k], seen[k]
    for k in range(4):
        new.quaternion[k] = turn[k]
    for s in range(first, end):
        old = found[s]
        if _same_object(old, new, track.radius):
            rival = old.rival_misfit
            if rigid.angle_between(turn, _attitude(old)) > _SAME_TURN:
                rival = min(rival, old.misfit if new.cost < old.cost else new.misfit)
            if new.cost < old.cost:
                found[s] = new
            found[s].rival_misfit = rival
            return end
    return min(end + 1, first + MOST_POINTS - 1)


@jitable
def _same_object(a: Record, b: Record, radius: float) -> bool:
    return norm(minus(a.centre, b.centre)) < radius + _SAME_OBJECT


@jitable
def _is_known(found: Records, a: int, i: int, b: int, j: int, c: int, k: int) -> bool:
    """Some sighting already has markers a, b and c at points i, j and k."""
    for old in found:  # noqa: SIM110  (Numba has no `any`)
        if old.markers[a] == i and old.markers[b] == j and old.markers[c] == k:
            return True
    return False


@jitable
def _as_long(own: Vector, seen: Vector) -> bool:
    return abs(norm(own) - norm(seen)) < TOLERANCE and norm(seen) > 0


@jitable
def _try_triangles(found: Records, first: int, track: Record, cloud: Floats, near: Ints) -> int:
    end, layout = first, track.layout[: track.count]
    for t in range(track.triangle_count):
        a, b, c = track.triangles[t, 0], track.triangles[t, 1], track.triangles[t, 2]
        ab, ac = minus(row(layout, b), row(layout, a)), minus(row(layout, c), row(layout, a))
        for i in near:
            for j in near:
                ij = minus(row(cloud, j), row(cloud, i))
                if not _as_long(ab, ij):
                    continue
                for k in near:
                    ik = minus(row(cloud, k), row(cloud, i))
                    if not (_as_long(ac, ik) and _as_long(minus(ac, ab), minus(ik, ij))):
                        continue
                    if _is_known(found[first:end], a, i, b, j, c, k):
                        continue
                    turn = rigid.about_edge(rigid.along_edge(_attitude(track), ab, ij), ij, ac, ik)
                    if _turn_from_last(track, turn) == math.inf:
                        continue
                    markers = found[end].markers
                    markers[:] = -1
                    markers[a], markers[b], markers[c] = i, j, k
                    _match_the_rest(layout, turn, cloud, near, markers)
                    turn = rigid.refined(turn, layout, cloud, markers)
                    end = _add(found, first, end, track, turn, cloud)
    return end


@jitable
def _try_pairs(
    found: Records, first: int, end: int, track: Record, cloud: Floats, near: Ints, strays: Records
) -> int:
    for a in range(track.count):
        for b in range(a):
            own = minus(row(track.layout, b), row(track.layout, a))
            for i in near:
                for j in near:
                    seen = minus(row(cloud, j), row(cloud, i))
                    if not _as_long(own, seen):
                        continue
                    turn = rigid.along_edge(_attitude(track), own, seen)
                    if rigid.angle_between(turn, _attitude(track)) > _WIDEST_PAIR_TURN:
                        continue
                    if (
                        max(find_stray(strays, row(cloud, i)), find_stray(strays, row(cloud, j)))
                        < 0
                    ):
                        markers = found[end].markers
                        markers[:] = -1
                        markers[a], markers[b] = i, j
                        end = _add(found, first, end, track, turn, cloud)
    return end


@jitable
def _try_points(
    found: Records, first: int, track: Record, cloud: Floats, near: Ints, strays: Records
) -> int:
    end = first
    for m in near:
        on_course = is_fresh(track) and distance(track, row(cloud, m)) < ON_COURSE
        if on_course or not track.found or find_stray(strays, row(cloud, m)) < 0:
            found[end].markers[0] = m
            end = _add(found, first, end, track, _attitude(track), cloud)
    return end


@kernel
def look(
    found: Records, tracks: Records, cloud: Floats, owners: Ints, others: Others, strays: Records
) -> Candidates:
    """Fills `found`, which has `MOST_POINTS` places a track, from the markers with no owner."""
    end, points = 0, np.empty(MOST_POINTS + 1, np.int64)
    for t, track in enumerate(tracks):
        first, near = end, points[: _points_near(track, cloud, owners, others, points)]
        if track.count == 1:
            end = _try_points(found, first, track, cloud, near, strays)
        else:
            end = _try_triangles(found, first, track, cloud, near)
            whole = end > first and found[first].count > 2 and found[first].miss < ON_COURSE
            if track.found and not whole:
                end = _try_pairs(found, first, end, track, cloud, near, strays)
        for s in range(first, end):
            found[s].track = t

    # Each object is known by its first sighting.
    firsts, column, objects = np.empty(end, np.int64), np.empty(end, np.int64), 0
    for s in range(end):
        radius, o = tracks[found[s].track].radius, 0
        while o < objects and not _same_object(found[firsts[o]], found[s], radius):
            o += 1
        if o == objects:
            firsts[o], objects = s, objects + 1
        column[s] = o
    options = Candidates(
        np.zeros((len(tracks), objects)), np.zeros((len(tracks), objects), np.int64)
    )
    for s in range(end):
        t, track = found[s].track, tracks[found[s].track]
        gain = math.log(2 * (track.gate + track.slack) / (found[s].miss + track.slack))
        gain += _MARKER_GAIN * (found[s].count - 1)
        if gain > options.gain[t, column[s]]:
            options.gain[t, column[s]], options.sighting[t, column[s]] = gain, s
    return options
