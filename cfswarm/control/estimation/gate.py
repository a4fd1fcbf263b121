"""Decides whether a motion-capture pose is really this drone's, and really new."""

import math

from numba import njit

from cfswarm.control.estimation.motion_model import Belief, Beliefs
from cfswarm.control.geometry import norm
from cfswarm.core.arrays import Floats

_JUMP = 0.08  # m from the prediction that is always accepted
_STAMP_ERROR = 0.06  # s by which a frame's arrival may mislead about its capture
_UNKNOWN_ACCELERATION = 4.0  # m/s^2, widens the gate during a dropout
_WIDEST_GATE = 1.5  # m
_FLIP = 0.6  # rad from the last attitude that is always accepted
_SPIN = 4.0  # rad/s
_WIDEST_TURN = 0.9  # rad; no flip passes, and no single bad frame looks like a tumble
_NOISE_FREE = 1e-5  # m; real markers jitter more than this between frames


@njit(cache=True)
def is_valid(pose: Floats) -> bool:
    for k in range(7):
        if not abs(pose[k]) < 1e6:  # also NaN
            return False
    return abs(math.hypot(norm(pose[3], pose[4], pose[5]), pose[6]) - 1) < 0.1


@njit(cache=True)
def repeats(drone: Belief, pose: Floats) -> bool:
    same = True
    for k in range(7):
        same = same and pose[k] == drone["pose"][k]
    return same


@njit(cache=True)
def may_stand_still(drone: Belief) -> bool:
    """Whether a repeated pose can be true. Otherwise the body is frozen.

    Only a noise-free stream repeats itself, and only while nothing should move the drone.
    """
    if drone["thrust"] < 1e-3 * drone["mass"]:
        return True
    if (
        drone["lifted"]
        and drone["pose"][2] < drone["ground"] + 0.005
        and drone["velocity"][2] < 0.1
    ):
        return True
    if drone["pose_step"] > _NOISE_FREE:
        return False
    before, tilt = drone["pose_command"], drone["model_tilt"]
    steady_tilt = math.hypot(tilt[0] - before[0], tilt[1] - before[1]) < 0.005
    return not drone["lifted"] or (steady_tilt and abs(drone["thrust"] / before[2] - 1) < 0.005)


@njit(cache=True)
def _miss(drone: Belief, pose: Floats) -> float:
    position = drone["position"]
    return norm(pose[0] - position[0], pose[1] - position[1], pose[2] - position[2])


@njit(cache=True)
def is_plausible(drones: Beliefs, index: int, pose: Floats, age: float) -> bool:
    """False for a jump, a flip, or a pose that fits another drone better."""
    drone = drones[index]
    alignment = 0.0
    for k in range(3, 7):
        alignment += pose[k] * drone["pose"][k]
    if 2 * math.acos(min(abs(alignment), 1.0)) > min(_FLIP + _SPIN * age, _WIDEST_TURN):
        return False

    miss = _miss(drone, pose)
    if miss <= _JUMP:
        return True
    velocity = drone["velocity"]
    gate = _JUMP + _STAMP_ERROR * norm(velocity[0], velocity[1], velocity[2])
    if miss > min(gate + 0.5 * _UNKNOWN_ACCELERATION * age * age, _WIDEST_GATE):
        return False
    fits_best = True
    for other in range(len(drones)):
        fits_best = fits_best and _miss(drones[other], pose) >= miss
    return fits_best
