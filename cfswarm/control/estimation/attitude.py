"""Corrects the modelled attitude by a measured one, or by the tilt that the drone reports."""

import math

import numpy as np

from cfswarm.control.estimation.history import DELAYS, History, unexplained_tilt
from cfswarm.control.estimation.noise import NOISE, add_jump
from cfswarm.control.estimation.tuning import AttitudeTuning, EstimatorTuning
from cfswarm.control.geometry import (
    Vector,
    blend,
    clamp,
    hypot,
    rotate,
    squared,
    thrust_axis,
    tilt_toward,
    wrap,
)
from cfswarm.core.compiled import Record, jitable

ATTITUDE = np.dtype(
    [
        ("up", "f8", 3),  # the thrust axis in the rigid body's own frame
        ("time", "f8"),  # of the last measured orientation
        ("tilt_xy", "c16"),  # its tilt
        ("yaw", "f8"),  # its heading
        ("noise", NOISE),  # rad^2
        ("misfit", "c16"),  # its tilt less the model's
        ("reported_at", "f8"),
        ("reported_tilt", "f8", 2),  # roll and pitch in that report
        ("upright", "f8"),  # cosine of the tilt
        ("tilt_error", "f8"),  # recent size of the tilt offset's fast part, rad
        ("unexplained_tilt", "f8"),  # the part of that which no delay can explain
    ]
)


@jitable
def level(attitude: Record, quaternion: Vector, dt: float, tuning: AttitudeTuning) -> None:
    """Find the thrust axis in the rigid body's frame, from a drone that stands on the floor."""
    x, y, z, w = quaternion
    vertical = rotate((-x, -y, -z, w), (0.0, 0.0, 1.0))
    if vertical[2] > math.cos(tuning.largest_mount_tilt):
        for k in range(3):
            attitude.up[k] += blend(dt, tuning.levelling_lag) * (vertical[k] - attitude.up[k])


@jitable
def measure(drone: Record, attitude: Record, quaternion: Vector, tuning: EstimatorTuning) -> float:
    """Note an orientation. Returns the time since the last, s."""
    axis = rotate(quaternion, (attitude.up[0], attitude.up[1], attitude.up[2]))
    nose_x, nose_y, _ = rotate(quaternion, (1.0, 0.0, 0.0))
    attitude.yaw = math.atan2(nose_y, nose_x)
    roll, pitch = tilt_toward(axis, attitude.yaw)
    attitude.tilt_xy = complex(pitch, -roll)
    misfit = attitude.tilt_xy - complex(drone.model_tilt[1], -drone.model_tilt[0])
    dt = clamp(drone.time - attitude.time, 0.0, 1.0)
    square = squared(misfit - attitude.misfit) / 2
    add_jump(attitude.noise, square, tuning.attitude.filtered_noise, dt, tuning.noise)
    attitude.time, attitude.misfit = drone.time, misfit
    return dt


@jitable
def correct(
    drone: Record, attitude: Record, history: History, i: int, dt: float, tuning: AttitudeTuning
) -> None:
    """Correct the model's yaw and tilt by the orientation that was just measured."""
    lag = min(dt * attitude.noise.variance / (2 * tuning.filtered_noise**2), tuning.longest_lag)
    drone.yaw += blend(dt, lag) * wrap(attitude.yaw - drone.yaw)
    attitude.upright = thrust_axis(attitude.tilt_xy.imag, attitude.tilt_xy.real, 0.0)[2]
    error = _follow(drone, attitude, attitude.misfit, dt, max(lag, tuning.shortest_lag), tuning)
    if error > tuning.notable_error:
        offset, bias, model = drone.angles_offset, drone.tilt_bias, drone.model_tilt
        tilt = complex(model[1] + offset[1] - bias[1], bias[0] - model[0] - offset[0])
        error = abs(unexplained_tilt(history, i, tilt, drone.time - history.delay - tuning.timing))
    attitude.unexplained_tilt += blend(dt, tuning.error_lag) * (error - attitude.unexplained_tilt)


@jitable
def correct_by_report(
    drone: Record, attitude: Record, history: History, i: int, dt: float, tuning: AttitudeTuning
) -> None:
    """Correct the model's tilt by what no delay explains of a report, whose age is not known."""
    (roll, pitch), dt = attitude.reported_tilt, min(dt, tuning.report_gap)
    attitude.upright = math.cos(roll) * math.cos(pitch)
    since = history.now - (DELAYS[-1] + tuning.report_age)
    misfit = unexplained_tilt(history, i, complex(pitch, -roll * drone.handedness), since)
    error = _follow(drone, attitude, misfit * drone.airborne, dt, tuning.shortest_lag, tuning)
    attitude.unexplained_tilt += blend(dt, tuning.error_lag) * (error - attitude.unexplained_tilt)


@jitable
def _follow(
    drone: Record, attitude: Record, misfit: complex, dt: float, lag: float, tuning: AttitudeTuning
) -> float:
    """Move the tilt offset and its bias. Returns the size of their difference."""
    offset, bias = drone.angles_offset, drone.tilt_bias
    quickly, slowly = blend(dt, lag), blend(dt, tuning.bias_lag)
    for k, measured in enumerate((-misfit.imag, misfit.real)):
        offset[k] += quickly * (measured - offset[k])
        if drone.airborne and drone.steered:
            moved = bias[k] + slowly * (offset[k] - bias[k])
            bias[k] = clamp(moved, -tuning.largest_bias, tuning.largest_bias)
    error = hypot(offset[0] - bias[0], offset[1] - bias[1]) if drone.airborne else 0.0
    attitude.tilt_error += blend(dt, tuning.error_lag) * (error - attitude.tilt_error)
    return error
