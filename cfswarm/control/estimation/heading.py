"""Decides where each drone's heading comes from, and how much to excite it to find out.

A measured orientation is used until the drone's motion contradicts it. Without one, the heading is
the one that `identification` finds.
"""

import cmath
import math

import numpy as np

from cfswarm.control.estimation import identification
from cfswarm.control.estimation.history import History, mirror_history
from cfswarm.control.estimation.orientation_test import CORRELATION, responses
from cfswarm.control.estimation.tuning import EstimatorTuning
from cfswarm.control.geometry import clamp, hypot, squared, wrap
from cfswarm.core.compiled import Record, jitable
from cfswarm.core.state import Orientation

HEADING = np.dtype(
    [
        ("correlation", CORRELATION),
        ("turned", "f8"),  # rad that it was told to turn, up to the last pose
        ("contradicted", "f8"),  # s for which the motion has pointed elsewhere
        ("error", "f8"),  # rad by which the measured heading was found off
        ("wind", "f8"),  # m/s^2, the level disturbance just after lift-off
        ("waits", "?"),  # for its turn: the identifier has left out its last pose
        ("waited", "f8"),  # s
        ("verdict", "i8"),  # `Orientation`
    ]
)


@jitable
def is_measured(drone: Record, parts: Record, tuning: EstimatorTuning) -> bool:
    """Whether the drone flies on its measured orientation."""
    trusted = parts.heading.verdict in (Orientation.UNTESTED.value, Orientation.SOUND.value)
    return trusted and drone.pose_time - parts.attitude.time < tuning.attitude.lost_age


@jitable
def is_proved(drone: Record, parts: Record, tuning: EstimatorTuning) -> bool:
    return parts.heading.verdict == Orientation.SOUND.value and is_measured(drone, parts, tuning)


@jitable
def _noise_scale(drone: Record, parts: Record, tuning: EstimatorTuning) -> float:
    """The factor by which a strong wind makes the motion less sure than the identifier holds.

    Turbulence grows with the wind's force, which only a measured orientation tells from a push.
    """
    measured = is_measured(drone, parts, tuning)
    return max(parts.heading.wind / tuning.heading.breeze, 1.0) if measured else 1.0


@jitable
def update_heading(
    drone: Record,
    parts: Record,
    delay: Record,
    response: Record,
    flown: float,
    dt: float,
    tunings: EstimatorTuning,
) -> None:
    """Fill in `response`'s confidence, shift and excitation, `flown` s after lift-off."""
    heading, attitude, tuning = parts.heading, parts.attitude, tunings.heading
    if heading.waits and is_proved(drone, parts, tunings):
        heading.waited, response.confidence = heading.waited + dt, 1.0
        return
    dt, heading.waited = dt + heading.waited, 0.0
    offset = identification.heading_offset(parts.identifier, delay, tunings.identifier)
    found = heading.turned + cmath.phase(offset)
    deviation = math.sqrt(-math.log(clamp(squared(offset), 1e-6, 1.0)))
    if flown < tuning.wind_time:  # only then: later a heading error looks like a disturbance too
        heading.wind = hypot(drone.disturbance[0], drone.disturbance[1])
    noise_scale = _noise_scale(drone, parts, tunings)
    if is_measured(drone, parts, tunings) and drone.airborne and drone.steered:
        error = wrap(found - attitude.yaw)
        _judge(heading, error, deviation * noise_scale, flown, dt, tunings)
        if heading.verdict == Orientation.SOUND.value:
            drift = clamp(error, -tuning.fastest_drift * dt, tuning.fastest_drift * dt)
            agreed = dt * (abs(error) < tuning.wrong)
            identification.anchor_heading(parts.identifier, -drift, agreed, tunings.identifier)
        elif not is_measured(drone, parts, tunings):
            _forget_attitude(drone, attitude)

    drone.confidence = response.confidence = 1.0
    if is_proved(drone, parts, tunings):
        return
    wave = math.cos(2 * math.pi * flown / tuning.period)
    if not is_measured(drone, parts, tunings):
        drone.confidence = response.confidence = abs(offset)
        response.heading_shift = wrap(found - drone.yaw)
        drone.yaw += response.heading_shift
        unsure = clamp(deviation / tuning.sure - tuning.quiet, 0.0, 1.0)
        strength = 1.0 if flown < tuning.period else unsure
    else:
        # The more its motion speaks against the measured heading, the less is staked on that.
        against = abs(offset) ** (noise_scale**2) * (1 - math.cos(found - attitude.yaw))
        response.confidence = clamp(tuning.untested_trust - tuning.distrust * against, 0.0, 1.0)
        strength, response.yaw_excitation = 1.0, tuning.yaw_rate * wave * drone.airborne
    if drone.airborne:
        tilt = cmath.rect(1.0, tuning.direction) * (tuning.tilt * strength * wave)
        response.roll_excitation, response.pitch_excitation = -tilt.imag, tilt.real


