"""How near the drones come to the obstacles."""

import math
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import footprint_gap, obstacle_gap, row
from cfswarm.core.airspace import Obstacles, gaps
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.compiled import kernel
from cfswarm.core.observation import Truth
from cfswarm.core.surfaces import MOST_BELOW, SAME_LEVEL
from cfswarm.mission.planning.carried import CarriedSolids
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.obstacles import solids_of

_IN_THE_AIR = 0.15  # m above what is under it; a drone that stands cannot get out of the way


class Surroundings(NamedTuple):
    """Of each of some points. Over a landable top, that and all that is no higher do not count."""

    gap: Floats  # m to the nearest surface of a fixed obstacle; infinite if there is none
    nearest: Ints  # that obstacle's number, from 1
    height: Floats  # m above the floor, or the top that is under it


@kernel
def _survey(
    fixed: Obstacles, floor: float, points: Floats, gap: Floats, nearest: Ints, height: Floats
) -> None:
    for i in range(len(points)):
        point, ground, landable = row(points, i), floor, -math.inf
        for each in fixed:
            top = each.center[2] + each.height
            across, _ = footprint_gap(each, point)
            if each.height > 0 and point[2] > top - MOST_BELOW and across <= 0:
                ground = max(ground, top)
                landable = max(landable, top) if each.landable else landable
        gap[i], nearest[i], height[i] = math.inf, 0, point[2] - ground
        for k, each in enumerate(fixed):
            distance, _ = obstacle_gap(each, point)
            top = each.center[2] + each.height + each.radius * (each.height == 0)
            if top > landable + SAME_LEVEL and distance < gap[i]:
                gap[i], nearest[i] = distance, k + 1


class ObstacleGap:
    def __init__(self, mission: Mission) -> None:
        self.carried, self._floor = CarriedSolids(mission), float(mission.arena.min[2])
        self._fixed = solids_of(mission.fixed_obstacles.values())
        self._numbers = np.array([0, *mission.fixed_obstacles])
        self.least = math.inf  # m from a flying drone's centre to the surface of one that moves
        self.around(np.zeros((0, 3)))  # to compile before the flight

    def around(self, points: Floats) -> Surroundings:
        points, count = np.array(points, dtype=float, order="C"), len(points)
        gap, nearest, height = np.empty(count), np.empty(count, dtype=np.int64), np.empty(count)
        _survey(self._fixed, self._floor, points, gap, nearest, height)
        return Surroundings(gap, self._numbers[nearest], height)

    def add(self, position: Floats, moving: Obstacles) -> None:
        flying = position[self.around(position).height > _IN_THE_AIR]
        self.least = float(np.fmin.reduce(gaps(moving, flying), axis=None, initial=self.least))

    def add_truth(self, position: Floats, truth: Truth) -> None:
        if self.carried.rows and truth.bodies is not None:
            self.add(position, self.carried.by_bodies(truth.bodies, truth.body_yaw))
