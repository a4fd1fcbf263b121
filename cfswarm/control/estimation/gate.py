"""Decides whether a motion-capture pose is really this drone's, and really new."""

import math

import numpy as np

from cfswarm.control.estimation.tuning import GateTuning
from cfswarm.control.geometry import Vector, blend, minus, norm
from cfswarm.core.compiled import Record, Records, jitable

# The newest accepted pose.
LAST_POSE = np.dtype(
    [
        ("position", "f8", 3),
        ("quaternion", "f8", 4),
        ("step", "f8"),  # m from the last different pose
        ("surprise", "f8"),  # m by which recent ones lay beyond what is always accepted
        ("false_until", "f8"),  # s up to which poses are those of a track that was elsewhere
        ("tilt", "f8", 2),  # modelled when the pose last changed
        ("thrust", "f8"),  # likewise
    ]
)


@jitable
def repeats(last: Record, position: Vector, quaternion: Vector) -> bool:
    same = norm(minus(position, last.position)) == 0
    for k in range(4):
        same = same and quaternion[k] == last.quaternion[k]
    return same


@jitable
def is_oriented(last: Record, position: Vector, quaternion: Vector) -> bool:
    """Whether the quaternion is live. A tracker of positions may send the same one for ever."""
    return not repeats(last, last.position, quaternion) or repeats(last, position, quaternion)


@jitable
def may_stand_still(drone: Record, last: Record, lifted_at: float, tuning: GateTuning) -> bool:
    """Whether a repeated pose can be true. Otherwise the body is frozen.

    Only a noise-free stream repeats itself, and only while nothing should move the drone.
    """
    there = not drone.airborne and abs(drone.position[2] - last.position[2]) < tuning.jump
    if drone.thrust < tuning.idle_thrust * drone.mass and there:
        return True
    landed = (
        last.position[2] < drone.ground + tuning.standing_height and drone.pose_time > lifted_at
    )
    if drone.airborne and landed and drone.velocity[2] < tuning.standing_climb:
        return True
    if last.step > tuning.noise_free or not drone.airborne:
        return last.step <= tuning.noise_free
    turned = math.hypot(drone.model_tilt[0] - last.tilt[0], drone.model_tilt[1] - last.tilt[1])
    return max(turned, abs(drone.thrust / last.thrust - 1)) < tuning.steady_change


@jitable
def has_flipped(
    last: Vector, quaternion: Vector, age: float, noise: Record, tuning: GateTuning
) -> bool:
    alignment = 0.0
    for k in range(4):
        alignment += quaternion[k] * last[k]
    turn = 2 * math.acos(min(abs(alignment), 1.0)) - tuning.deviations * math.sqrt(noise.variance)
    return turn > min(tuning.flip + tuning.spin * age, tuning.widest_turn)


@jitable
def _radius(drone: Record, least: float, tuning: GateTuning) -> float:
    """The gate's radius about a drone's predicted position, m."""
    age = max(drone.time - drone.pose_time, 0.0)
    radius = least + tuning.stamp_error * norm(drone.velocity)
    return min(radius + 0.5 * tuning.unknown_acceleration * age * age, tuning.widest)


@jitable
def has_jumped(
    drones: Records, index: int, position: Vector, parts: Record, tuning: GateTuning
) -> bool:
    """Whether a position is outside the drone's gate, or fits another drone better."""
    drone, last = drones[index], parts.last_pose
    miss, age = minus(position, drone.position), max(drone.time - drone.pose_time, 0.0)
    least = tuning.jump + tuning.deviations * math.sqrt(parts.kalman.noise.variance)
    if drone.time < last.false_until and drone.thrust > tuning.idle_thrust * drone.mass:
        last.false_until = drone.time + tuning.lost
        return True  # wherever it is: a recording passes through the gate sooner or later
    if norm(miss) <= least:
        last.surprise *= 1 - blend(age, tuning.surprise_lag)
        return False
    jumped = norm(miss) > _radius(drone, least, tuning)
    for other in drones:
        jumped = jumped or norm(minus(position, other.position)) < norm(miss)
    if drone.thrust > drone.free_hover / 2 and not drone.reports_pose:
        # It may be a recording, or another body. To land blind is safer than to fly on those.
        least += tuning.stamp_error * norm(drone.velocity)
        jumped |= norm(miss) > least + min(tuning.drift * age, tuning.most_drift) - last.surprise
        felt = min(tuning.felt_drift * age, tuning.most_felt_drift) - last.surprise
        jumped |= math.isfinite(drone.felt) and abs(miss[2]) > least + felt
        last.surprise += 0.0 if jumped else max(norm(miss) - least, 0.0)
        if jumped and age > tuning.lost:
            last.false_until = drone.time + tuning.lost
    return jumped


@jitable
def fits_a_flying_drone(drones: Records, position: Vector, tuning: GateTuning) -> bool:
    fits = False
    for other in drones:
        if other.airborne and other.thrust > tuning.idle_thrust * other.mass:
            fits |= norm(minus(position, other.position)) < _radius(other, tuning.jump, tuning)
    return fits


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
    drone.pose_time = drone.time
