"""Decides where each drone's heading comes from, and how much to excite it to find out.

A measured orientation is used until the drone's motion contradicts it. Without one, the heading is
the one that `identification` finds.
"""

import cmath
import math

import numpy as np

from cfswarm.control.estimation.history import History, mirror_history
from cfswarm.control.estimation.identification import (
    anchor_heading,
    heading_offset,
    is_mirrored,
    mirror_heading,
)
from cfswarm.control.estimation.orientation_test import CORRELATION, responses
from cfswarm.control.geometry import clamp, wrap
from cfswarm.core.compiled import Record, jitable
from cfswarm.core.state import Orientation

HEADING = np.dtype(
    [
        ("correlation", CORRELATION),
        ("turned", "f8"),  # rad that it was told to turn, up to the last pose
        ("contradicted", "f8"),  # s for which the motion has pointed elsewhere
        ("error", "f8"),  # rad by which the measured heading was found off
        ("wind", "f8"),  # m/s^2, the level disturbance just after lift-off
        ("verdict", "i8"),  # `Orientation`
    ]
)

_PERIOD = 0.8  # s; slow enough that markers above the centre of mass do not mask the response
_TILT = 0.09  # rad, which moves a drone by a centimetre
_DIRECTION = cmath.rect(1.0, math.radians(30))  # off both axes, so a wrong sign of either shows
_YAW_RATE = 0.7  # rad/s
_MOST_PERIODS = 3  # a dropout or noise can hide a response
_EARLIEST = 0.3  # s
_SURE = math.radians(20)  # a standard deviation
_GROSS = math.radians(50)  # in the measured tilt: decided at once
_WRONG = math.radians(18)  # decided at the end of a period
_ASTRAY = math.radians(35)  # in the motion, beyond 2.5 standard deviations
_ASTRAY_TIME = 0.08  # s
_FASTEST_DRIFT = 0.1  # rad/s, of the onboard yaw
_MIRROR_TIME = 4.0  # s after lift-off
_BREEZE = 1.4  # m/s^2 of disturbance, whose turbulence `identification` allows for
_WIND_TIME = 0.2  # s after lift-off; later, a wrong heading would pass for wind and excuse itself
_ORIENTATION_LOST = 0.3  # s of positions without one


@jitable
def is_measured(heading: Record, drone: Record, attitude: Record) -> bool:
    """Whether the drone flies on its measured orientation."""
    trusted = heading.verdict in (Orientation.UNTESTED.value, Orientation.SOUND.value)
    return trusted and drone.seen - attitude.time < _ORIENTATION_LOST


@jitable
def _roughness(heading: Record, drone: Record, attitude: Record) -> float:
    """How many times less sure the motion is than `identification` holds, in a strong wind.

    Turbulence grows with the wind's force, which only a measured orientation tells from a push.
    """
    return max(heading.wind / _BREEZE, 1.0) if is_measured(heading, drone, attitude) else 1.0


