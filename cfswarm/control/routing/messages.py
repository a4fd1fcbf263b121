"""What the step asks of the route planner, and gets back. Plain data, for another process."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cfswarm.control.routing.tuning import RouteTuning
from cfswarm.core.airspace import OBSTACLE, Airspace, Obstacles, Solid, fixed_obstacles
from cfswarm.core.arrays import Bools, Floats

_THICK = 5e4  # m, of the boxes that stand for the arena's faces: more than any arena


def faces_of(airspace: Airspace) -> Obstacles:
    """Six boxes around the arena. They stand back by the half width that a drone keeps from an
    obstacle, since its centre may come up to a face."""
    low, high = airspace.low - airspace.radii[0] / 2, airspace.high + airspace.radii[0] / 2
    middle, boxes = (low + high) / 2, []
    for axis in range(3):
        for side in (low[axis] - _THICK / 2, high[axis] + _THICK / 2):
            x, y, z = np.where(np.arange(3) == axis, side, middle)
            boxes.append(Solid((x, y, z - _THICK / 2), 0.0, _THICK, (_THICK / 2, _THICK / 2)))
    return fixed_obstacles(boxes)


class RoomLayout(NamedTuple):
    """The room as a drone is to find its way through it. World frame, m."""

    numbers: Floats  # of the obstacles' records, and then of the `faces_of` the arena
    low: Floats  # (3,) the arena's corners
    high: Floats
    separation: float  # sideways
    least: float  # from its centre to a surface, with which it can still pass
    tuning: RouteTuning

    @classmethod
    def of(cls, airspace: Airspace, least: float, tuning: RouteTuning) -> Self:
        solids = np.concatenate([airspace.obstacles, faces_of(airspace)])
        separation = airspace.radii[0].item()
        return cls(solids.view(np.float64), airspace.low, airspace.high, separation, least, tuning)

    @property
    def solids(self) -> Obstacles:
        return self.numbers.view(OBSTACLE).copy()

    @property
    def comfort(self) -> float:
        return self.least + self.tuning.comfort


@dataclass(frozen=True)
class RouteRequest:
    drone: int
    serial: int
    start: Floats  # (3,) m
    goal: Floats
    layout: RoomLayout


@dataclass(frozen=True)
class Route:
    drone: int
    serial: int
    points: Floats  # (k, 3) m; none if there is no way
    spacing: float  # m from each to the next
    speed: Floats  # (k,) m/s, the most at each that the bends and obstacles ahead allow
    narrow: Bools  # (k,) two drones cannot pass each other there
