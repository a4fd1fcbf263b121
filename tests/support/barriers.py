import numpy as np

from cfswarm.control.safety.hocbf import phi2
from cfswarm.control.safety.rows import NOBODY, Constraint


class Fence:
    """A barrier of one's own, in NumPy: stay where x + y <= 1. It is no part of the guarantee."""

    def rows(self, scene):
        each = np.flatnonzero(scene.drones["steered"] & scene.drones["airborne"])
        drones, normal = scene.drones[each], -np.array([1, 1, 0]) / 2**0.5
        h, rate = drones["position"] @ normal + 2**-0.5, drones["velocity"] @ normal
        return Constraint(
            drones=np.column_stack([each, np.full(len(each), NOBODY)]),
            weights=np.tile(normal, (len(each), 2, 1)),
            lower=-phi2(h, rate, 0.0, scene.rules.gains),
            margin=drones["level_bound"],
        )
