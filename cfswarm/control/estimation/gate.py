"""Decides whether a motion-capture pose is really this drone's, and really new."""

import math

import numpy as np

from cfswarm.control.geometry import Vector, minus, norm
from cfswarm.core.compiled import Record, Records, jitable

# The newest accepted pose.
LAST_POSE = np.dtype(
    [
        ("position", "f8", 3),
        ("quaternion", "f8", 4),
        ("step", "f8"),  # m from the last different pose
        ("tilt", "f8", 2),  # modelled when the pose last changed
        ("thrust", "f8"),  # likewise
    ]
)

_JUMP = 0.08  # m from the prediction that is always accepted
_STAMP_ERROR = 0.06  # s by which a frame's time may mislead about its capture
_UNKNOWN_ACCELERATION = 4.0  # m/s^2, widens the gate during a dropout
_WIDEST_GATE = 1.5  # m
_FLIP = 0.6  # rad from the last attitude that is always accepted
_SPIN = 4.0  # rad/s
_WIDEST_TURN = 0.9  # rad; no flip passes, and no single bad frame looks like a tumble
_DEVIATIONS = 5.0  # of the measured noise, which widen each gate
_NOISE_FREE = 1e-5  # m; real markers jitter more than this between frames


@jitable
def repeats(last: Record, position: Vector, quaternion: Vector) -> bool:
    same = norm(minus(position, last.position)) == 0
    for k in range(4):
        same = same and quaternion[k] == last.quaternion[k]
    return same


@jitable
def is_oriented(last: Record, position: Vector, quaternion: Vector) -> bool:
    """A tracker of positions alone may send one quaternion for ever."""
    return not repeats(last, last.position, quaternion) or repeats(last, position, quaternion)


@jitable
def may_stand_still(drone: Record, last: Record) -> bool:
    """Whether a repeated pose can be true. Otherwise the body is frozen.

    Only a noise-free stream repeats itself, and only while nothing should move the drone.
    """
    if drone.thrust < 1e-3 * drone.mass:
        return True
    if drone.airborne and last.position[2] < drone.ground + 0.005 and drone.velocity[2] < 0.1:
        return True
    if last.step > _NOISE_FREE:
        return False
    turned = math.hypot(drone.model_tilt[0] - last.tilt[0], drone.model_tilt[1] - last.tilt[1])
    return not drone.airborne or (turned < 0.005 and abs(drone.thrust / last.thrust - 1) < 0.005)


@jitable
def has_flipped(last: Vector, quaternion: Vector, age: float, variance: float) -> bool:
    alignment = 0.0
    for k in range(4):
        alignment += quaternion[k] * last[k]
    turn = 2 * math.acos(min(abs(alignment), 1.0)) - _DEVIATIONS * math.sqrt(variance)
    return turn > min(_FLIP + _SPIN * age, _WIDEST_TURN)


@jitable
def has_jumped(drones: Records, index: int, position: Vector, age: float, variance: float) -> bool:
    """True also for a position that fits another drone better."""
    miss = norm(minus(position, drones[index].position))
    least = _JUMP + _DEVIATIONS * math.sqrt(variance)
    if miss <= least:
        return False
    gate = least + _STAMP_ERROR * norm(drones[index].velocity)
    jumped = miss > min(gate + 0.5 * _UNKNOWN_ACCELERATION * age * age, _WIDEST_GATE)
    for other in drones:
        jumped = jumped or norm(minus(position, other.position)) < miss
    return jumped


@jitable
def accept(drone: Record, last: Record, position: Vector, quaternion: Vector) -> None:
    if not (drone.airborne and repeats(last, position, quaternion)):
        last.step = norm(minus(position, last.position))
        last.tilt[0], last.tilt[1] = drone.model_tilt[0], drone.model_tilt[1]
        last.thrust = max(drone.thrust, 1e-9)
    for k in range(3):
        last.position[k] = position[k]
    for k in range(4):
        last.quaternion[k] = quaternion[k]
    drone.seen = drone.time
