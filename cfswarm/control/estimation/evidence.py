"""Thrust needs evidence: a track must show the motion that the commands have caused.

A filter would explain a false track by ever more disturbance, and the controller would answer with
ever more thrust. So beside the filter, the motion is reckoned without the track. If the two part,
the track is refused, and the estimate goes on from the reckoning. docs/tracking.md has the method.
"""

import cmath
import math

import numpy as np

from cfswarm.control.estimation.history import History
from cfswarm.control.estimation.model import (
    advance,
    gained_speed,
    model_axis,
    modelled_acceleration,
)
from cfswarm.control.estimation.tuning import EstimatorTuning, EvidenceTuning
from cfswarm.control.geometry import Vector, blend, clamp, copy_to, hypot, minus, norm, squared
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, Records, jitable
from cfswarm.core.state import Track

EVIDENCE = np.dtype(
    [
        ("track", "i8"),  # `Track`
        ("mean", "f8", 3),  # of the newest poses, the more of them the noisier they are
        ("pose_time", "f8"),  # of the last one in it
        ("anchor", "f8", 3),  # that mean when the track last moved
        ("moved_at", "f8"),  # s
        ("reach", "f8"),  # m from there that are only noise
        ("jitter", "f8"),  # the same for a single pose
        ("disturbance", "f8", 3),  # m/s^2, the filter's without its noise
        ("doubted", "i8"),  # 1 while it stands still and should not: nothing is to be learned
        ("probe", "f8"),  # m/s^2 upward that are added to the input, for a live track to show
        ("lifted", "f8"),  # m by which it may be above a track that stands on the floor
        ("time", "f8"),  # of the reckoning
        ("position", "f8", 3),  # reckoned
        ("velocity", "f8", 3),
        ("tracked_climb", "f8"),  # m/s, then
        ("tracked", "f8"),  # m/s^2 upward that the track shows, smoothed
        ("expected", "f8", 2),  # the same by the commands, and by the accelerometer
        ("unshown", "f8", 2),  # m/s of each of those that the track has not shown
        ("tilted_at", "f8"),  # s; the track last tilted about as far as the drone said that it did
        ("excused_until", "f8"),  # s; the track has shown a new force before the commands answered
    ]
)


@jitable
def refuses(evidence: Record, position: Vector) -> bool:
    """A track that stuck is believed again once it moves; one that lied never is."""
    if evidence.track in (Track.TRUSTED.value, Track.CONTRADICTED.value):
        return evidence.track == Track.CONTRADICTED.value
    return norm(minus(position, evidence.anchor)) < 2 * evidence.jitter


@jitable
def _has_moved(evidence: Record, parts: Record, afresh: bool, tuning: EvidenceTuning) -> bool:
    """Whether the newest pose has left the anchor, beyond its noise. If so it is the new anchor."""
    noise = math.sqrt(parts.kalman.noise.variance)
    weight = max(tuning.quiet / max(noise, tuning.quiet), tuning.least_weight)
    step = minus(parts.last_pose.position, evidence.mean)
    for k in range(3):  # a mean that lagged would seem to move on after the track has stuck
        evidence.mean[k] += step[k] * (1 if norm(step) > evidence.jitter else weight)
    # It may have stuck at the edge of the reach, so that grows.
    grown = 1 + tuning.growth * min((evidence.pose_time - evidence.moved_at) / tuning.smoothing, 1)
    if not (afresh or norm(minus(evidence.mean, evidence.anchor)) > grown * evidence.reach):
        return False
    copy_to(evidence.anchor, evidence.mean)
    evidence.moved_at = evidence.pose_time
    spread = tuning.deviations * math.sqrt(2) * noise
    evidence.jitter = tuning.least_reach + spread
    evidence.reach = tuning.least_reach + spread * math.sqrt(weight / (2 - weight))
    return True


