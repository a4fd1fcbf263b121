"""Notices a drone that has stopped getting closer to its goal, and sends it on a detour."""

import math
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import clamp, minus, norm, row, set_row
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.compiled import Record, Records, allocating, jitable
from cfswarm.core.reference import Task

_STALL_TIME = 2.5  # s without progress
_PATIENCE = 1.5  # s without progress
_PROGRESS = 0.08  # m, at 1 m/s
_NEAR_GOAL = 0.25  # m; closer than this a drone is crowded, not stuck
_FIRST_DETOUR = 0.6  # m; each further one is longer, to get round larger things
_LONGEST_DETOUR = 3.0  # m
_NEW_GOAL = 0.1  # m in one tick

PROGRESS = np.dtype(
    [
        ("goal", "f8", 3),
        ("closest", "f8"),  # m from the goal since the last detour
        ("stalled", "f8"),  # s
        ("attempts", "i8"),
        ("remaining", "f8"),  # s of this detour
        ("velocity", "f8", 3),
    ]
)


class Detours(NamedTuple):
    velocity: Floats  # (n, 3) m/s; zero for a drone that is on none
    began: Bools  # (n,) on this tick


@jitable
def patience(own: Record) -> float:
    """From 1 to 0: how far a drone still goes round those who are parked.

    Round a ring of them it would circle for ever, so at last it heads in, and they make room.
    """
    return 0.0 if own.attempts else clamp(3 * (1 - own.stalled / _PATIENCE), 0.0, 1.0)


@allocating
def find_detours(
    progress: Records, dt: float, task: Ints, position: Floats, goal: Floats, speed: float
) -> Detours:
    """`progress` is kept from tick to tick."""
    detours = Detours(np.zeros((len(task), 3)), np.zeros(len(task), np.bool_))
    for i in range(len(task)):
        own, way = progress[i], minus(row(goal, i), row(position, i))
        distance, moved = norm(way), norm(minus(row(goal, i), own.goal))
        for k in range(3):
            own.goal[k] = goal[i, k]
        if task[i] != Task.NAVIGATE or moved > _NEW_GOAL or distance < _NEAR_GOAL:
            own.closest, own.stalled, own.remaining, own.attempts = distance, 0.0, 0.0, 0
        elif own.remaining > 0:
            own.remaining -= dt
            own.closest = distance
            set_row(detours.velocity, i, own.velocity)
        elif distance < own.closest - _PROGRESS * min(speed, 1.0):
            own.closest, own.stalled = distance, 0.0
        elif own.stalled < _STALL_TIME:
            own.stalled += dt
        else:
            # Right and left in turn, a little backward, and up or down by the drone's number,
            # so that no two attempts, and no two drones, mirror each other.
            attempt = own.attempts
            side = -1.0 if attempt % 2 == 0 else 1.0
            turn = side * (1.75 + 0.2 * math.sin(2.4 * (i + attempt)))
            heading = math.atan2(way[1], way[0]) + turn
            own.velocity[0] = 0.8 * speed * math.cos(heading)
            own.velocity[1] = 0.8 * speed * math.sin(heading)
            own.velocity[2] = 0.4 * min(speed, 1.0) * math.cos(2.4 * i + 1.3 * attempt)
            length = min(_FIRST_DETOUR * (1 + attempt), _LONGEST_DETOUR)
            own.remaining, own.stalled = length / (0.8 * speed), 0.0
            own.attempts, detours.began[i] = attempt + 1, True
    return detours
