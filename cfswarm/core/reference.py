"""Where the drones should be, and how they are to get there."""

from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from cfswarm.core.airspace import Obstacles
from cfswarm.core.arrays import Bools, Floats, Ints


class Reference(NamedTuple):
    """Where each drone should be now, in the world frame."""

    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s
    acceleration: Floats  # (n, 3) m/s^2
    yaw: Floats  # (n,) rad; NaN keeps the heading
    yaw_rate: Floats  # (n,) rad/s


class Bodies(NamedTuple):
    """The tracked bodies that are not drones, in the order of `Mission.bodies`."""

    position: Floats  # (b, 3) m
    velocity: Floats  # (b, 3) m/s


class Task(IntEnum):
    """How the nominal controller takes a drone to its reference."""

    IDLE = 0
    NAVIGATE = 1
    FOLLOW = 2  # a path, with feed-forward
    KEEP = 3  # straight there, with no regard for neighbours: take-off and holding
    LAND = 4
    BRAKE = 5


class Steering(NamedTuple):
    """What the navigation function is given. On a route, the reference lies in its direction."""

    task: Ints  # (n,) `Task`
    reference: Reference
    beyond: Floats  # (n,) m that its way goes on from the reference
    top_speed: Floats  # (n,) m/s that its route allows
    obstacles: Obstacles  # those that no route avoids

    @classmethod
    def straight(cls, task: Ints, reference: Reference, obstacles: Obstacles) -> Self:
        return cls(task, reference, np.zeros(len(task)), np.full(len(task), np.inf), obstacles)


class Roles(NamedTuple):
    """What the safety filter may expect of each drone."""

    steered: Bools  # (n,) False: the filter must work around it
    falling: Bools  # (n,) keep out from under it
    may_land: Bools  # (n,) the floor is no barrier to it
    perch: Floats  # (n,) z of the top that is its floor for now, or else of the floor
