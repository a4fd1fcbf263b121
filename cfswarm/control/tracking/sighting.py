"""Every place in a cloud at which a drone could be, with the pose that its markers give there.

A pattern is tried on each triangle of points whose sides fit one of its own. So it is found at any
heading, and with any marker missing. Two markers still give the position of a pattern that is
being followed.
"""

import math
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import Vector, copy_to, dot, minus, norm, plus, rotate, row
from cfswarm.control.tracking import rigid
from cfswarm.control.tracking.rigid import Quaternion
from cfswarm.control.tracking.strays import find_stray
from cfswarm.control.tracking.track import MOST_MARKERS, is_fresh
from cfswarm.control.tracking.tuning import TrackerTuning
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.tuning import Packed

MOST_POINTS = 48  # the nearest, that are tried for one drone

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


class _Search(NamedTuple):
    """The search for one drone."""

    track: Record
    cloud: Floats  # (m, 3) m
    near: Ints  # the points of the cloud that may be its own, nearest first
    strays: Records
    tuning: TrackerTuning


@jitable
def _miss(track: Record, point: Vector, tuning: TrackerTuning) -> float:
    """The distance from where a drone is expected, m. A start says little about its height."""
    x, y, z = minus(point, track.expected)
    if track.found:
        return math.sqrt(x * x + y * y + z * z)
    standing = tuning.start.lowest <= z <= tuning.start.highest
    return math.sqrt(x * x + y * y) if standing else math.inf


@jitable
def _points_near(search: _Search, owners: Ints, others: Others) -> int:
    """Fills `search.near`, and returns how many. It goes beyond the gate, where rivals may be."""
    track, cloud, near, _, tuning = search
    count, reach = 0, tuning.gate.rival_reach * track.gate + track.radius
    for m in range(len(cloud)):
        point = row(cloud, m)
        if owners[m] >= 0 or not abs(point[0] - track.expected[0]) < reach:
            continue
        away = _miss(track, point, tuning)
        free = away < reach
        for k in range(len(others.reach) if free else 0):
            free &= not norm(minus(point, row(others.position, k))) < min(away, others.reach[k])
        if free:
            place = count
            while place and _miss(track, row(cloud, near[place - 1]), tuning) > away:
                near[place], place = near[place - 1], place - 1
            near[place], count = m, min(count + 1, MOST_POINTS)
    return count


@jitable
def _attitude(record: Record) -> Quaternion:
    return record.quaternion[0], record.quaternion[1], record.quaternion[2], record.quaternion[3]


@jitable
def _turn_from_last(track: Record, turn: Quaternion, tuning: TrackerTuning) -> float:
    """The angle from the last attitude, rad; infinite if it cannot be, 0 if any heading can."""
    if not track.found or (track.resting and not track.oriented):
        upright = rotate(turn, (0.0, 0.0, 1.0))[2] > math.cos(tuning.start.max_tilt)
        return 0.0 if upright else math.inf
    angle = rigid.angle_between(turn, _attitude(track))
    return angle if angle < track.turn_gate else math.inf


@jitable
def _match_the_rest(layout: Floats, turn: Quaternion, search: _Search, markers: Ints) -> None:
    _, cloud, near, _, tuning = search
    body, world = rigid.centres(layout, cloud, markers)
    for k in range(len(layout)):
        if markers[k] < 0:
            place = plus(world, rotate(turn, minus(row(layout, k), body)))
            least = tuning.pattern.place_tolerance
            for m in near:
                gap = norm(minus(row(cloud, m), place))
                if gap < least and m not in markers:
                    markers[k], least = m, gap


@jitable
def _add(found: Records, first: int, end: int, search: _Search, turn: Quaternion) -> int:
    """Completes `found[end]` from its markers, and keeps the best pose of each object."""
    track, cloud, _, _, tuning = search
    new, layout, pattern = found[end], track.layout[: track.count], tuning.pattern
    body, world = rigid.centres(layout, cloud, new.markers)
    position = minus(world, rotate(turn, body))
    new.count, new.residual = 0, 0.0
    for k in range(track.count):
        if new.markers[k] >= 0:
            gap = minus(row(cloud, new.markers[k]), plus(position, rotate(turn, row(layout, k))))
            new.count, new.residual = new.count + 1, new.residual + dot(gap, gap)
    new.misfit = new.residual + pattern.missing_cost * (track.count - new.count)
    new.miss, new.rival_misfit = _miss(track, position, tuning), math.inf
    new.cost = new.misfit + (pattern.turn_weight * _turn_from_last(track, turn, tuning)) ** 2
    new.cost += (pattern.miss_weight * new.miss) ** 2 if track.found else 0.0
    if not (new.miss < tuning.gate.rival_reach * track.gate and new.cost < math.inf):
        return end
    copy_to(new.position, position)
    copy_to(new.centre, world)
    copy_to(new.quaternion, turn)
    for s in range(first, end):
        old = found[s]
        if norm(minus(old.centre, new.centre)) < track.radius + pattern.same_object:
            rival = old.rival_misfit
            if rigid.angle_between(turn, _attitude(old)) > pattern.same_turn:
                rival = min(rival, old.misfit if new.cost < old.cost else new.misfit)
            if new.cost < old.cost:
                found[s] = new
            found[s].rival_misfit = rival
            return end
    return min(end + 1, first + MOST_POINTS - 1)


