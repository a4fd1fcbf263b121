"""The things on the floor that a lost drone could be: markers that came after it had left."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from cfswarm.control.tracking.sighting import MOST_POINTS, SIGHTING, Others, look
from cfswarm.control.tracking.strays import STRAY
from cfswarm.control.tracking.tuning import TrackerTuning
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Records
from cfswarm.core.tuning import Packed

_NOBODY, _NO_STRAYS = Others(np.empty((0, 3)), np.empty(0)), np.zeros(0, STRAY)


class Find(NamedTuple):
    position: Floats  # (3,) m, as a track has it
    since: float  # s, when it came into view for good
    flaws: int  # markers that it lacks, or has too many


def finds_of(track: Records, spots: Records, tuning: TrackerTuning, packed: Packed) -> list[Find]:
    """Where the one `track` fits these `spots`."""
    points, since = spots["latest"].copy(), spots["steady_since"]
    count, radius = track["count"][0], track["radius"][0]
    if count == 1:  # markers that come in a bunch are some pattern's
        alone = (cdist(points, points) < tuning.finding.lone).sum(axis=1) == 1
        return [Find(points[s], since[s], 0) for s in np.flatnonzero(alone)]

    probe, found = track.copy(), np.zeros(MOST_POINTS, SIGHTING)
    probe["found"], probe["oriented"], probe["gate"] = False, False, tuning.finding.reach
    probe["expected"] = *points[0, :2], points[:, 2].min()
    options = look(found, probe, points, np.full(len(points), -1), _NOBODY, _NO_STRAYS, packed)
    finds = []
    for sighting in found[options.sighting[0]]:
        gaps = np.linalg.norm(points - sighting["position"], axis=1)
        around = gaps < radius + tuning.pattern.same_object
        flaws = count + np.count_nonzero(around) - 2 * sighting["count"]
        markers = sighting["markers"][:count]
        finds.append(Find(sighting["position"], since[markers[markers >= 0]].min(), int(flaws)))
    return finds
