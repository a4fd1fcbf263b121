"""Each drone or obstacle as the force filter's barriers see it, and the inputs that it has."""

import math

import numpy as np

from cfswarm.control.geometry import Vector, clamp, norm, row, set_row
from cfswarm.control.safety.inputs import FilterInput
from cfswarm.control.safety.room import authority
from cfswarm.control.safety.tuning import AuthorityTuning
from cfswarm.core.arrays import GRAVITY, Floats
from cfswarm.core.compiled import Record, Records, allocating, jitable, kernel

jitable(authority)

CONSTANTS = np.dtype([(name, "f8") for name in ("tilt_lag", "thrust_lag", "max_slope", "cost")])
# For the moment at which the next setpoint takes effect. World frame, SI units.
BODY = np.dtype(
    [
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("acceleration", "f8", 3),
        ("lag", "f8", 3),  # of the acceleration behind the input, along each axis
        # Bounds on the errors of the estimate, and the time over which it was then predicted.
        ("position_error", "f8"),
        ("velocity_error", "f8"),
        ("horizon", "f8"),
        # Bounds on the error of the acceleration.
        ("level_bound", "f8"),
        ("vertical_bound", "f8"),
        # Its input, the net acceleration, lies in an upright cylinder around `neutral`.
        ("neutral", "f8", 3),
        ("sideways", "f8"),
        ("up", "f8"),
        ("down", "f8"),
        # The part of that cylinder which the arena leaves.
        ("low", "f8", 3),
        ("high", "f8", 3),
        ("cost", "f8"),  # its weight in the QP
        ("ground", "f8"),  # z of the floor under it; -inf if it may land
        ("perch", "f8"),  # z of the top that is its floor for now, or else of the floor
        ("steered", "?"),
        ("airborne", "?"),
        ("falling", "?"),
    ],
    align=True,
)


@allocating
def drone_bodies(swarm: FilterInput, constants: Records, tuning: AuthorityTuning) -> Records:
    """`constants` are the drones' `CONSTANTS`."""
    bodies: Records = np.zeros(len(constants), BODY)
    for i, body in enumerate(bodies):
        given = constants[i]
        body.steered, body.falling = swarm.steered[i], swarm.falling[i]
        body.airborne, body.cost = swarm.height[i] >= 0, given.cost
        body.level_bound, body.vertical_bound = swarm.split_bound[i, 0], swarm.split_bound[i, 1]
        body.ground = -math.inf if swarm.may_land[i] else swarm.ground[i]
        body.perch = swarm.perch[i]
        neutral, lag = row(swarm.coasting, i), (0.0, 0.0, 0.0)
        if body.steered:
            x, y, z = row(swarm.disturbance, i)
            hover = clamp(GRAVITY - z, 0.0, swarm.max_lift[i])
            sideways, body.up, body.down = authority(
                swarm.max_lift[i], hover, given.max_slope, tuning
            )
            rise = clamp(tuning.floor_share + swarm.height[i] / tuning.full_tilt_height, 0.0, 1.0)
            # A tilt is worth only as much as the heading that it is turned by is known.
            trusted = sideways - (1 - swarm.confidence[i]) * (sideways - tuning.unsure_sideways)
            body.sideways = min(rise * sideways, trusted)
            neutral = x, y, z + hover - GRAVITY
            lag = given.tilt_lag, given.tilt_lag, given.thrust_lag
        for k in range(3):
            body.position[k] = swarm.position[i, k]
            body.neutral[k], body.lag[k] = neutral[k], lag[k]
            body.low[k], body.high[k] = neutral[k] - body.sideways, neutral[k] + body.sideways
            if body.airborne:
                body.velocity[k] = swarm.velocity[i, k]
                body.acceleration[k] = swarm.acceleration[i, k] if body.steered else neutral[k]
            elif k < 2:
                body.neutral[k] = body.low[k] = body.high[k] = 0.0  # the floor holds it
        body.low[2], body.high[2] = neutral[2] - body.down, neutral[2] + body.up
        body.position_error, body.horizon = swarm.position_error[i], swarm.horizon[i]
        body.velocity_error = swarm.velocity_error[i] * body.airborne
    return bodies


@allocating
def obstacle_bodies(obstacles: Records, delay: float) -> Records:
    """Each carries on at its velocity for the `delay`, s."""
    bodies: Records = np.zeros(len(obstacles), BODY)
    for i, body in enumerate(bodies):
        obstacle = obstacles[i]
        body.level_bound = body.vertical_bound = obstacle.bound
        body.position_error, body.velocity_error = obstacle.position_error, obstacle.velocity_error
        body.horizon = delay
        for k in range(3):
            body.position[k] = obstacle.center[k] + delay * obstacle.velocity[k]
            body.velocity[k] = obstacle.velocity[k]
    return bodies


@jitable
def _boxed(body: Record, x: float, y: float, share: float) -> tuple[float, float]:
    """`share` of a level offset from `neutral`, kept between `low` and `high`."""
    x0, y0 = body.neutral[0], body.neutral[1]
    return (
        clamp(share * x, body.low[0] - x0, body.high[0] - x0),
        clamp(share * y, body.low[1] - y0, body.high[1] - y0),
    )


@jitable
def nearest_input(body: Record, wanted: Vector) -> Vector:
    """The projection of `wanted` on the inputs that a body has left."""
    x, y, radius = wanted[0] - body.neutral[0], wanted[1] - body.neutral[1], body.sideways
    u, v = _boxed(body, x, y, 1.0)
    if u * u + v * v > radius * radius:
        # The answer is the boxed part of a shorter offset: that on the rim, unless a side cuts it.
        inside, outside = 0.0, 1.0
        share = radius / max(norm((x, y, 0.0)), 1e-12)
        u, v = _boxed(body, x, y, min(share, 1.0))
        if u != share * x or v != share * y:
            for _ in range(24):
                share = (inside + outside) / 2
                u, v = _boxed(body, x, y, share)
                inside, outside = (inside, share) if u * u + v * v > radius**2 else (share, outside)
            u, v = _boxed(body, x, y, inside)
    return body.neutral[0] + u, body.neutral[1] + v, clamp(wanted[2], body.low[2], body.high[2])


@kernel
def nearest_inputs(bodies: Records, wanted: Floats) -> Floats:
    """Likewise for each of (n, 3)."""
    inputs = np.empty((len(bodies), 3))
    for i in range(len(bodies)):
        set_row(inputs, i, nearest_input(bodies[i], row(wanted, i)))
    return inputs
