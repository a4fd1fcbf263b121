"""Remembers the markers that belong to no drone, so that a hidden drone is not given one."""

import math

import numpy as np

from cfswarm.control.geometry import Vector, copy_to, dot, minus, norm, row
from cfswarm.control.tracking.tuning import TrackerTuning
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.compiled import Records, jitable, kernel
from cfswarm.core.tuning import Packed

MOST_STRAYS = 1024
STRAY = np.dtype([("position", "f8", 3), ("seen_at", "f8"), ("first_height", "f8")])


@jitable
def find_stray(strays: Records, point: Vector, tuning: TrackerTuning) -> int:
    """The stray that was last seen at `point`, or -1."""
    for s in range(len(strays)):
        place = strays[s].position
        if abs(place[0] - point[0]) < tuning.stray.same_place:
            gap = minus(point, (place[0], place[1], place[2]))
            if dot(gap, gap) < tuning.stray.same_place**2:
                return s
    return -1


@kernel
def remember(
    strays: Records,
    count: int,
    tracks: Records,
    cloud: Floats,
    owners: Ints,
    time: float,
    packed: Packed[TrackerTuning],
) -> int:
    """Updates the first `count` of `strays`, and returns their new number."""
    kept, tuning = 0, packed[0]
    for s in range(count):
        if time - strays[s].seen_at < tuning.stray.memory:
            strays[kept] = strays[s]
            kept += 1
    for m in range(len(cloud)):
        if owners[m] >= 0:
            continue
        point = row(cloud, m)
        s = find_stray(strays[:kept], point, tuning)
        if s < 0:
            if kept == len(strays) or _may_be_a_drone(tracks, point, tuning):
                continue
            s, kept = kept, kept + 1
            strays[s].first_height = point[2]
        strays[s].seen_at = time
        copy_to(strays[s].position, point)
    return kept


@jitable
def _may_be_a_drone(tracks: Records, point: Vector, tuning: TrackerTuning) -> bool:
    for track in tracks:
        place = track.position if track.matched else track.expected
        reach = tuning.stray.merge_reach if track.matched else tuning.gate.rival_reach * track.gate
        if norm(minus(point, place)) < track.radius + reach:
            return True
    return False


@kernel
def rose_instead(
    strays: Records, tracks: Records, lifting: Bools, bodies: Floats, packed: Packed[TrackerTuning]
) -> Bools:
    """(tracks,) single markers that stay on the floor, under thrust, while a stray nearby rises.

    `lifting` has a drone axis. `bodies` (k, 3) are the others that may carry markers.
    """
    mistaken, start, tuning = np.zeros(len(tracks), np.bool_), packed[0].start, packed[0].stray
    for t, track in enumerate(tracks):
        if lifting[track.row]:
            for stray in strays:
                x, y, z = stray.position
                near = math.hypot(x - track.position[0], y - track.position[1]) < start.reach
                low = stray.first_height < track.position[2] + tuning.floor_height
                rising = tuning.least_rise < z - stray.first_height < tuning.most_rise
                suspect = near and low and rising and stray.seen_at == track.time
                for k in range(len(bodies) if suspect else 0):
                    suspect &= not norm(minus((x, y, z), row(bodies, k))) < tuning.body_reach
                mistaken[t] |= suspect
    return mistaken