@jitable
def _is_known(found: Records, a: int, i: int, b: int, j: int, c: int, k: int) -> bool:
    """Whether some sighting already has markers a, b and c at points i, j and k."""
    for old in found:  # noqa: SIM110  (Numba has no `any`)
        if old.markers[a] == i and old.markers[b] == j and old.markers[c] == k:
            return True
    return False


@jitable
def _as_long(body: Vector, world: Vector, tolerance: float) -> bool:
    return abs(norm(body) - norm(world)) < tolerance and norm(world) > 0


@jitable
def _try_triangles(found: Records, first: int, search: _Search) -> int:
    track, cloud, near, _, tuning = search
    end, layout, within = first, track.layout[: track.count], tuning.pattern.tolerance
    for t in range(track.triangle_count):
        a, b, c = track.triangles[t, 0], track.triangles[t, 1], track.triangles[t, 2]
        ab, ac = minus(row(layout, b), row(layout, a)), minus(row(layout, c), row(layout, a))
        bc = minus(ac, ab)
        for i in near:
            for j in near:
                ij = minus(row(cloud, j), row(cloud, i))
                if not _as_long(ab, ij, within):
                    continue
                for k in near:
                    ik = minus(row(cloud, k), row(cloud, i))
                    fits = _as_long(ac, ik, within) and _as_long(bc, minus(ik, ij), within)
                    if not fits or _is_known(found[first:end], a, i, b, j, c, k):
                        continue
                    turn = rigid.about_edge(rigid.along_edge(_attitude(track), ab, ij), ij, ac, ik)
                    if _turn_from_last(track, turn, tuning) == math.inf:
                        continue
                    markers = found[end].markers
                    markers[:] = -1
                    markers[a], markers[b], markers[c] = i, j, k
                    _match_the_rest(layout, turn, search, markers)
                    turn = rigid.refined(turn, layout, cloud, markers)
                    end = _add(found, first, end, search, turn)
    return end


@jitable
def _try_pairs(found: Records, first: int, end: int, search: _Search) -> int:
    track, cloud, near, strays, tuning = search
    for a in range(track.count):
        for b in range(a):
            edge = minus(row(track.layout, b), row(track.layout, a))
            for i in near:
                for j in near:
                    p, q = row(cloud, i), row(cloud, j)
                    if not _as_long(edge, minus(q, p), tuning.pattern.tolerance):
                        continue
                    turn = rigid.along_edge(_attitude(track), edge, minus(q, p))
                    if rigid.angle_between(turn, _attitude(track)) > tuning.pattern.max_pair_turn:
                        continue
                    if max(find_stray(strays, p, tuning), find_stray(strays, q, tuning)) < 0:
                        markers = found[end].markers
                        markers[:] = -1
                        markers[a], markers[b] = i, j
                        end = _add(found, first, end, search, turn)
    return end


@jitable
def _try_points(found: Records, first: int, search: _Search) -> int:
    (track, cloud, near, strays, tuning), end = search, first
    for m in near:
        on_course = is_fresh(track) and _miss(track, row(cloud, m), tuning) < tuning.gate.on_course
        if on_course or not track.found or find_stray(strays, row(cloud, m), tuning) < 0:
            found[end].markers[0] = m
            end = _add(found, first, end, search, _attitude(track))
    return end


@kernel
def look(
    found: Records,
    tracks: Records,
    cloud: Floats,
    owners: Ints,
    others: Others,
    strays: Records,
    packed: Packed[TrackerTuning],
) -> Candidates:
    """Fills `found`, which has `MOST_POINTS` places a track, from the markers with no owner."""
    end, points, tuning = 0, np.empty(MOST_POINTS + 1, np.int64), packed[0]
    for t, track in enumerate(tracks):
        count = _points_near(_Search(track, cloud, points, strays, tuning), owners, others)
        first, search = end, _Search(track, cloud, points[:count], strays, tuning)
        if track.count == 1:
            end = _try_points(found, first, search)
        else:
            end = _try_triangles(found, first, search)
            whole = (
                end > first and found[first].count > 2 and found[first].miss < tuning.gate.on_course
            )
            if track.found and not whole:
                end = _try_pairs(found, first, end, search)
        for s in range(first, end):
            found[s].track = t

    # Each object is known by its first sighting.
    firsts, column, objects = np.empty(end, np.int64), np.empty(end, np.int64), 0
    for s in range(end):
        reach, o = tracks[found[s].track].radius + tuning.pattern.same_object, 0
        while o < objects and not norm(minus(found[firsts[o]].centre, found[s].centre)) < reach:
            o += 1
        if o == objects:
            firsts[o], objects = s, objects + 1
        column[s] = o
    shape = len(tracks), objects
    options = Candidates(np.zeros(shape), np.zeros(shape, np.int64))
    for s in range(end):
        t, track = found[s].track, tracks[found[s].track]
        reach = tuning.gate.rival_reach * (track.gate + track.slack)
        gain = math.log(reach / (found[s].miss + track.slack))
        gain += tuning.pattern.marker_gain * (found[s].count - 1)
        if gain > options.gain[t, column[s]]:
            options.gain[t, column[s]], options.sighting[t, column[s]] = gain, s
    return options
