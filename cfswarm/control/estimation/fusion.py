"""The measurement update: one motion-capture frame into the beliefs."""

import math

import numpy as np
from numba import njit

from cfswarm.control.estimation.gate import is_plausible, is_valid, may_stand_still, repeats
from cfswarm.control.estimation.motion_model import Belief, Beliefs, advance
from cfswarm.control.geometry import blend, clamp, norm, rotate, tilt_toward
from cfswarm.core.arrays import Bools, Floats

_POSITION_NOISE = 0.001  # m
_STAMP_JITTER = 0.003  # s; the stream has no capture times, so speed turns jitter into noise
_ACCELERATION_NOISE = 0.01  # (m/s^2)^2 s
_FORCE_WALK = 3.0  # (m/s^2)^2 / s

_ATTITUDE_LAG = 0.012  # s
_BIAS_LAG = 0.35  # s
_LARGEST_BIAS = 0.15  # rad
_ERROR_LAG = 0.3  # s
_LEVELLING_LAG = 0.1  # s
_LARGEST_MOUNT_TILT = 0.2  # rad
_RESTART_AGE = 0.2  # s; a drone with its motors off may have been carried elsewhere


@njit(cache=True)
def _restart(drone: Belief, pose: Floats) -> None:
    for k in range(3):
        drone["position"][k] = pose[k]
        drone["velocity"][k] = drone["force"][k] = 0.0
    covariance = drone["covariance"]
    for k in range(9):
        covariance[k] = 0.0
    covariance[0], covariance[4], covariance[8] = _POSITION_NOISE**2, 1e-3, 0.1
    drone["rest_height"] = pose[2]


@njit(cache=True)
def _fuse_position(drone: Belief, pose: Floats, dt: float) -> None:
    c = drone["covariance"]
    half = 0.5 * dt * dt
    # F P F' + Q for the chain position, velocity, force.
    p_p = c[0] + dt * c[3] + half * c[6]
    p_v = c[1] + dt * c[4] + half * c[7]
    p_f = c[2] + dt * c[5] + half * c[8]
    v_v, v_f = c[4] + dt * c[7], c[5] + dt * c[8]
    pp = p_p + dt * p_v + half * p_f + _ACCELERATION_NOISE * dt**3 / 3 + _FORCE_WALK * dt**5 / 20
    pv = p_v + dt * p_f + _ACCELERATION_NOISE * half + _FORCE_WALK * dt**4 / 8
    pf = p_f + _FORCE_WALK * dt**3 / 6
    vv = v_v + dt * v_f + _ACCELERATION_NOISE * dt + _FORCE_WALK * dt**3 / 3
    vf = v_f + _FORCE_WALK * half
    ff = c[8] + _FORCE_WALK * dt

    velocity = drone["velocity"]
    speed = norm(velocity[0], velocity[1], velocity[2])
    spread = pp + _POSITION_NOISE**2 + (speed * _STAMP_JITTER) ** 2
    for k in range(3):
        innovation = (pose[k] - drone["position"][k]) / spread
        drone["position"][k] += pp * innovation
        velocity[k] += pv * innovation
        drone["force"][k] += pf * innovation
    c[0], c[4], c[8] = pp - pp * pp / spread, vv - pv * pv / spread, ff - pf * pf / spread
    c[1] = c[3] = pv - pp * pv / spread
    c[2] = c[6] = pf - pp * pf / spread
    c[5] = c[7] = vf - pv * pf / spread


@njit(cache=True)
def _fuse_attitude(drone: Belief, pose: Floats, dt: float, obeys: bool) -> None:
    qx, qy, qz, qw = pose[3], pose[4], pose[5], pose[6]
    up = drone["up"]
    if drone["lifted_at"] == math.inf and drone["thrust"] == 0:
        # Standing on the floor shows how far the rigid body was defined off level.
        vertical = rotate(-qx, -qy, -qz, qw, 0.0, 0.0, 1.0)
        if vertical[2] > math.cos(_LARGEST_MOUNT_TILT):
            for k in range(3):
                up[k] += blend(dt, _LEVELLING_LAG) * (vertical[k] - up[k])
    x, y, z = rotate(qx, qy, qz, qw, up[0], up[1], up[2])
    nose_x, nose_y, _ = rotate(qx, qy, qz, qw, 1.0, 0.0, 0.0)
    drone["yaw"] = math.atan2(nose_y, nose_x) + drone["yaw_offset"]
    drone["upright"] = z

    measured = tilt_toward(x, y, z, drone["yaw"])
    offset, bias = drone["tilt_offset"], drone["tilt_bias"]
    for k in range(2):
        offset[k] += blend(dt, _ATTITUDE_LAG) * (measured[k] - drone["model_tilt"][k] - offset[k])
        if drone["lifted"] and obeys:
            moved = bias[k] + blend(dt, _BIAS_LAG) * (offset[k] - bias[k])
            bias[k] = clamp(moved, -_LARGEST_BIAS, _LARGEST_BIAS)
    error = math.hypot(offset[0] - bias[0], offset[1] - bias[1]) if drone["lifted"] else 0.0
    drone["tilt_error"] += blend(dt, _ERROR_LAG) * (error - drone["tilt_error"])


@njit(cache=True)
def fuse_frame(
    drones: Beliefs,
    captured: float,
    position: Floats,
    quaternion: Floats,
    obeys: Bools,
    times: Floats,
    commands: Floats,
    newest: int,
) -> None:
    for i in range(len(drones)):
        advance(drones[i], captured, times, commands[i], newest)
    pose = np.empty(7)
    for i in range(len(drones)):
        drone = drones[i]
        for k in range(7):
            pose[k] = position[i, k] if k < 3 else quaternion[i, k - 3]
        if not is_valid(pose):
            continue
        length = math.hypot(norm(pose[3], pose[4], pose[5]), pose[6])
        for k in range(3, 7):
            pose[k] /= length
        repeated = repeats(drone, pose)
        if repeated and not may_stand_still(drone):
            continue

        age = max(drone["time"] - drone["seen"], 0.0)
        never_flown = drone["lifted_at"] == math.inf and drone["thrust"] == 0
        if never_flown and age > _RESTART_AGE:
            _restart(drone, pose)
        elif is_plausible(drones, i, pose, age):
            _fuse_position(drone, pose, min(age, 1.0))
        else:
            continue
        _fuse_attitude(drone, pose, min(age, 1.0), obeys[i])

        last = drone["pose"]
        if not repeated:
            drone["pose_step"] = norm(pose[0] - last[0], pose[1] - last[1], pose[2] - last[2])
        elif not drone["lifted"]:
            drone["pose_step"] = 0.0
        if not repeated or not drone["lifted"]:
            drone["pose_command"][0] = drone["model_tilt"][0]
            drone["pose_command"][1] = drone["model_tilt"][1]
            drone["pose_command"][2] = max(drone["thrust"], 1e-9)
        for k in range(7):
            last[k] = pose[k]
        drone["seen"] = drone["time"]
