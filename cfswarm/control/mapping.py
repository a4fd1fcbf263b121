"""The thrust-attitude mapping, the yaw loop, and the error that the mapping leaves."""

import math

import numpy as np
from numba import njit

from cfswarm.control.estimation.motion_model import Beliefs
from cfswarm.control.geometry import clamp, norm, tilt_toward, wrap
from cfswarm.core.arrays import GRAVITY, Bools, Floats

_YAW_GAIN = 2.5  # 1/s
_LIFTING = 0.6  # of the weight: with this thrust a drone may be off the floor before it is seen to
_FASTEST_TURN = math.radians(120)  # rad/s


@njit(cache=True)
def map_to_commands(
    drones: Beliefs,
    lift: Floats,
    thrust: Floats,
    yaw_goal: Floats,
    yaw_goal_rate: Floats,
    powered: Bools,
    max_tilt: Floats,
    max_thrust: Floats,
) -> Floats:
    """Roll, pitch, yaw rate and thrust in N, (4, n), for thrust vectors per unit mass.

    Tilt is relative to the heading, and undoes the attitude loop's gain and trim.
    """
    commands = np.zeros((4, len(drones)))
    for i in range(len(drones)):
        drone = drones[i]
        if not powered[i]:
            continue
        newtons = thrust[i] * drone["mass"] / drone["thrust_gain"]
        commands[3, i] = clamp(newtons, 0.0, max_thrust[i])
        if not drone["lifted"]:
            continue  # tilt on the floor only winds up the firmware's integrators
        up = max(lift[i, 2], 0.1 * GRAVITY)
        slope = max(math.hypot(lift[i, 0], lift[i, 1]) / up, 1e-9)
        keep = min(1.0, math.tan(max_tilt[i]) / slope)
        tilt = tilt_toward(keep * lift[i, 0], keep * lift[i, 1], up, drone["yaw"])
        for k in range(2):
            commands[k, i] = (tilt[k] - drone["tilt_bias"][k]) / drone["tilt_gain"]
        turn = yaw_goal_rate[i] + _YAW_GAIN * wrap(yaw_goal[i] - drone["yaw"])
        commands[2, i] = clamp(turn, -_FASTEST_TURN, _FASTEST_TURN)
    return commands


@njit(cache=True)
def implementation_error(
    lift: Floats, axis: Floats, learner_error: Floats, bound: Floats, mass: Floats, flying: Bools
) -> Floats:
    """The paper's |e_att + e_GP| and its bound, (2, n) N; NaN for a drone that is not flying.

    `lift` is the paper's a_d, and `learner_error` the disturbance less its learned mean, m/s^2.
    """
    result = np.full((2, len(lift)), math.nan)
    for i in range(len(lift)):
        if not flying[i]:
            continue
        size = max(norm(lift[i, 0], lift[i, 1], lift[i, 2]), 1e-12)
        along = lift[i, 0] * axis[i, 0] + lift[i, 1] * axis[i, 1] + lift[i, 2] * axis[i, 2]
        error = misalignment = 0.0
        for k in range(3):
            error += (along * axis[i, k] - lift[i, k] + learner_error[i, k]) ** 2
            misalignment += (axis[i, k] - lift[i, k] / size) ** 2
        result[0, i] = mass[i] * math.sqrt(error)
        result[1, i] = mass[i] * (size * math.sqrt(misalignment) + bound[i])
    return result


@njit(cache=True)
def last_known(drones: Beliefs, powered: Bools, max_thrust: Floats) -> Floats:
    """One `descent.LastKnown` per drone, (n, 7)."""
    rows = np.zeros((len(drones), 7))
    for i in range(len(drones)):
        drone = drones[i]
        lifting = drone["thrust"] * drone["thrust_gain"] > _LIFTING * GRAVITY * drone["mass"]
        if not (powered[i] and (drone["lifted"] or lifting)):
            continue
        steady, velocity = drone["steady_force"], drone["velocity"]
        x, y, z = -steady[0], -steady[1], GRAVITY - steady[2]
        rows[i, 0] = min(norm(x, y, z) * drone["mass"] / drone["thrust_gain"], max_thrust[i])
        tilt = tilt_toward(x, y, z, drone["yaw"])
        for k in range(2):
            rows[i, 1 + k] = (tilt[k] - drone["steady_tilt"][k]) / drone["tilt_gain"]
        # The tilt that it has now still changes its speed before the new one arrives.
        roll, pitch = drone["model_tilt"][0], drone["model_tilt"][1]
        reach = GRAVITY * drone["tilt_lag"]
        cos, sin = math.cos(drone["yaw"]), math.sin(drone["yaw"])
        rows[i, 3] = cos * velocity[0] + sin * velocity[1] + reach * (pitch - rows[i, 2])
        rows[i, 4] = cos * velocity[1] - sin * velocity[0] - reach * (roll - rows[i, 1])
        rows[i, 5] = velocity[2]
        rows[i, 6] = drone["position"][2] - drone["ground"]
    return rows
