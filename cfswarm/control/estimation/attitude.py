"""Corrects the modelled attitude by a measured one, or by the tilt that the drone reports."""

import math

import numpy as np

from cfswarm.control.estimation.history import DELAYS, History, unexplained_slope
from cfswarm.control.estimation.noise import NOISE, add_jump
from cfswarm.control.geometry import Vector, blend, clamp, rotate, tilt_toward, wrap
from cfswarm.core.compiled import Record, jitable

ATTITUDE = np.dtype(
    [
        ("up", "f8", 3),  # the thrust axis in the rigid body's own frame
        ("time", "f8"),  # of the last measured orientation
        ("slope", "c16"),  # its tilt
        ("yaw", "f8"),  # its heading
        ("noise", NOISE),  # rad^2
        ("misfit", "c16"),  # its slope less the model's
        ("reported_at", "f8"),  # on the telemetry's clock
        ("upright", "f8"),  # cosine of the tilt
        ("tilt_error", "f8"),  # recent size of the tilt offset's fast part, rad
        ("unexplained_tilt", "f8"),  # the part of that which no delay can explain
    ]
)

_ATTITUDE_LAG = 0.012  # s
_LONGEST_LAG = 0.3  # s
_FILTERED_NOISE = 0.008  # rad; a noisier attitude is smoothed for longer
_BIAS_LAG = 0.35  # s
_LARGEST_BIAS = 0.15  # rad
_ERROR_LAG = 0.3  # s
_NOTABLE_ERROR = 0.05  # rad
_LEVELLING_LAG = 0.1  # s
_LARGEST_MOUNT_TILT = 0.2  # rad
_TIMING = 0.12  # s by which a setpoint may act later than the measured delay says
_LOOK_BACK = DELAYS[-1] + 0.1  # s


@jitable
def level(attitude: Record, quaternion: Vector, dt: float) -> None:
    """Standing on the floor shows how far the rigid body was defined off level."""
    x, y, z, w = quaternion
    vertical = rotate((-x, -y, -z, w), (0.0, 0.0, 1.0))
    if vertical[2] > math.cos(_LARGEST_MOUNT_TILT):
        for k in range(3):
            attitude.up[k] += blend(dt, _LEVELLING_LAG) * (vertical[k] - attitude.up[k])


@jitable
def measure(drone: Record, attitude: Record, quaternion: Vector) -> float:
    """Note an orientation. Returns the time since the last."""
    axis = rotate(quaternion, (attitude.up[0], attitude.up[1], attitude.up[2]))
    nose_x, nose_y, _ = rotate(quaternion, (1.0, 0.0, 0.0))
    attitude.yaw = math.atan2(nose_y, nose_x)
    roll, pitch = tilt_toward(axis, attitude.yaw)
    attitude.slope = complex(pitch, -roll)
    misfit = attitude.slope - complex(drone.model_tilt[1], -drone.model_tilt[0])
    dt = clamp(drone.time - attitude.time, 0.0, 1.0)
    if dt < 0.07:
        add_jump(attitude.noise, abs(misfit - attitude.misfit) ** 2 / 2, _FILTERED_NOISE)
    attitude.time, attitude.misfit = drone.time, misfit
    return dt


@jitable
def correct(
    drone: Record, attitude: Record, history: History, index: int, dt: float, steered: bool
) -> None:
    """By the orientation that was just measured."""
    smoothing = min(dt * attitude.noise.variance / (2 * _FILTERED_NOISE**2), _LONGEST_LAG)
    drone.yaw += blend(dt, smoothing) * wrap(attitude.yaw - drone.yaw)
    attitude.upright = math.cos(attitude.slope.real) * math.cos(attitude.slope.imag)
    error = _follow(drone, attitude, attitude.misfit, dt, max(smoothing, _ATTITUDE_LAG), steered)
    if error > _NOTABLE_ERROR:
        offset, bias, model = drone.tilt_offset, drone.tilt_bias, drone.model_tilt
        slope = complex(model[1] + offset[1] - bias[1], bias[0] - model[0] - offset[0])
        error = abs(unexplained_slope(history, index, slope, drone.time - history.delay - _TIMING))
    attitude.unexplained_tilt += blend(dt, _ERROR_LAG) * (error - attitude.unexplained_tilt)


@jitable
def correct_by_report(
    drone: Record,
    attitude: Record,
    history: History,
    index: int,
    roll: float,
    pitch: float,
    dt: float,
    steered: bool,
) -> None:
    """A report's age is not known against a pose's, so only what no delay explains counts."""
    attitude.upright = math.cos(roll) * math.cos(pitch)
    misfit = unexplained_slope(
        history, index, complex(pitch, -roll * drone.handedness), history.now - _LOOK_BACK
    )
    error = _follow(drone, attitude, misfit * drone.airborne, dt, _ATTITUDE_LAG, steered)
    attitude.unexplained_tilt += blend(dt, _ERROR_LAG) * (error - attitude.unexplained_tilt)


@jitable
def _follow(
    drone: Record, attitude: Record, misfit: complex, dt: float, lag: float, steered: bool
) -> float:
    """Move the tilt offset and its bias. Returns the size of their difference."""
    offset, bias = drone.tilt_offset, drone.tilt_bias
    for k, measured in enumerate((-misfit.imag, misfit.real)):
        offset[k] += blend(dt, lag) * (measured - offset[k])
        if drone.airborne and steered:
            moved = bias[k] + blend(dt, _BIAS_LAG) * (offset[k] - bias[k])
            bias[k] = clamp(moved, -_LARGEST_BIAS, _LARGEST_BIAS)
    error = math.hypot(offset[0] - bias[0], offset[1] - bias[1]) if drone.airborne else 0.0
    attitude.tilt_error += blend(dt, _ERROR_LAG) * (error - attitude.tilt_error)
    return error