@jitable
def update_heading(
    heading: Record,
    drone: Record,
    attitude: Record,
    identifier: Record,
    delay: Record,
    response: Record,
    flown: float,
    dt: float,
    steered: bool,
) -> None:
    """Fill in `response`'s confidence, shift and excitation, `flown` s after lift-off."""
    offset = heading_offset(identifier, delay)
    found = heading.turned + cmath.phase(offset)
    deviation = math.sqrt(-2 * math.log(clamp(abs(offset), 1e-3, 1.0)))
    if flown < _WIND_TIME:
        heading.wind = math.hypot(drone.force[0], drone.force[1])
    roughness = _roughness(heading, drone, attitude)
    if is_measured(heading, drone, attitude) and drone.airborne and steered:
        error = wrap(found - attitude.yaw)
        _judge(heading, error, deviation * roughness, flown, dt)
        if heading.verdict == Orientation.SOUND.value:
            drift = clamp(error, -_FASTEST_DRIFT * dt, _FASTEST_DRIFT * dt)
            anchor_heading(identifier, -drift, dt * (abs(error) < _WRONG))
        elif not is_measured(heading, drone, attitude):
            _forget_attitude(drone, attitude)

    drone.confidence = response.confidence = 1.0
    strength, wave = 0.0, math.cos(2 * math.pi * flown / _PERIOD)
    if not is_measured(heading, drone, attitude):
        drone.confidence = response.confidence = abs(offset)
        response.heading_shift = wrap(found - drone.yaw)
        drone.yaw += response.heading_shift
        strength = 1.0 if flown < _PERIOD else clamp(deviation / _SURE - 0.3, 0.0, 1.0)
    elif heading.verdict == Orientation.UNTESTED.value:
        # The more its motion speaks against the measured heading, the less is staked on that.
        against = abs(offset) ** (roughness**2) * (1 - math.cos(found - attitude.yaw))
        strength, response.confidence = 1.0, clamp(1.2 - 2 * against, 0.0, 1.0)
        response.yaw_excitation = _YAW_RATE * wave * drone.airborne
    slope = _DIRECTION * (_TILT * strength * wave) if drone.airborne else 0j
    response.roll_excitation, response.pitch_excitation = -slope.imag, slope.real


@jitable
def update_lever(drone: Record) -> None:
    """A better heading moves the centre about a single marker. That is no motion of the drone."""
    if drone.airborne:
        lever = drone.marker * cmath.rect(drone.confidence, drone.yaw)
        drone.position[0] -= (lever - drone.marker_offset).real
        drone.position[1] -= (lever - drone.marker_offset).imag
        drone.marker_offset = lever


@jitable
def _forget_attitude(drone: Record, attitude: Record) -> None:
    """Drop what was learned on a wrong orientation."""
    attitude.tilt_error = attitude.unexplained_tilt = 0.0
    for k in range(2):
        drone.tilt_offset[k] = drone.tilt_bias[k] = drone.trim[k] = 0.0
        drone.force[k] = drone.steady_force[k] = 0.0


@jitable
def check_handedness(
    drone: Record, parts: Record, delay: Record, history: History, index: int, flown: float
) -> None:
    """In a left-handed stream a drone is flown as its mirror image, so that it can land."""
    if drone.handedness < 0 or not 0 < flown < _MIRROR_TIME:
        return
    if is_mirrored(parts.identifier, delay, _roughness(parts.heading, drone, parts.attitude)):
        parts.heading.verdict = Orientation.MIRRORED.value
        parts.heading.turned = -parts.heading.turned
        drone.handedness, drone.model_tilt[0] = -1.0, -drone.model_tilt[0]
        mirror_heading(parts.identifier)
        mirror_history(history, index)
        _forget_attitude(drone, parts.attitude)


@jitable
def _judge(heading: Record, error: float, deviation: float, flown: float, dt: float) -> None:
    """`error` is from the measured heading to the one that the motion shows."""
    astray = abs(error) > _ASTRAY + 2.5 * deviation
    heading.contradicted = heading.contradicted + dt if astray else 0.0
    wrong = heading.contradicted > _ASTRAY_TIME
    if heading.verdict == Orientation.SOUND.value:
        if wrong:
            heading.verdict, heading.error = Orientation.TURNED.value, error
        return

    over = flown % _PERIOD < dt and flown >= _PERIOD
    follows, angle, doubt, reversed_yaw = responses(heading.correlation, not over)
    last = flown >= _MOST_PERIODS * _PERIOD
    turned = follows and abs(angle) > (_WRONG if over else _GROSS) + doubt
    if flown > _EARLIEST and (wrong or turned or (follows and reversed_yaw)):
        # A body that was defined turned has its tilt and its heading off alike.
        alike = abs(wrap(angle - error)) < _WRONG + 2.5 * deviation
        sound_frame = not reversed_yaw and follows and (alike or not turned)
        heading.verdict = Orientation.TURNED.value if sound_frame else Orientation.WRONG.value
        heading.error = angle if turned else error
    elif last or (over and follows and deviation < _SURE):
        heading.verdict = Orientation.SOUND.value
