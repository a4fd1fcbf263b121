"""The Kalman filter over position, velocity and force. The axes share one covariance."""

import numpy as np

from cfswarm.control.estimation.noise import NOISE, add_jump
from cfswarm.control.geometry import Vector, dot, minus, norm
from cfswarm.core.compiled import Record, jitable

COVARIANCE = np.dtype([(name, "f8") for name in ("pp", "pv", "pf", "vv", "vf", "ff")])
KALMAN = np.dtype(
    [
        ("covariance", COVARIANCE),
        ("noise", NOISE),  # of a measured position, m^2
        ("misfit", "f8", 3),  # m, of the last one
    ]
)

LEAST_NOISE = 0.001  # m
_STAMP_JITTER = 0.003  # s; speed turns an error in a pose's time into one in its position
_ACCELERATION_NOISE = 0.01  # (m/s^2)^2 s
_FORCE_WALK = 3.0  # (m/s^2)^2 / s
_NEXT_FRAME = 0.07  # s; poses further apart say little about noise


@jitable
def update_covariance(
    c: Record, dt: float, white: float, walk: float, variance: float
) -> tuple[Vector, float]:
    """Grow `c` over `dt`, and shrink it by a position of this `variance`.

    `white` and `walk` are the spectral densities of the acceleration and of the force's rate.
    Returns the gains of position, velocity and force, and the innovation's variance.
    """
    half = 0.5 * dt * dt
    # F P F' + Q for the chain position, velocity, force.
    p_p = c.pp + dt * c.pv + half * c.pf
    p_v = c.pv + dt * c.vv + half * c.vf
    p_f = c.pf + dt * c.vf + half * c.ff
    v_v, v_f = c.vv + dt * c.vf, c.vf + dt * c.ff
    pp = p_p + dt * p_v + half * p_f + white * dt**3 / 3 + walk * dt**5 / 20
    pv = p_v + dt * p_f + white * half + walk * dt**4 / 8
    pf = p_f + walk * dt**3 / 6
    vv = v_v + dt * v_f + white * dt + walk * dt**3 / 3
    vf = v_f + walk * half
    ff = c.ff + walk * dt

    spread = pp + variance
    c.pp, c.vv, c.ff = pp - pp * pp / spread, vv - pv * pv / spread, ff - pf * pf / spread
    c.pv, c.pf, c.vf = pv - pp * pv / spread, pf - pp * pf / spread, vf - pv * pf / spread
    return (pp / spread, pv / spread, pf / spread), spread


@jitable
def pose_variance(drone: Record, kalman: Record) -> float:
    """m^2 along each axis."""
    jitter = norm(drone.velocity) * _STAMP_JITTER
    return max(kalman.noise.variance, LEAST_NOISE**2) + jitter * jitter


@jitable
def restart(drone: Record, kalman: Record, measured: Vector) -> None:
    """At rest, where it was measured."""
    for k in range(3):
        drone.position[k] = measured[k]
        drone.velocity[k] = drone.force[k] = kalman.misfit[k] = 0.0
    c = kalman.covariance
    c.pp, c.vv, c.ff = 0.01**2, 1e-3, 0.1
    c.pv = c.pf = c.vf = 0.0


@jitable
def correct(drone: Record, kalman: Record, measured: Vector, dt: float) -> None:
    """Fuse a position, `dt` after the last."""
    innovation = minus(measured, drone.position)
    if dt < _NEXT_FRAME:
        jump = minus(innovation, kalman.misfit)
        add_jump(kalman.noise, dot(jump, jump) / 3, LEAST_NOISE)
    (by_position, by_velocity, by_force), _ = update_covariance(
        kalman.covariance, dt, _ACCELERATION_NOISE, _FORCE_WALK, pose_variance(drone, kalman)
    )
    for k in range(3):
        drone.position[k] += by_position * innovation[k]
        drone.velocity[k] += by_velocity * innovation[k]
        drone.force[k] += by_force * innovation[k]
        kalman.misfit[k] = measured[k] - drone.position[k]
