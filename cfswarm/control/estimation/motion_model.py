"""What the station believes about each drone, and how that belief moves under its commands."""

import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from cfswarm.control.geometry import Triple, blend, thrust_axis
from cfswarm.core.arrays import GRAVITY, Floats

# One record per drone, so that compiled code can name its fields. World frame, SI units.
BELIEF = np.dtype(
    [
        # From the airframe file.
        ("mass", "f8"),
        ("thrust_lag", "f8"),
        ("tilt_lag", "f8"),
        ("tilt_gain", "f8"),
        ("drag", "f8", 3),  # 1/s
        # The Kalman filter. The three axes share one covariance.
        ("time", "f8"),
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("force", "f8", 3),  # m/s^2 beyond thrust, gravity and drag
        ("covariance", "f8", 9),  # of position, velocity and force, row by row
        ("steady_force", "f8", 3),  # `force` without gusts and downwash
        # The actuators.
        ("thrust", "f8"),  # N commanded, after the motors' lag
        ("thrust_gain", "f8"),  # acceleration achieved per acceleration expected
        ("model_tilt", "f8", 2),  # roll and pitch commanded, after the attitude loop's lag
        ("tilt_offset", "f8", 2),  # measured less modelled
        ("tilt_bias", "f8", 2),  # the offset's slow part: trim, and error in the gain
        ("steady_tilt", "f8", 2),  # the bias without manoeuvres: trim alone
        ("tilt_error", "f8"),  # recent size of the offset's fast part, rad
        ("yaw", "f8"),
        # How the rigid body sits on the drone.
        ("up", "f8", 3),  # the thrust axis in the body's own frame
        ("yaw_offset", "f8"),
        # The newest accepted pose.
        ("seen", "f8"),  # capture time; -inf before the first
        ("pose", "f8", 7),  # position, then quaternion x, y, z, w
        ("pose_step", "f8"),  # m from the last different pose
        ("pose_command", "f8", 3),  # model tilt and thrust when the pose last changed
        ("upright", "f8"),  # cosine of the measured tilt
        # The floor.
        ("rest_height", "f8"),  # z when it last stood still
        ("ground", "f8"),  # z at which it is expected to land
        ("lifted", "?"),
        ("lifted_at", "f8"),
    ],
    align=True,
)
Beliefs = NDArray[np.void]
Belief = Any  # one record

COMMAND_HISTORY = 512  # ticks; longer than any delay at the highest rate
_SUBSTEP = 0.005  # s
_OFFSET_LIFE = 0.1  # s for an attitude transient to die away
_GUST_LIFE = 0.3  # s
COASTING_AGE = 0.06  # s without a pose, beyond the longest frame period


@njit(cache=True)
def believed_axis(drone: Belief) -> Triple:
    model, offset = drone["model_tilt"], drone["tilt_offset"]
    return thrust_axis(model[0] + offset[0], model[1] + offset[1], drone["yaw"])


@njit(cache=True)
def explained_acceleration(drone: Belief) -> Triple:
    """What thrust and gravity alone account for, m/s^2."""
    lift = drone["thrust_gain"] * drone["thrust"] / drone["mass"]
    x, y, z = believed_axis(drone)
    if drone["lifted"]:
        return lift * x, lift * y, lift * z - GRAVITY
    return 0.0, 0.0, max(lift * z - GRAVITY, 0.0)


@njit(cache=True)
def advance(drone: Belief, until: float, times: Floats, commands: Floats, newest: int) -> None:
    """Move the belief's mean on to `until`.

    `commands` is this drone's ring of roll, pitch, yaw rate and thrust, and `times` the moments
    at which they take effect.
    """
    span = until - drone["time"]
    if span <= 0:
        return
    substeps = min(math.ceil(span / _SUBSTEP), 200)
    dt = span / substeps
    thrust_blend, tilt_blend = blend(dt, drone["thrust_lag"]), blend(dt, drone["tilt_lag"])
    position, velocity, force = drone["position"], drone["velocity"], drone["force"]
    model, offset = drone["model_tilt"], drone["tilt_offset"]
    for substep in range(substeps):
        middle = drone["time"] + (substep + 0.5) * dt
        slot = newest
        for _ in range(len(times) - 1):
            if times[slot] <= middle:
                break
            slot = (slot - 1) % len(times)
        coasting = middle - drone["seen"] > COASTING_AGE

        drone["thrust"] += thrust_blend * (commands[slot, 3] - drone["thrust"])
        if drone["lifted"]:
            drone["yaw"] += commands[slot, 2] * dt
            rest = drone["steady_tilt"] if coasting else drone["tilt_bias"]
            for k in range(2):
                model[k] += tilt_blend * (drone["tilt_gain"] * commands[slot, k] - model[k])
                offset[k] += dt / _OFFSET_LIFE * (rest[k] - offset[k])

        explained = explained_acceleration(drone)
        for k in range(3):
            if coasting:
                steady = drone["steady_force"][k] if drone["lifted"] else 0.0
                force[k] += dt / _GUST_LIFE * (steady - force[k])
            acceleration = explained[k] + force[k] - drone["drag"][k] * velocity[k]
            position[k] += (velocity[k] + 0.5 * acceleration * dt) * dt
            velocity[k] += acceleration * dt
        if coasting and position[2] < drone["ground"] and velocity[2] < 0:
            position[2] = drone["ground"]
            for k in range(3):
                velocity[k] = 0.0
    drone["time"] = until
