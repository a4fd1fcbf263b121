"""Notices lift-off, and finds the parameters that are needed near the floor or without poses."""

import cmath
import math

import numpy as np

from cfswarm.control.estimation.model import gained_speed
from cfswarm.control.estimation.tuning import GroundTuning
from cfswarm.control.geometry import blend, clamp, minus
from cfswarm.control.surfaces import surface_under
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, Records, allocating, jitable
from cfswarm.core.descent import DRIFT_RATE

LIFT_OFF = np.dtype(
    [
        ("floor_height", "f8"),  # z of the room's floor
        ("surface", "f8"),  # z of what is under the drone
        ("rest_height", "f8"),  # z when it last stood still, moved with that surface
        ("time", "f8"),  # infinite before the first
    ]
)


@jitable
def follow_surface(drone: Record, lift_off: Record, obstacles: Records) -> None:
    """In the air, the heights at which a drone would stand move with what is under it."""
    surface = surface_under(obstacles, lift_off.floor_height, drone.position)[0]
    if drone.airborne:
        drone.ground += surface - lift_off.surface
        lift_off.rest_height += surface - lift_off.surface
    lift_off.surface = surface


@jitable
def follow_ground(
    drone: Record, parts: Record, powered: bool, now: float, dt: float, tuning: GroundTuning
) -> None:
    """Follow the height at which a drone stands, and notice when it leaves that."""
    height, lift_off = drone.position[2], parts.lift_off
    noise = tuning.lift_off_deviations * math.sqrt(parts.kalman.covariance.pp)
    if drone.airborne:
        drone.slow_velocity += blend(dt, 1 / DRIFT_RATE) * gained_speed(drone)
    elif not powered:
        highest = lift_off.surface + tuning.highest_stand
        if height > highest and now - drone.pose_time > tuning.carried_off:
            height = lift_off.surface  # else it would hang in the others' way for good
        lift_off.rest_height += blend(dt, tuning.rest_lag) * (height - lift_off.rest_height)
        drone.ground = lift_off.rest_height
    elif height > lift_off.rest_height + max(tuning.lift_off_height, noise):
        drone.airborne, lift_off.time = True, now
        if lift_off.rest_height > lift_off.surface + tuning.highest_markers:
            drone.ground = lift_off.surface + tuning.usual_markers


@jitable
def follow_steady_state(
    drone: Record, oriented: bool, settling: bool, dt: float, tuning: GroundTuning
) -> None:
    """Update the steady disturbance and the trim, which a blind descent holds a drone against."""
    # Remove the onboard filter's transient first: from the tilt if that is measured.
    drift = drone.drift * gained_speed(drone)
    tilt, drift = (drift * cmath.rect(1 / GRAVITY, -drone.yaw), 0j) if oriented else (0j, drift)
    slew, quickly = tuning.steady_slew, min(tuning.settling_rate * dt, 1.0)
    for k, drifted in enumerate((drift.real, drift.imag, 0.0)):
        gap = drone.disturbance[k] - drifted - drone.steady_disturbance[k]
        slow = clamp(gap, -slew, slew) * dt / (1 if k == 2 else tuning.sideways)
        drone.steady_disturbance[k] += gap * quickly if settling else slow
    for k, drifted in enumerate((-tilt.imag, tilt.real)):
        gap = drone.tilt_bias[k] - drifted - drone.trim[k]
        slow = clamp(gap, -slew / GRAVITY, slew / GRAVITY) * dt / tuning.sideways
        drone.trim[k] += gap * quickly if settling else slow


@allocating
def note_shade(drones: Records, tuning: GroundTuning) -> None:
    """Note the drones that are under another."""
    above = np.empty((3, len(drones)))  # by axis, so that the search runs in SIMD
    for j, other in enumerate(drones):
        x, y, z = other.position
        above[0, j], above[1, j], above[2, j] = x, y, z if other.airborne else -math.inf
    for drone in drones:
        shaded = False
        for j in range(len(drones)):
            x, y, z = minus((above[0, j], above[1, j], above[2, j]), drone.position)
            radius = tuning.wash_radius + tuning.wash_spread * z
            shaded |= (z > 0) & (x * x + y * y < radius * radius)
        if shaded:
            drone.shaded_until = drone.time + tuning.wash_time


@jitable
def follow_free_air(
    drone: Record, seen: bool, quickly: bool, dt: float, tuning: GroundTuning
) -> None:
    """Update the thrust that holds a drone up in free air, which a blind descent starts from."""
    newtons = drone.mass / drone.thrust_gain  # for each m/s^2
    gap = (GRAVITY - drone.disturbance[2] * drone.airborne) - drone.free_hover / newtons
    if not drone.airborne:
        drone.free_hover += gap * newtons * seen
    elif not drone.steered:  # the others move away, or it does
        free = GRAVITY - drone.free_hover / newtons
        drone.steady_disturbance[2] += blend(dt, tuning.wash_time) * (
            free - drone.steady_disturbance[2]
        )
    elif seen and (gap < 0 or drone.time > drone.shaded_until):
        slowly = clamp(gap / tuning.free_lag, -tuning.steady_slew, tuning.steady_slew)
        drone.free_hover += (gap * tuning.settling_rate if quickly else slowly) * dt * newtons


@jitable
def touch_down(drone: Record) -> None:
    drone.airborne, drone.thrust, drone.slow_velocity = False, 0.0, 0j
    drone.model_tilt[0] = drone.model_tilt[1] = 0.0
    drone.disturbance[0] = drone.disturbance[1] = drone.disturbance[2] = 0.0


@jitable
def is_clear(drone: Record, flown: float, tuning: GroundTuning) -> bool:
    """Whether the take-off is behind a drone, and the floor too far to drift it."""
    flying = drone.airborne and flown > tuning.gain_time
    return flying and drone.position[2] - drone.ground > tuning.clear_height


@jitable
def adapt_thrust_gain(drone: Record, dt: float, tuning: GroundTuning) -> None:
    """Move the vertical disturbance into the thrust gain, long before a GP has samples."""
    wanted = drone.thrust_gain + blend(dt, tuning.gain_lag) * drone.disturbance[2] / GRAVITY
    gain = clamp(wanted, tuning.least_gain, tuning.most_gain)
    drone.disturbance[2] -= (gain - drone.thrust_gain) * (drone.thrust / drone.mass)
    drone.thrust_gain = gain
