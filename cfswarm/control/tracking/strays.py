"""Remembers the markers that belong to no drone, so that a hidden drone is not given one."""

import math

import numpy as np

from cfswarm.control.geometry import Vector, dot, minus, norm, row
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.compiled import Records, jitable, kernel

MOST_STRAYS = 1024
BODY_REACH = 0.15  # m from a rigid body's origin, within which its markers are
STRAY = np.dtype([("position", "f8", 3), ("seen", "f8"), ("first_height", "f8")])

_SAME_PLACE = 0.012  # m
_MEMORY = 5.0  # s for which a reflection may flicker out
_AROUND = 0.03  # m beyond a pattern, within which a marker may be two of its own, merged
_RISE = 0.03  # m
_SAME_START = 0.5  # m, horizontally


@jitable
def find_stray(strays: Records, point: Vector) -> int:
    """The one that was last seen at `point`, or -1."""
    for s in range(len(strays)):
        place = strays[s].position
        if abs(place[0] - point[0]) < _SAME_PLACE:
            gap = minus(point, (place[0], place[1], place[2]))
            if dot(gap, gap) < _SAME_PLACE**2:
                return s
    return -1


@kernel
def remember(
    strays: Records, count: int, tracks: Records, cloud: Floats, owners: Ints, time: float
) -> int:
    """Updates the first `count` of `strays`, and returns their new number."""
    kept = 0
    for s in range(count):
        if time - strays[s].seen < _MEMORY:
            strays[kept] = strays[s]
            kept += 1
    for m in range(len(cloud)):
        if owners[m] >= 0:
            continue
        point = row(cloud, m)
        s = find_stray(strays[:kept], point)
        if s < 0:
            if kept == len(strays) or _may_be_a_drone(tracks, point):
                continue
            s, kept = kept, kept + 1
            strays[s].first_height = point[2]
        strays[s].seen = time
        for k in range(3):
            strays[s].position[k] = point[k]
    return kept


@jitable
def _may_be_a_drone(tracks: Records, point: Vector) -> bool:
    for track in tracks:
        place = track.position if track.matched else track.expected
        reach = track.radius + (_AROUND if track.matched else 2 * track.gate)
        if norm(minus(point, (place[0], place[1], place[2]))) < reach:
            return True
    return False


@kernel
def rose_instead(strays: Records, tracks: Records, lifting: Bools, bodies: Floats) -> Bools:
    """(tracks,) single markers that stay on the floor, under thrust, while a stray nearby rises.

    `lifting` has a drone axis. `bodies` (k, 3) are the others that may carry markers.
    """
    mistaken = np.zeros(len(tracks), np.bool_)
    for t, track in enumerate(tracks):
        if lifting[track.row]:
            for stray in strays:
                x, y, z = stray.position
                near = math.hypot(x - track.position[0], y - track.position[1]) < _SAME_START
                low = stray.first_height < track.position[2] + 2 * _RISE
                rising = stray.seen == track.time and _RISE < z - stray.first_height < 4 * _RISE
                suspect = near and low and rising
                for k in range(len(bodies) if suspect else 0):
                    suspect &= not norm(minus((x, y, z), row(bodies, k))) < BODY_REACH
                mistaken[t] |= suspect
    return mistaken
