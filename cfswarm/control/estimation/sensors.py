"""The drone's own accelerometer and barometer: a second witness of how it rises and sinks."""

import math

import numpy as np

from cfswarm.control.estimation.model import model_axis, modelled_acceleration
from cfswarm.control.estimation.noise import NOISE, add_jump
from cfswarm.control.estimation.tuning import EstimatorTuning, SensorTuning
from cfswarm.control.geometry import blend, clamp
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, jitable
from cfswarm.core.state import COASTING_AGE

SENSORS = np.dtype(
    [
        ("time", "f8"),  # of the newest report
        ("reading", "f8"),  # m/s^2, the accelerometer's in it
        ("felt_at", "f8"),  # time of the newest that was used
        ("upset_at", "f8"),  # and of the newest in which its tilt was far off its commands
        ("rest_samples", "f8"),  # that read about 1 g on the floor
        ("bias", "f8"),  # m/s^2
        ("noise", NOISE),  # (m/s^2)^2
        ("baro_offset", "f8"),  # m that the barometer reads at z = 0
        ("baro_gap", "f8"),  # m by which it has lately read higher than the estimate
    ]
)


@jitable
def read_accelerometer(
    drone: Record, then: Record, sensors: Record, reading: float, dt: float, all_: EstimatorTuning
) -> None:
    """Set `drone.felt` from a report, `dt` after the last. `then` is the model at its time."""
    tuning, repeated, sensors.reading = all_.sensors, reading == sensors.reading, reading
    if drone.thrust < all_.gate.idle_thrust * drone.mass and not drone.airborne:
        if abs(reading - GRAVITY) < tuning.largest_bias:
            sensors.rest_samples = min(sensors.rest_samples + 1, tuning.rest_samples)
            sensors.bias += (reading - GRAVITY - sensors.bias) / sensors.rest_samples
        return
    thrust = then.thrust_gain * then.thrust / then.mass
    # A knock is over long before the next report, and a live sensor never repeats in flight.
    plausible = reading < max(thrust, GRAVITY) + tuning.knock and not (repeated and drone.airborne)
    if not (plausible and sensors.rest_samples):
        return
    # Along the thrust axis it feels the thrust, and a part of both the level and the upward air.
    axis, air = model_axis(then), reading - sensors.bias - thrust
    for k in range(2):
        level, steady = then.disturbance[k], then.steady_disturbance[k]
        level = level if abs(level - steady) < tuning.gust else steady
        air -= (level - then.drag[k] * then.velocity[k]) * axis[k]
    upward = thrust * axis[2] + air / max(axis[2], tuning.least_upright) - GRAVITY
    felt = upward - modelled_acceleration(then, axis)[2] + then.drag[2] * then.velocity[2]
    if math.isfinite(drone.felt):
        square = (felt - drone.felt) ** 2
        add_jump(sensors.noise, square, tuning.least_noise, dt / 2, all_.noise)
    tracked = then.time - drone.pose_time < COASTING_AGE + drone.slack
    if drone.airborne and tracked:  # vibration adds a bias
        gap = clamp(felt - then.disturbance[2], -tuning.bias_gap, tuning.bias_gap)
        sensors.bias += blend(dt, tuning.bias_lag) * gap
    drone.felt, sensors.felt_at = felt, sensors.time


@jitable
def read_barometer(
    drone: Record, sensors: Record, altitude: float, dt: float, seen: bool, tuning: SensorTuning
) -> None:
    """A track calibrates the barometer. With none, the barometer holds the reckoned height."""
    gap = altitude - sensors.baro_offset - drone.position[2]
    # Near the floor it reads the cushion of air under the rotors.
    if drone.position[2] < drone.ground + tuning.cushion_height:
        sensors.baro_offset += gap * (blend(dt, tuning.baro_lag) if drone.airborne else 1.0)
        sensors.baro_gap = 0.0
        return
    gap = clamp(gap, -tuning.largest_baro_gap, tuning.largest_baro_gap)
    sensors.baro_gap += blend(dt, tuning.baro_lag) * (gap - sensors.baro_gap)
    if seen:
        sensors.baro_offset += blend(dt, tuning.baro_offset_lag) * gap
    else:
        drone.position[2] += 2 * tuning.baro_bandwidth * gap * dt
        drone.velocity[2] += tuning.baro_bandwidth**2 * gap * dt