@jitable
def test_stillness(
    drones: Records,
    open_loop: Records,
    i: int,
    parts: Record,
    history: History,
    all_: EstimatorTuning,
) -> None:
    """After a new pose. While the track stands still, a copy of the model flies on from there.

    A good controller can hold a drone still too, so when the copy drifts off, this sets a `probe`.
    A live track shows that at once.
    """
    drone, evidence, tuning, flown = drones[i], parts.evidence, all_.evidence, open_loop[i]
    evidence.doubted, evidence.probe, evidence.lifted = 0, 0.0, 0.0
    idle = drone.thrust < all_.ground.lifting_thrust * GRAVITY * drone.mass and not drone.airborne
    moved = _has_moved(evidence, parts, idle or not drone.steered, tuning)
    height, floor = drone.position[2], drone.ground + tuning.standing + 2 * evidence.jitter
    standing = not drone.airborne or min(height, evidence.mean[2]) < floor
    if moved:
        open_loop[i] = drone
        flown.pose_time = math.inf  # so that it keeps the disturbance that it has
        copy_to(flown.disturbance, evidence.disturbance)
        if standing:  # what holds it down may be only what the track has taught
            copy_to(flown.velocity, (0.0, 0.0, 0.0))
            copy_to(flown.disturbance, (0.0, 0.0, 0.0))
            flown.thrust_gain = max(drone.thrust_gain, 1.0 * drone.airborne)
            flown.free_hover = GRAVITY * drone.mass / flown.thrust_gain
        return

    advance(flown, drone.time, history, i, all_.model)
    low = height < max(drone.ground + tuning.low, parts.lift_off.rest_height + tuning.standing)
    if low and flown.position[2] < height:  # it may stand on something
        copy_to(flown.position, drone.position)
        copy_to(flown.velocity, (0.0, 0.0, 0.0))
    away, verdict = norm(minus(flown.position, drone.position)), Track.STUCK.value
    if standing:
        # It may be too heavy to rise. Its accelerometer tells; else it gets time to show.
        witnessed = math.isfinite(drone.felt)
        rise = min(evidence.position[2] - height, tuning.unseen_rise) if witnessed else away
        evidence.lifted = rise * (rise > tuning.doubt + 2 * evidence.jitter)
        if witnessed or away < tuning.unseen_rise:
            return
        verdict = Track.NEVER_ROSE.value
    else:
        speed = tuning.least_speed + 4 * math.sqrt(tuning.probe * evidence.jitter)
        # A noisy track gave the copy a noisy disturbance, and the filter may undo the probe.
        noisy = max(evidence.jitter - 2 * tuning.deviations * tuning.quiet, 0.0)
        speed += tuning.noise_drift * noisy * (evidence.pose_time - evidence.moved_at)
        evidence.doubted, away = norm(flown.velocity) > speed, away - 2 * evidence.jitter
        if not (evidence.doubted and away > tuning.sure):
            evidence.probe = (tuning.probe if low else -tuning.probe) * (away > tuning.doubt)
            return
    # All that was learned from the still track is undone.
    evidence.track, flown.pose_time = verdict, drone.time - tuning.backdated
    flown.airborne, flown.felt = drone.airborne, math.nan
    drones[i] = flown


@jitable
def reckon(
    drone: Record, evidence: Record, seen: bool, surprise: float, tuning: EvidenceTuning
) -> None:
    """Carry the reckoning on to the model's time, and add up what the track has not shown."""
    dt, evidence.time = drone.time - evidence.time, drone.time
    calmed = blend(min(dt, tuning.memory), tuning.calm)
    for k in range(3):
        evidence.disturbance[k] += calmed * (drone.disturbance[k] - evidence.disturbance[k])
    shown, evidence.tracked_climb = drone.velocity[2] - evidence.tracked_climb, drone.velocity[2]
    if not ((drone.airborne or drone.thrust > drone.free_hover / 2) and dt < tuning.memory):
        copy_to(evidence.position, drone.position)
        copy_to(evidence.velocity, drone.velocity)
        copy_to(evidence.unshown, (0.0, 0.0))
        return
    if dt <= 0:
        return
    velocity, steady = evidence.velocity, drone.steady_disturbance
    tilt = complex(drone.model_tilt[1] + drone.trim[1], -drone.model_tilt[0] - drone.trim[0])
    level = tilt * cmath.rect(GRAVITY * drone.confidence, drone.yaw) + complex(steady[0], steady[1])
    level += drone.drift * gained_speed(drone) - drone.drag[0] * complex(velocity[0], velocity[1])
    axis = model_axis(drone)
    lift = GRAVITY * (drone.thrust * axis[2] / drone.free_hover - 1)
    commanded = lift - drone.drag[2] * velocity[2] if drone.airborne else max(lift, 0.0)
    felt = modelled_acceleration(drone, axis)[2] + drone.felt - drone.drag[2] * drone.velocity[2]
    witnessed = math.isfinite(felt)
    felt = felt if witnessed else commanded

    forgotten, smoothing = blend(dt, tuning.memory), blend(dt, tuning.smoothing)
    for k, acceleration in enumerate((level.real, level.imag, felt)):
        velocity[k] += acceleration * dt * (drone.airborne or k == 2)
        velocity[k] += forgotten * (drone.velocity[k] - velocity[k])
        evidence.position[k] += velocity[k] * dt
        evidence.position[k] += forgotten * (drone.position[k] - evidence.position[k])
    evidence.tracked += smoothing * (shown / dt - evidence.tracked)
    for k, acceleration in enumerate((commanded, felt)):
        evidence.expected[k] += smoothing * (acceleration - evidence.expected[k])
        # What only the track shows does not count: reports are too rare to catch a knock.
        expected, unshown = evidence.expected[k], evidence.unshown[k]
        least, most = min(expected, 0.0) - tuning.slack, max(expected, 0.0) + tuning.slack
        least, most = min(least * dt, -unshown), max(most * dt, -unshown)  # but it may catch up
        missing = clamp((expected - evidence.tracked) * dt, least, most)
        evidence.unshown[k] += seen * (missing - forgotten * unshown)
    if witnessed or not (seen and drone.steered) or surprise > tuning.sure:
        return
    tracked = evidence.tracked
    if min(abs(tracked), (tracked - evidence.expected[0]) * np.sign(tracked)) > tuning.lead:
        evidence.excused_until = drone.time + tuning.excuse


