"""The process model: how a drone's estimated state moves under the setpoints that were sent."""

import math
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import Vector, blend, thrust_axis
from cfswarm.core.arrays import GRAVITY, Floats
from cfswarm.core.compiled import Record, Records, jitable
from cfswarm.core.state import COASTING_AGE

# One drone's. Only this package sees it. World frame, SI units.
MODEL = np.dtype(
    [
        # Constants, from `Vehicle`.
        ("mass", "f8"),
        ("max_thrust", "f8"),
        ("link_delay", "f8"),
        ("thrust_lag", "f8"),
        ("tilt_lag", "f8"),
        ("tilt_gain", "f8"),
        ("drag", "f8", 3),  # 1/s
        # States.
        ("time", "f8"),
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("force", "f8", 3),  # m/s^2 beyond thrust, gravity and drag
        ("thrust", "f8"),  # N commanded, after the motors' lag
        ("model_tilt", "f8", 2),  # roll and pitch commanded, after the attitude loop's lag
        ("tilt_offset", "f8", 2),  # measured less modelled
        ("yaw", "f8"),
        # Slow parameters, which the states return to.
        ("thrust_gain", "f8"),  # acceleration achieved per acceleration expected
        ("steady_force", "f8", 3),  # `force` without gusts and downwash
        ("tilt_bias", "f8", 2),  # the offset's slow part: trim, and error in the gain
        ("trim", "f8", 2),  # the bias without manoeuvres
        # What decides which equations hold.
        ("seen", "f8"),  # capture time of the newest accepted pose; -inf before the first
        ("airborne", "?"),
        ("ground", "f8"),  # z at which it is expected to land
    ],
    align=True,
)
SETPOINT = np.dtype([(name, "f8") for name in ("roll", "pitch", "yaw_rate", "thrust")])

_SUBSTEP = 0.005  # s
_OFFSET_LIFE = 0.1  # s for an attitude transient to die away
_GUST_LIFE = 0.3  # s


class History(NamedTuple):
    """The setpoints that were sent, in a ring."""

    times: Floats  # (slots,) s
    setpoints: Records  # (slots, n) `SETPOINT`
    newest: int
    delay: float  # s from sending to taking effect, before each link's own


@jitable
def model_axis(drone: Record) -> Vector:
    model, offset = drone.model_tilt, drone.tilt_offset
    return thrust_axis(model[0] + offset[0], model[1] + offset[1], drone.yaw)


@jitable
def modelled_acceleration(drone: Record) -> Vector:
    """f R e3 / m + g, m/s^2: the paper's translational dynamics without the disturbance."""
    lift = drone.thrust_gain * drone.thrust / drone.mass
    x, y, z = model_axis(drone)
    if drone.airborne:
        return lift * x, lift * y, lift * z - GRAVITY
    return 0.0, 0.0, max(lift * z - GRAVITY, 0.0)


@jitable
def advance(drone: Record, until: float, history: History, index: int) -> None:
    """Move drone number `index` on to `until`."""
    span = until - drone.time
    if span <= 0:
        return
    substeps = min(math.ceil(span / _SUBSTEP), 200)
    dt = span / substeps
    thrust_blend, tilt_blend = blend(dt, drone.thrust_lag), blend(dt, drone.tilt_lag)
    position, velocity, force = drone.position, drone.velocity, drone.force
    model, offset, slots = drone.model_tilt, drone.tilt_offset, len(history.times)
    delay = history.delay + drone.link_delay
    for substep in range(substeps):
        middle = drone.time + (substep + 0.5) * dt
        slot = history.newest
        for _ in range(slots - 1):
            if history.times[slot] + delay <= middle:
                break
            slot = (slot - 1) % slots
        setpoint = history.setpoints[slot, index]
        coasting = middle - drone.seen > COASTING_AGE

        drone.thrust += thrust_blend * (setpoint.thrust - drone.thrust)
        if drone.airborne:
            drone.yaw += setpoint.yaw_rate * dt
            for k, commanded in enumerate((setpoint.roll, setpoint.pitch)):
                rest = drone.trim[k] if coasting else drone.tilt_bias[k]
                model[k] += tilt_blend * (drone.tilt_gain * commanded - model[k])
                offset[k] += dt / _OFFSET_LIFE * (rest - offset[k])

        modelled = modelled_acceleration(drone)
        for k in range(3):
            if coasting:
                steady = drone.steady_force[k] if drone.airborne else 0.0
                force[k] += dt / _GUST_LIFE * (steady - force[k])
            acceleration = modelled[k] + force[k] - drone.drag[k] * velocity[k]
            position[k] += (velocity[k] + 0.5 * acceleration * dt) * dt
            velocity[k] += acceleration * dt
        if coasting and position[2] < drone.ground and velocity[2] < 0:
            position[2] = drone.ground
            velocity[0] = velocity[1] = velocity[2] = 0.0
    drone.time = until
