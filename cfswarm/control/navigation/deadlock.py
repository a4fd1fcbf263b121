"""Notices a drone that has stopped getting closer to its goal, and sends it on a detour."""

import math

import numpy as np
from numba import njit

from cfswarm.control.estimation.motion_model import Beliefs
from cfswarm.control.geometry import norm
from cfswarm.core.arrays import Bools, Floats
from cfswarm.mission.schema.mission import Mission

_STALL_TIME = 2.5  # s without progress
_PROGRESS = 0.08  # m, at 1 m/s
_NEAR_GOAL = 0.25  # m; closer than this a drone is crowded, not stuck
_FIRST_DETOUR = 0.6  # m; each further one is longer, to get round larger things
_LONGEST_DETOUR = 3.0  # m
_NEW_GOAL = 0.1  # m in one tick

_WATCH = np.dtype(
    [
        ("goal", "f8", 3),
        ("closest", "f8"),  # m from the goal since the last detour
        ("stalled", "f8"),  # s
        ("attempts", "i8"),
        ("remaining", "f8"),  # s of this detour
        ("velocity", "f8", 3),
        ("began", "?"),  # on this tick
    ],
    align=True,
)


@njit(cache=True)
def _update(
    watches: Beliefs, dt: float, navigating: Bools, position: Floats, goal: Floats, speed: float
) -> Floats:
    detour = np.zeros((len(watches), 3))
    for i in range(len(watches)):
        watch, last = watches[i], watches[i]["goal"]
        x, y, z = (
            goal[i, 0] - position[i, 0],
            goal[i, 1] - position[i, 1],
            goal[i, 2] - position[i, 2],
        )
        distance = norm(x, y, z)
        moved = norm(goal[i, 0] - last[0], goal[i, 1] - last[1], goal[i, 2] - last[2])
        for k in range(3):
            last[k] = goal[i, k]
        watch["began"] = False
        if not navigating[i] or moved > _NEW_GOAL or distance < _NEAR_GOAL:
            watch["closest"], watch["stalled"], watch["remaining"] = distance, 0.0, 0.0
            watch["attempts"] = 0
        elif watch["remaining"] > 0:
            watch["remaining"] -= dt
            watch["closest"] = distance
            for k in range(3):
                detour[i, k] = watch["velocity"][k]
        elif distance < watch["closest"] - _PROGRESS * min(speed, 1.0):
            watch["closest"], watch["stalled"] = distance, 0.0
        elif watch["stalled"] < _STALL_TIME:
            watch["stalled"] += dt
        else:
            # Right and left in turn, a little backward, and up or down by the drone's number,
            # so that no two attempts, and no two drones, mirror each other.
            attempt = watch["attempts"]
            side = -1.0 if attempt % 2 == 0 else 1.0
            heading = math.atan2(y, x) + side * (1.75 + 0.2 * math.sin(2.4 * (i + attempt)))
            watch["velocity"][0] = 0.8 * speed * math.cos(heading)
            watch["velocity"][1] = 0.8 * speed * math.sin(heading)
            watch["velocity"][2] = 0.4 * min(speed, 1.0) * math.cos(2.4 * i + 1.3 * attempt)
            length = min(_FIRST_DETOUR * (1 + attempt), _LONGEST_DETOUR)
            watch["remaining"], watch["stalled"] = length / (0.8 * speed), 0.0
            watch["attempts"], watch["began"] = attempt + 1, True
    return detour


class Deadlocks:
    def __init__(self, mission: Mission) -> None:
        self._speed = mission.control.max_speed
        self._watches = np.zeros(len(mission.drones), dtype=_WATCH)
        self.began: Bools = self._watches["began"]

    def update(self, dt: float, navigating: Bools, position: Floats, goal: Floats) -> Floats:
        """The velocity of each drone's detour, (n, 3) m/s; zero for one that is not on any."""
        return _update(self._watches, dt, navigating, position, goal, self._speed)
