"""The process model: how a drone's estimated state moves under the setpoints that were sent."""

import math

import numpy as np

from cfswarm.control.estimation.history import History, slot_at
from cfswarm.control.estimation.tuning import ModelTuning
from cfswarm.control.geometry import Vector, blend, thrust_axis
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, jitable
from cfswarm.core.state import COASTING_AGE

# From `Vehicle`.
CONSTANTS = ("mass", "max_thrust", "link_delay", "thrust_lag", "tilt_lag", "tilt_gain", "drag")
# One drone's state. Only this package sees it. World frame, SI units.
MODEL = np.dtype(
    [
        *((name, "f8") for name in CONSTANTS if name != "drag"),
        ("drag", "f8", 3),  # 1/s
        ("reports_pose", "?"),
        ("marker", "c16"),
        ("latency", "f8"),  # s from a pose's capture to its date
        ("least_noise", "f8"),  # m that its poses have, whatever their jumps show
        ("slack", "f8"),  # s by which its poses usually get older than those of a quick stream
        # States.
        ("time", "f8"),
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("disturbance", "f8", 3),  # m/s^2 beyond thrust, gravity and drag
        ("thrust", "f8"),  # N commanded, after the motors' lag
        ("model_tilt", "f8", 2),  # roll and pitch commanded, after the attitude loop's lag
        ("angles_offset", "f8", 2),  # measured less modelled
        ("yaw", "f8"),
        ("handedness", "f8"),  # -1 in a left-handed stream: the drone here is its mirror image
        ("confidence", "f8"),  # in that yaw: the mean cosine of its error
        ("marker_offset", "c16"),  # x + iy from its centre to the point that is measured
        # Slow parameters, which the states return to.
        ("thrust_gain", "f8"),  # acceleration achieved per acceleration expected
        ("steady_disturbance", "f8", 3),  # `disturbance` without gusts, downwash and drift
        ("free_hover", "f8"),  # N commanded that hold it up, out of other drones' air
        ("shaded_until", "f8"),  # s; it has lately been under another drone
        ("felt", "f8"),  # the upward `disturbance` by its accelerometer; NaN if that is not heard
        ("tilt_bias", "f8", 2),  # the offset's slow part: trim, and error in the gain
        ("trim", "f8", 2),  # the bias without manoeuvres
        ("slow_velocity", "c16"),  # x + iy, as much of it as the onboard filter has forgotten
        ("drift", "f8"),  # 1/s: acceleration from that filter's drift, per `gained_speed`
        # What decides which equations hold.
        ("pose_time", "f8"),  # capture time of the newest accepted pose; -inf before the first
        ("airborne", "?"),
        ("steered", "?"),  # powered, and doing as it is told
        ("ground", "f8"),  # z at which it is expected to land
    ],
    align=True,
)


@jitable
def model_axis(drone: Record) -> Vector:
    model, offset = drone.model_tilt, drone.angles_offset
    x, y, z = thrust_axis(model[0] + offset[0], model[1] + offset[1], drone.yaw)
    return drone.confidence * x, drone.confidence * y, z


@jitable
def modelled_acceleration(drone: Record, axis: Vector) -> Vector:
    """The acceleration f R e3 / m + g, m/s^2: the paper's dynamics without the disturbance.

    `axis` is R e3, from `model_axis`.
    """
    specific_thrust = drone.thrust_gain * drone.thrust / drone.mass
    x, y, z = axis
    if drone.airborne:
        return specific_thrust * x, specific_thrust * y, specific_thrust * z - GRAVITY
    return 0.0, 0.0, max(specific_thrust * z - GRAVITY, 0.0)


@jitable
def gained_speed(drone: Record) -> complex:
    """The recent change of velocity, x + iy in m/s, which a complementary filter takes for tilt."""
    return complex(drone.velocity[0], drone.velocity[1]) - drone.slow_velocity


@jitable
def advance(drone: Record, until: float, history: History, index: int, tuning: ModelTuning) -> None:
    """Move drone number `index` on to `until`."""
    span = until - drone.time
    if span <= 0:
        return
    substeps = min(int(span / tuning.substep + 0.999) or 1, 200)  # rounding must not add one
    dt = span / substeps
    thrust_blend, tilt_blend = blend(dt, drone.thrust_lag), blend(dt, drone.tilt_lag)
    position, velocity, disturbance = drone.position, drone.velocity, drone.disturbance
    model, offset = drone.model_tilt, drone.angles_offset
    delay = history.delay + drone.link_delay
    for substep in range(substeps):
        middle = drone.time + (substep + 0.5) * dt
        setpoint = history.slots[slot_at(history, middle - delay, history.newest), index]
        coasting = middle - drone.pose_time > COASTING_AGE + drone.slack

        drone.thrust += thrust_blend * (setpoint.thrust - drone.thrust)
        if drone.airborne:
            drone.yaw += setpoint.yaw_rate * dt
            for k, commanded in enumerate((setpoint.roll, setpoint.pitch)):
                rest = drone.trim[k] if coasting else drone.tilt_bias[k]
                model[k] += tilt_blend * (drone.tilt_gain * commanded - model[k])
                offset[k] += dt / tuning.offset_lag * (rest - offset[k])

        modelled = modelled_acceleration(drone, model_axis(drone))
        drift = drone.drift * gained_speed(drone)
        for k, drifted in enumerate((drift.real, drift.imag, 0.0)):
            if coasting and k == 2 and math.isfinite(drone.felt):
                disturbance[k] = drone.felt
            elif coasting:
                steady = drone.steady_disturbance[k] + drifted if drone.airborne else 0.0
                disturbance[k] += dt / tuning.gust_lag * (steady - disturbance[k])
            acceleration = modelled[k] + disturbance[k] - drone.drag[k] * velocity[k]
            position[k] += (velocity[k] + 0.5 * acceleration * dt) * dt
            velocity[k] += acceleration * dt
        standing = not drone.airborne and drone.thrust < drone.free_hover / 2
        if coasting and (standing or (position[2] < drone.ground and velocity[2] < 0)):
            position[2] = drone.ground
            velocity[0] = velocity[1] = velocity[2] = 0.0
    drone.time = until
