"""Notices a drone that has stopped getting closer to its goal, and sends it on a detour."""

import math
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import clamp, copy_to, minus, norm, row, set_row
from cfswarm.control.navigation.tuning import DeadlockTuning
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.compiled import Record, Records, allocating, jitable
from cfswarm.core.reference import Task

PROGRESS = np.dtype(
    [
        ("goal", "f8", 3),
        ("beyond", "f8"),  # m that its way went on from there
        ("closest", "f8"),  # m from the goal since the last detour
        ("stalled", "f8"),  # s without progress
        ("attempts", "i8"),
        ("remaining", "f8"),  # s of this detour
        ("velocity", "f8", 3),
    ]
)


class Detours(NamedTuple):
    velocity: Floats  # (n, 3) m/s; zero for a drone that is on none
    began: Bools  # (n,) on this tick


@jitable
def parked_weight(progress: Record, tuning: DeadlockTuning) -> float:
    """The weight that a drone still gives to going round parked drones, from 1 to 0.

    Round a ring of them it would circle for ever, so at last it heads in, and they make room.
    The push of all its neighbours fades too, or it would be held too far off to be noticed.
    """
    left = 0.0 if progress.attempts else 1 - progress.stalled / tuning.parked_time
    return clamp(tuning.parked_slope * left, 0.0, 1.0)


@allocating
def find_detours(
    drones: Records,
    dt: float,
    task: Ints,
    position: Floats,
    goal: Floats,
    beyond: Floats,
    speed: float,
    tuning: DeadlockTuning,
) -> Detours:
    """The detours on this tick. `drones` has each one's `PROGRESS`, kept from tick to tick."""
    detours = Detours(np.zeros((len(task), 3)), np.zeros(len(task), np.bool_))
    for i in range(len(task)):
        drone, way = drones[i], minus(row(goal, i), row(position, i))
        moved = norm(minus(row(goal, i), drone.goal)) + abs(beyond[i] - drone.beyond)
        distance, drone.beyond = norm(way) + beyond[i], beyond[i]
        copy_to(drone.goal, row(goal, i))
        if task[i] != Task.NAVIGATE or moved > tuning.new_goal or distance < tuning.near_goal:
            drone.closest, drone.stalled, drone.remaining, drone.attempts = distance, 0.0, 0.0, 0
        elif drone.remaining > 0:
            drone.remaining -= dt
            drone.closest = distance
            set_row(detours.velocity, i, drone.velocity)
        elif distance < drone.closest - tuning.progress * min(speed, 1.0):
            drone.closest, drone.stalled = distance, 0.0
        elif drone.stalled < tuning.stall_time:
            drone.stalled += dt
        else:
            # Right and left in turn, and up or down by the drone's number.
            attempt, cruise = drone.attempts, tuning.speed_share * speed
            turn = tuning.turn + tuning.turn_spread * math.sin(tuning.phase_step * (i + attempt))
            heading = math.atan2(way[1], way[0]) + (turn if attempt % 2 else -turn)
            rise = math.cos(tuning.phase_step * i + tuning.climb_step * attempt)
            climb = tuning.climb * min(speed, 1.0) * rise
            copy_to(drone.velocity, (cruise * math.cos(heading), cruise * math.sin(heading), climb))
            length = min(tuning.first_length * (1 + attempt), tuning.max_length)
            drone.remaining, drone.stalled = length / cruise, 0.0
            drone.attempts, detours.began[i] = attempt + 1, True
    return detours
