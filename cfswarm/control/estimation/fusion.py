"""The measurement update: one frame of poses into every drone's filter."""

import math
from typing import NamedTuple

from cfswarm.control.estimation import attitude, gate, kalman
from cfswarm.control.estimation.heading import is_measured
from cfswarm.control.estimation.history import History, look_back
from cfswarm.control.estimation.identification import identify
from cfswarm.control.estimation.model import advance
from cfswarm.control.estimation.orientation_test import correlate
from cfswarm.control.geometry import Vector, minus, norm, row
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.state import Orientation

_RESTART_AGE = 0.2  # s; a drone with its motors off may have been carried elsewhere
_TOO_LATE = 0.02  # s behind a filter that has moved on without it


class Filters(NamedTuple):
    """The estimator's state."""

    model: Records  # (n,) `MODEL`
    parts: Records  # (n,) the records of the modules that correct the model
    swarm: Records  # (1,) what the drones share


@kernel
def fuse_frame(
    filters: Filters,
    history: History,
    dated: float,
    reporter: int,
    positions: Floats,
    quaternions: Floats,
    steered: Bools,
) -> None:
    """A frame speaks only of its `reporter`, or with -1, of the drones in motion capture."""
    drones = filters.model
    covered = [i for i in range(len(drones)) if reporter == (i if drones[i].reports_pose else -1)]
    for i in covered:
        advance(drones[i], dated - drones[i].latency, history, i)
    for i in covered:
        drone, parts, position = drones[i], filters.parts[i], row(positions, i)
        if dated - drone.latency < drone.time - _TOO_LATE or not norm(position) < 1e6:  # also NaN
            continue
        centre = minus(position, (drone.marker_offset.real, drone.marker_offset.imag, 0.0))
        last, age = parts.last_pose, max(drone.time - drone.seen, 0.0)
        never_flown = parts.lift_off.time == math.inf and drone.thrust == 0
        restarting = never_flown and age > _RESTART_AGE
        quaternion, oriented = _orientation(drone, parts, quaternions[i], restarting)
        if gate.repeats(last, position, quaternion) and not gate.may_stand_still(drone, last):
            continue
        oriented = oriented and gate.is_oriented(last, position, quaternion)
        if restarting:
            kalman.restart(drone, parts.kalman, centre)
            parts.lift_off.rest_height = position[2]
        elif gate.has_jumped(drones, i, centre, age, parts.kalman.noise.variance):
            continue
        else:
            kalman.correct(drone, parts.kalman, centre, min(age, 1.0))
        gate.accept(drone, last, position, quaternion)
        if oriented and never_flown:
            attitude.level(parts.attitude, quaternion, min(age, 1.0))
        _fuse_response(filters.swarm[0], drone, parts, history, i, quaternion, oriented, steered[i])


@jitable
def _orientation(
    drone: Record, parts: Record, given: Floats, restarting: bool
) -> tuple[Vector, bool]:
    """The given quaternion at unit length and True, or if it is unusable the last one and False."""
    length = math.hypot(norm(given), given[3])
    new = given[0] / length, given[1] / length, given[2] / length, given[3] / length
    own, last = parts.attitude, parts.last_pose.quaternion
    gated = not restarting and is_measured(parts.heading, drone, own)
    flipped = gated and gate.has_flipped(last, new, drone.time - own.time, own.noise.variance)
    if abs(length - 1) < 0.1 and not flipped:
        return new, True
    return (last[0], last[1], last[2], last[3]), False


@jitable
def _fuse_response(
    swarm: Record,
    drone: Record,
    parts: Record,
    history: History,
    index: int,
    quaternion: Vector,
    oriented: bool,
    steered: bool,
) -> None:
    """How the drone has tilted, turned and moved, against what it was told."""
    heading, delayed = parts.heading, parts.delayed
    look_back(history, index, drone.time - swarm.stated_delay - drone.link_delay, delayed)
    heading.turned = delayed.turned[swarm.delay_bank.likeliest]
    if drone.airborne:
        identify(
            parts.identifier,
            swarm.delay_bank,
            drone,
            delayed,
            (parts.last_pose.position[0], parts.last_pose.position[1]),
            kalman.pose_variance(drone, parts.kalman),
            drone.time - parts.lift_off.time,
            steered,
        )
    if oriented:
        dt = attitude.measure(drone, parts.attitude, quaternion)
        if is_measured(heading, drone, parts.attitude):
            attitude.correct(drone, parts.attitude, history, index, dt, steered)
        if heading.verdict == Orientation.UNTESTED.value:
            counts = drone.airborne and steered and dt < 0.1
            correlate(heading.correlation, parts.attitude, delayed, dt, counts)
