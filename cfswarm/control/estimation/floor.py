"""Notices lift-off, and finds the parameters that are needed near the floor or without poses."""

import numpy as np

from cfswarm.control.geometry import blend, clamp
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, jitable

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
    floor: float,
    spread: float,
    now: float,
    dt: float,
) -> None:
    """`spread` is the standard deviation of the estimated height, m."""
    height = drone.position[2]
    if drone.airborne:
        if powered and seen:
            _follow_steady_state(drone, now - lift_off.time < _SETTLING_TIME, dt)
    elif not powered:
        lift_off.rest_height += blend(dt, _REST_LAG) * (height - lift_off.rest_height)
        drone.ground = lift_off.rest_height
    elif height > lift_off.rest_height + max(_LIFT_OFF_HEIGHT, 5 * spread):
        drone.airborne, lift_off.time = True, now
        if lift_off.rest_height > floor + _HIGHEST_MARKERS:
            drone.ground = floor + _USUAL_MARKERS


@jitable
def _follow_steady_state(drone: Record, settling: bool, dt: float) -> None:
    """What a blind descent would have to hold the drone against."""
    for k in range(3):
        gap = drone.force[k] - drone.steady_force[k]
        slow = clamp(gap, -_STEADY_SLEW, _STEADY_SLEW) * dt
        drone.steady_force[k] += gap * min(3 * dt, 1.0) if settling else slow
    for k in range(2):
        gap = drone.tilt_bias[k] - drone.trim[k]
        slow = clamp(gap, -_STEADY_SLEW / GRAVITY, _STEADY_SLEW / GRAVITY) * dt / 3
        drone.trim[k] += gap * min(3 * dt, 1.0) if settling else slow


@jitable
def touch_down(drone: Record) -> None:
    drone.airborne, drone.thrust = False, 0.0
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
