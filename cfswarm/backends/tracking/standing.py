"""Finds drones that stand on the floor in one cloud of markers, for `cfswarm mocap`.

They need not be on their starts, which that command is there to measure. So the cloud is cut into
clusters, and each drone takes a cluster of its own shape, by the least total way from the starts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import pdist

from cfswarm.core.arrays import Floats
from cfswarm.mission.schema.mission import Drone

REACH = 0.5  # m from its start
_SAME_CLUSTER = 0.06  # m, unless a layout has wider gaps
_SAME_SHAPE = 0.008  # m by which the distances between its markers may differ from the layout's
_NO_MATCH = 1e6


@dataclass(frozen=True)
class Standing:
    position: Floats  # (3,) m; sideways, the middle of its markers
    markers: list[int]  # their places in the cloud


def find_standing(cloud: Floats, drones: dict[str, Drone]) -> dict[str, Standing]:
    if not drones or not len(cloud):
        return {}
    layouts = [np.array(drone.markers) for drone in drones.values()]
    gaps = [linkage(layout)[:, 2].max() for layout in layouts if len(layout) > 1]
    reach = max(_SAME_CLUSTER, max(gaps, default=0.0) + _SAME_SHAPE)
    labels = fcluster(linkage(cloud), reach, "distance") if len(cloud) > 1 else np.ones(1)
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    middles = np.array([cloud[cluster].mean(axis=0) for cluster in clusters])
    shapes = [np.sort(pdist(cloud[cluster])) for cluster in clusters]

    ways = np.linalg.norm(np.array([d.start for d in drones.values()])[:, None] - middles, axis=2)
    ways[ways > REACH] = _NO_MATCH
    for row, column in np.argwhere(ways < _NO_MATCH):
        own, seen = np.sort(pdist(layouts[row])), shapes[column]
        if len(own) != len(seen) or np.abs(own - seen).max(initial=0.0) > _SAME_SHAPE:
            ways[row, column] = _NO_MATCH
    names = list(drones)
    return {
        names[row]: Standing(
            middles[column] - (0, 0, layouts[row][:, 2].mean()), clusters[column].tolist()
        )
        for row, column in zip(*linear_sum_assignment(ways), strict=True)
        if ways[row, column] < _NO_MATCH
    }
