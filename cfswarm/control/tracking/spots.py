"""The places near the floor at which a marker with no owner has lain still, and since when.

A stray is followed as it moves, and soon forgotten. A spot does not move, and is kept for long,
so that a reflection that somebody stood in front of is not taken for a drone that was put down.
"""

import math

import numpy as np

from cfswarm.control.geometry import copy_to, minus, norm, row
from cfswarm.control.tracking.tuning import TrackerTuning
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.tuning import Packed

MOST_SPOTS = 1024
SPOT = np.dtype(
    [
        ("position", "f8", 3),  # m, where it was first seen
        ("since", "f8"),  # s, which was then
        ("steady_since", "f8"),  # s, since when it has been seen with no long gap
        ("seen_at", "f8"),  # s
        ("latest", "f8", 3),  # m, where it was then
    ]
)


@kernel
def note_spots(
    spots: Records,
    count: int,
    cloud: Floats,
    owners: Ints,
    time: float,
    ceiling: float,
    packed: Packed[TrackerTuning],
) -> int:
    """Updates the first `count` of `spots` below the `ceiling`, m, and returns their new number."""
    tuning, same_place = packed[0].spot, packed[0].stray.same_place
    for m in range(len(cloud)):
        point, known = row(cloud, m), False
        if not point[2] < ceiling:
            continue
        for spot in spots[:count]:
            near = abs(spot.position[0] - point[0]) < same_place
            if not (near and norm(minus(point, spot.position)) < same_place):
                continue
            if owners[m] < 0:
                if time - spot.seen_at > tuning.longest_gap:
                    spot.steady_since = time
                spot.seen_at, known = time, True
                copy_to(spot.latest, point)
            elif time - spot.seen_at > tuning.longest_gap:
                spot.seen_at = -math.inf  # it was this drone's marker
        if owners[m] < 0 and not known and count < len(spots):
            spot, count = spots[count], count + 1
            copy_to(spot.position, point)
            copy_to(spot.latest, point)
            spot.since, spot.steady_since, spot.seen_at = time, time, time
    kept = 0
    for s in range(count):
        lasting = spots[s].seen_at - spots[s].since > tuning.longest_gap
        if time - spots[s].seen_at < (tuning.memory if lasting else tuning.short_memory):
            spots[kept] = spots[s]
            kept += 1
    return kept