@jitable
def update_marker_offset(drone: Record) -> None:
    """Move the centre about a single marker as the heading improves. That is no motion."""
    if drone.airborne and drone.marker:
        offset = drone.marker * cmath.rect(drone.confidence, drone.yaw)
        drone.position[0] -= (offset - drone.marker_offset).real
        drone.position[1] -= (offset - drone.marker_offset).imag
        drone.marker_offset = offset


@jitable
def _forget_attitude(drone: Record, attitude: Record) -> None:
    """Drop what was learned on a wrong orientation."""
    attitude.tilt_error = attitude.unexplained_tilt = 0.0
    for k in range(2):
        drone.angles_offset[k] = drone.tilt_bias[k] = drone.trim[k] = 0.0
        drone.disturbance[k] = drone.steady_disturbance[k] = 0.0


@jitable
def check_handedness(
    drone: Record, parts: Record, delay: Record, history: History, i: int, tuning: EstimatorTuning
) -> None:
    """Switch a drone in a left-handed stream to its mirror image, so that it can land."""
    flown = history.now - parts.lift_off.time
    if drone.handedness < 0 or not 0 < flown < tuning.heading.mirror_time:
        return
    noise_scale = _noise_scale(drone, parts, tuning)
    if identification.is_mirrored(parts.identifier, delay, noise_scale, tuning.identifier):
        parts.heading.verdict = Orientation.MIRRORED.value
        parts.heading.turned = -parts.heading.turned
        drone.handedness, drone.model_tilt[0] = -1.0, -drone.model_tilt[0]
        identification.mirror_heading(parts.identifier)
        mirror_history(history, i)
        _forget_attitude(drone, parts.attitude)


@jitable
def _judge(
    heading: Record, error: float, std: float, flown: float, dt: float, tunings: EstimatorTuning
) -> None:
    """Give the verdict. `error` is the motion's heading less the measured one, within `std`."""
    tuning = tunings.heading
    astray = abs(error) > tuning.astray + tuning.deviations * std
    heading.contradicted = heading.contradicted + dt if astray else 0.0
    wrong = heading.contradicted > tuning.astray_time
    if heading.verdict == Orientation.SOUND.value:
        if wrong:
            heading.verdict, heading.error = Orientation.TURNED.value, error
        return

    over, sums = flown % tuning.period < dt and flown >= tuning.period, heading.correlation
    follows, angle, three_sigma, reversed_yaw = responses(sums, not over, tunings.correlation)
    turned = follows and abs(angle) > (tuning.wrong if over else tuning.gross) + three_sigma
    if flown > tuning.earliest and (wrong or turned or (follows and reversed_yaw)):
        # A body that was defined turned has its tilt and its heading off alike.
        alike = abs(wrap(angle - error)) < tuning.wrong + tuning.deviations * std
        sound_frame = not reversed_yaw and follows and (alike or not turned)
        heading.verdict = Orientation.TURNED.value if sound_frame else Orientation.WRONG.value
        heading.error = angle if turned else error
    elif flown >= tuning.most_periods * tuning.period or (over and follows and std < tuning.sure):
        heading.verdict = Orientation.SOUND.value
