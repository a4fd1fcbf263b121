"""The measurement update: one frame of poses into every drone's filter."""

import math
from typing import NamedTuple

from cfswarm.control.estimation import attitude, evidence, gate, kalman
from cfswarm.control.estimation.cadence import note_report
from cfswarm.control.estimation.heading import is_measured, is_proved
from cfswarm.control.estimation.history import History, locate, look_back, recall
from cfswarm.control.estimation.identification import identify
from cfswarm.control.estimation.model import advance
from cfswarm.control.estimation.orientation_test import correlate
from cfswarm.control.estimation.tuning import EstimatorTuning
from cfswarm.control.geometry import Vector, clamp, hypot, minus, norm, row
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.state import COASTING_AGE, Orientation, Track
from cfswarm.core.tuning import Packed


class Filters(NamedTuple):
    """The estimator's state, and its tuning."""

    model: Records  # (n,) `MODEL`
    open_loop: Records  # (n,) `MODEL`, flown on from where each track last moved
    parts: Records  # (n,) the records of the modules that correct the model
    swarm: Records  # (1,) what the drones share
    tuning: Packed[EstimatorTuning]


@kernel
def fuse_frame(
    filters: Filters,
    history: History,
    dated: float,
    reporter: int,
    positions: Floats,
    quaternions: Floats,
    resting: Bools,
) -> None:
    """Fuse the pose of a frame's `reporter`, or with -1, those of the drones in motion capture."""
    drones, tuning = filters.model, filters.tuning[0]
    filters.swarm[0].delayed.time = math.nan  # the history has grown
    covered = [i for i in range(len(drones)) if reporter == (i if drones[i].reports_pose else -1)]
    for i in covered:
        advance(drones[i], dated - drones[i].latency, history, i, tuning.model)
    for i in covered:
        drone, parts, position = drones[i], filters.parts[i], row(positions, i)
        if drone.reports_pose:
            note_report(drone, parts.cadence, dated, history.now, tuning.cadence)
        if dated - drone.latency < drone.time - tuning.gate.too_late:
            continue
        if not norm(position) < 1e6:  # also for NaN
            just_now = drone.time < drone.pose_time + COASTING_AGE + drone.slack
            if drone.reports_pose and drone.steered and just_now:
                # Its own estimate drifted before it owned up to that.
                evidence.fall_back(drone, parts.evidence)
            continue
        if evidence.refuses(parts.evidence, position):
            continue
        centre = minus(position, (drone.marker_offset.real, drone.marker_offset.imag, 0.0))
        last, age = parts.last_pose, clamp(drone.time - drone.pose_time, 0.0, 1.0)
        never_flown = parts.lift_off.time == math.inf and drone.thrust == 0
        restarting = (never_flown or resting[i]) and age > tuning.gate.restart_age
        quaternion, oriented = _orientation(drone, parts, quaternions[i], restarting, tuning)
        # A drone's own estimate is smooth and rounded, so it repeats. Only `evidence` can judge it.
        if not drone.reports_pose:
            repeated = gate.repeats(last, position, quaternion)
            if repeated and not gate.may_stand_still(drone, last, parts.lift_off.time, tuning.gate):
                continue
            oriented = oriented and gate.is_oriented(last, position, quaternion)
        if restarting and not gate.fits_a_flying_drone(drones, centre, tuning.gate):
            kalman.restart(drone, parts.kalman, centre, tuning.kalman)
            parts.lift_off.rest_height = position[2]
        elif restarting or gate.has_jumped(drones, i, centre, parts, tuning.gate):
            continue
        else:
            kalman.correct(drone, parts.kalman, centre, age, tuning.kalman, tuning.noise)
        gate.accept(drone, last, position, quaternion)
        parts.evidence.track = Track.TRUSTED.value
        if oriented and never_flown:
            attitude.level(parts.attitude, quaternion, age, tuning.attitude)
        _fuse_response(filters, history, i, quaternion, oriented)


@jitable
def _orientation(
    drone: Record, parts: Record, given: Floats, restarting: bool, tuning: EstimatorTuning
) -> tuple[Vector, bool]:
    """The given quaternion at unit length and True, or if it is unusable the last one and False."""
    length = hypot(norm(given), given[3])
    new = given[0] / length, given[1] / length, given[2] / length, given[3] / length
    last, age = parts.last_pose.quaternion, drone.time - parts.attitude.time
    gated = not restarting and is_measured(drone, parts, tuning)
    flipped = gated and gate.has_flipped(last, new, age, parts.attitude.noise, tuning.gate)
    if abs(length - 1) < tuning.gate.length_error and not flipped:
        return new, True
    return (last[0], last[1], last[2], last[3]), False


@jitable
def _fuse_response(
    filters: Filters, history: History, i: int, quaternion: Vector, oriented: bool
) -> None:
    """Compare how drone `i` has tilted, turned and moved with what it was told."""
    drone, parts, swarm = filters.model[i], filters.parts[i], filters.swarm[0]
    heading, delayed, tuning = parts.heading, swarm.delayed, filters.tuning[0]
    sent, time = history.slots[:, i], drone.time - swarm.stated_delay - drone.link_delay
    if time != delayed.time:  # else the last drone has found the slots
        locate(history, time, delayed)
    heading.turned = recall(sent.turned, delayed, swarm.delay_bank.likeliest)
    # In a large swarm, a heading that is measured and proved is only checked in turns.
    turns = tuning.identifier.turn_spacing * (len(filters.model) >= tuning.identifier.crowd)
    proved = is_proved(drone, parts, tuning)
    settled = proved and drone.time - parts.lift_off.time > tuning.heading.mirror_time
    heading.waits = settled and drone.time - parts.identifier.time < turns
    if drone.airborne and not heading.waits:
        look_back(history.tilt_world[:, i], delayed, delayed.tilt_world)
        identify(drone, parts, delayed, swarm.delay_bank, tuning)
    if oriented:
        dt = attitude.measure(drone, parts.attitude, quaternion, tuning)
        if is_measured(drone, parts, tuning):
            attitude.correct(drone, parts.attitude, history, i, dt, tuning.attitude)
        if heading.verdict == Orientation.UNTESTED.value:
            look_back(sent.turned, delayed, delayed.turned)
            look_back(sent.tilt_xy, delayed, delayed.tilt_xy)
            flying = drone.airborne and drone.steered
            correlate(heading.correlation, parts.attitude, delayed, dt, flying, tuning.correlation)