@jitable
def test_reckoning(
    drone: Record, parts: Record, oriented: bool, settling: bool, all_: EstimatorTuning
) -> None:
    """Refuse a track that moves, but not as the drone does."""
    evidence, sensors, tuning = parts.evidence, parts.sensors, all_.evidence
    if drone.position[2] < drone.ground + tuning.floor:  # which stops any fall
        copy_to(evidence.unshown, (max(evidence.unshown[0], 0.0), max(evidence.unshown[1], 0.0)))
    by_commands, by_sensors = evidence.unshown[0], evidence.unshown[1]
    unsure = tuning.deviations * math.sqrt(parts.kalman.covariance.vv)
    if math.isfinite(drone.felt):
        limit = tuning.unshown + hypot(unsure, tuning.shake * math.sqrt(sensors.noise.variance))
        # The accelerometer alone is one word against another.
        sign = np.sign(by_sensors)
        commanded, read = sign * by_commands > limit / 2, sign * sensors.baro_gap > tuning.baro_gap
        limit -= unsure / 2 * (commanded and read)
        false = abs(by_sensors) > limit and (commanded or read or settling)
    else:
        low = drone.position[2] < drone.ground + tuning.low
        if settling or low or drone.time < max(evidence.excused_until, drone.shaded_until):
            by_commands = evidence.unshown[0] = evidence.unshown[1] = 0.0
        false = abs(by_commands) > tuning.unwitnessed + unsure
    if oriented and drone.airborne:  # the drone says that it tilts, and the track does not
        attitude, gap = parts.attitude, minus(evidence.velocity, drone.velocity)
        told = hypot(drone.model_tilt[0], drone.model_tilt[1])
        tilts = min(hypot(attitude.reported_tilt[0], attitude.reported_tilt[1]), told)
        if not tilts > tuning.tilt + 2 * math.sqrt(squared(attitude.tilt_xy)):
            evidence.tilted_at = drone.time
        untilted = drone.time - evidence.tilted_at > tuning.tilt_time
        false |= untilted and hypot(gap[0], gap[1]) > tuning.unshown + unsure
    if drone.reports_pose and not drone.airborne:  # else it gets full thrust, and climbs unseen
        false |= drone.position[2] < parts.lift_off.rest_height - tuning.sunk
    if not false:
        return
    evidence.track, drone.pose_time = Track.CONTRADICTED.value, drone.time - tuning.lost
    if math.isfinite(drone.felt) and settling:  # the false track has taught it its thrust
        lift = GRAVITY - drone.felt + drone.drag[2] * (drone.velocity[2] - evidence.velocity[2])
        drone.free_hover = lift * drone.mass / drone.thrust_gain
    fall_back(drone, evidence)


@jitable
def fall_back(drone: Record, evidence: Record) -> None:
    """Go on from the reckoning, and without what the track has lately taught."""
    for k in range(3):
        drone.velocity[k] = evidence.velocity[k]
        drone.position[k] = evidence.position[k] + (drone.time - evidence.time) * drone.velocity[k]
    drone.steady_disturbance[2] = GRAVITY - drone.free_hover * drone.thrust_gain / drone.mass
    copy_to(drone.disturbance, drone.steady_disturbance)
    copy_to(drone.angles_offset, drone.trim)
    copy_to(drone.tilt_bias, drone.trim)
