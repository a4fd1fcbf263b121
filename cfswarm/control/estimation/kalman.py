"""The Kalman filter over position, velocity and force. The three axes share one covariance."""

import numpy as np

from cfswarm.control.geometry import Vector, norm
from cfswarm.core.compiled import Record, jitable

COVARIANCE = np.dtype([(name, "f8") for name in ("pp", "pv", "pf", "vv", "vf", "ff")])

_POSITION_NOISE = 0.001  # m
_STAMP_JITTER = 0.003  # s; speed turns an error in a pose's time into one in its position
_ACCELERATION_NOISE = 0.01  # (m/s^2)^2 s
_FORCE_WALK = 3.0  # (m/s^2)^2 / s


@jitable
def restart(drone: Record, c: Record, measured: Vector) -> None:
    """At rest, where it was measured."""
    for k in range(3):
        drone.position[k] = measured[k]
        drone.velocity[k] = drone.force[k] = 0.0
    c.pp, c.vv, c.ff = _POSITION_NOISE**2, 1e-3, 0.1
    c.pv = c.pf = c.vf = 0.0


@jitable
def correct(drone: Record, c: Record, measured: Vector, dt: float) -> None:
    """Grow the covariance `c` over the `dt` since the last position, and fuse this one."""
    half = 0.5 * dt * dt
    # F P F' + Q for the chain position, velocity, force.
    p_p = c.pp + dt * c.pv + half * c.pf
    p_v = c.pv + dt * c.vv + half * c.vf
    p_f = c.pf + dt * c.vf + half * c.ff
    v_v, v_f = c.vv + dt * c.vf, c.vf + dt * c.ff
    pp = p_p + dt * p_v + half * p_f + _ACCELERATION_NOISE * dt**3 / 3 + _FORCE_WALK * dt**5 / 20
    pv = p_v + dt * p_f + _ACCELERATION_NOISE * half + _FORCE_WALK * dt**4 / 8
    pf = p_f + _FORCE_WALK * dt**3 / 6
    vv = v_v + dt * v_f + _ACCELERATION_NOISE * dt + _FORCE_WALK * dt**3 / 3
    vf = v_f + _FORCE_WALK * half
    ff = c.ff + _FORCE_WALK * dt

    spread = pp + _POSITION_NOISE**2 + (norm(drone.velocity) * _STAMP_JITTER) ** 2
    for k in range(3):
        innovation = (measured[k] - drone.position[k]) / spread
        drone.position[k] += pp * innovation
        drone.velocity[k] += pv * innovation
        drone.force[k] += pf * innovation
    c.pp, c.vv, c.ff = pp - pp * pp / spread, vv - pv * pv / spread, ff - pf * pf / spread
    c.pv, c.pf, c.vf = pv - pp * pv / spread, pf - pp * pf / spread, vf - pv * pf / spread
