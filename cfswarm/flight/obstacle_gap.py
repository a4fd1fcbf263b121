"""How near the moving obstacles come to the drones that are in the air."""

import math

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.mission.planning.clearance import obstacle_clearance
from cfswarm.mission.schema.mission import Mission

_IN_THE_AIR = 0.15  # m above the floor; a drone that stands cannot get out of the way


class ObstacleGap:
    def __init__(self, mission: Mission) -> None:
        others = mission.bodies[len(mission.drones) :]
        moving = ((row, o) for row, o in enumerate(mission.obstacles) if o.body is not None)
        self._moving = [(row, others.index(o.body or ""), o) for row, o in moving]
        self._lowest = mission.arena.min[2] + _IN_THE_AIR
        self.least = math.inf  # m from a drone's centre to a surface

    def add(self, position: Floats, bodies: Floats | None, centers: Floats | None = None) -> None:
        """By the true `bodies`, or failing that by the `centers` that the step has estimated."""
        for row, body, obstacle in self._moving:
            if bodies is not None:
                shift = bodies[body]
            elif centers is not None:
                shift = centers[row] - obstacle.center
            else:
                return
            gaps = obstacle_clearance(obstacle, position[position[:, 2] > self._lowest] - shift)
            self.least = float(np.fmin.reduce(gaps, initial=self.least))
