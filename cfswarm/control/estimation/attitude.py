"""Corrects the modelled attitude by a rigid body's measured one."""

import math

import numpy as np

from cfswarm.control.geometry import Vector, blend, clamp, rotate, tilt_toward
from cfswarm.core.compiled import Record, jitable

ATTITUDE = np.dtype(
    [
        ("up", "f8", 3),  # the thrust axis in the rigid body's own frame
        ("yaw_offset", "f8"),  # from the rigid body's x axis to the nose
        ("upright", "f8"),  # cosine of the measured tilt
        ("tilt_error", "f8"),  # recent size of the tilt offset's fast part, rad
    ]
)

_ATTITUDE_LAG = 0.012  # s
_BIAS_LAG = 0.35  # s
_LARGEST_BIAS = 0.15  # rad
_ERROR_LAG = 0.3  # s
_LEVELLING_LAG = 0.1  # s
_LARGEST_MOUNT_TILT = 0.2  # rad


@jitable
def level(attitude: Record, quaternion: Vector, dt: float) -> None:
    """Standing on the floor shows how far the rigid body was defined off level."""
    x, y, z, w = quaternion
    vertical = rotate((-x, -y, -z, w), (0.0, 0.0, 1.0))
    if vertical[2] > math.cos(_LARGEST_MOUNT_TILT):
        for k in range(3):
            attitude.up[k] += blend(dt, _LEVELLING_LAG) * (vertical[k] - attitude.up[k])


@jitable
def correct(drone: Record, attitude: Record, quaternion: Vector, dt: float, steered: bool) -> None:
    axis = rotate(quaternion, (attitude.up[0], attitude.up[1], attitude.up[2]))
    nose_x, nose_y, _ = rotate(quaternion, (1.0, 0.0, 0.0))
    drone.yaw = math.atan2(nose_y, nose_x) + attitude.yaw_offset
    attitude.upright = axis[2]

    measured = tilt_toward(axis, drone.yaw)
    offset, bias = drone.tilt_offset, drone.tilt_bias
    for k in range(2):
        offset[k] += blend(dt, _ATTITUDE_LAG) * (measured[k] - drone.model_tilt[k] - offset[k])
        if drone.airborne and steered:
            moved = bias[k] + blend(dt, _BIAS_LAG) * (offset[k] - bias[k])
            bias[k] = clamp(moved, -_LARGEST_BIAS, _LARGEST_BIAS)
    error = math.hypot(offset[0] - bias[0], offset[1] - bias[1]) if drone.airborne else 0.0
    attitude.tilt_error += blend(dt, _ERROR_LAG) * (error - attitude.tilt_error)
