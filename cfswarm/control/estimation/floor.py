"""Notices lift-off, and finds the parameters that are needed near the floor or without poses."""

import cmath

import numpy as np

from cfswarm.control.estimation.model import gained_speed
from cfswarm.control.geometry import blend, clamp
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, jitable
from cfswarm.core.descent import DRIFT_RATE

LIFT_OFF = np.dtype(
    [
        ("rest_height", "f8"),  # z when it last stood still
        ("time", "f8"),  # infinite before the first
    ]
)

_LIFT_OFF_HEIGHT = 0.015  # m
_REST_LAG = 0.12  # s
_HIGHEST_MARKERS = 0.15  # m above the floor; a drone that rests higher stands on something
_USUAL_MARKERS = 0.04  # m
_SETTLING_TIME = 1.5  # s after lift-off in which the steady force follows at once
_STEADY_SLEW = 0.25  # m/s^3, too slow for a neighbour's downwash to leave a mark
_SIDEWAYS = 3  # times slower, so that one move with its errors of gain and drag leaves none
_CLEAR_HEIGHT = 0.12  # m above the ground: clear of most ground effect
_GAIN_TIME = 0.8  # s after lift-off that belongs to the thrust gain alone
_GAIN_LAG = 0.25  # s
_GAIN_RANGE = (0.5, 1.7)


@jitable
def follow_floor(
    drone: Record,
    lift_off: Record,
    powered: bool,
    seen: bool,
    oriented: bool,
    floor: float,
    spread: float,
    now: float,
    dt: float,
) -> None:
    """`oriented`: its tilt is measured. `spread`: the standard deviation of its height, m."""
    height = drone.position[2]
    if drone.airborne:
        drone.slow_velocity += blend(dt, 1 / DRIFT_RATE) * gained_speed(drone)
        if powered and seen:
            _follow_steady_state(drone, oriented, is_settling(lift_off, now), dt)
    elif not powered:
        lift_off.rest_height += blend(dt, _REST_LAG) * (height - lift_off.rest_height)
        drone.ground = lift_off.rest_height
    elif height > lift_off.rest_height + max(_LIFT_OFF_HEIGHT, 5 * spread):
        drone.airborne, lift_off.time = True, now
        if lift_off.rest_height > floor + _HIGHEST_MARKERS:
            drone.ground = floor + _USUAL_MARKERS


@jitable
def is_settling(lift_off: Record, now: float) -> bool:
    return now - lift_off.time < _SETTLING_TIME


@jitable
def _follow_steady_state(drone: Record, oriented: bool, settling: bool, dt: float) -> None:
    """What a blind descent would have to hold the drone against."""
    # The drift passes, so it is left out: of the tilt if that is measured, or else of the force.
    push = drone.drift * gained_speed(drone)
    slope, push = (push / cmath.rect(GRAVITY, drone.yaw), 0j) if oriented else (0j, push)
    for k, drifted in enumerate((push.real, push.imag, 0.0)):
        gap = drone.force[k] - drifted - drone.steady_force[k]
        slow = clamp(gap, -_STEADY_SLEW, _STEADY_SLEW) * dt / (1 if k == 2 else _SIDEWAYS)
        drone.steady_force[k] += gap * min(3 * dt, 1.0) if settling else slow
    for k, drifted in enumerate((-slope.imag, slope.real)):
        gap = drone.tilt_bias[k] - drifted - drone.trim[k]
        slow = clamp(gap, -_STEADY_SLEW / GRAVITY, _STEADY_SLEW / GRAVITY) * dt / _SIDEWAYS
        drone.trim[k] += gap * min(3 * dt, 1.0) if settling else slow


@jitable
def touch_down(drone: Record) -> None:
    drone.airborne, drone.thrust, drone.slow_velocity = False, 0.0, 0j
    drone.model_tilt[0] = drone.model_tilt[1] = 0.0
    drone.force[0] = drone.force[1] = drone.force[2] = 0.0


@jitable
def is_clear(drone: Record, lift_off: Record, now: float) -> bool:
    """Whether the take-off is behind it, and the floor too far to push it."""
    flying = drone.airborne and now - lift_off.time > _GAIN_TIME
    return flying and drone.position[2] - drone.ground > _CLEAR_HEIGHT


@jitable
def adapt_thrust_gain(drone: Record, dt: float) -> None:
    """Mass and thrust scale are off from the first instant, long before a GP has samples."""
    wanted = drone.thrust_gain + blend(dt, _GAIN_LAG) * drone.force[2] / GRAVITY
    gain = clamp(wanted, _GAIN_RANGE[0], _GAIN_RANGE[1])
    drone.force[2] -= (gain - drone.thrust_gain) * (drone.thrust / drone.mass)
    drone.thrust_gain = gain
