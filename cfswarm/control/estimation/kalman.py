"""The Kalman filter over position, velocity and disturbance. The axes share one covariance."""

import numpy as np

from cfswarm.control.estimation.noise import NOISE, add_jump
from cfswarm.control.estimation.tuning import KalmanTuning, NoiseTuning
from cfswarm.control.geometry import Vector, dot, minus, norm
from cfswarm.core.compiled import Record, jitable

# Of position p, velocity v and disturbance f.
COVARIANCE = np.dtype([(name, "f8") for name in ("pp", "pv", "pf", "vv", "vf", "ff")])
KALMAN = np.dtype(
    [
        ("covariance", COVARIANCE),
        ("noise", NOISE),  # of a measured position, m^2
        ("misfit", "f8", 3),  # m, of the last one
    ]
)


@jitable
def update_covariance(
    c: Record, dt: float, white: float, walk: float, variance: float
) -> tuple[Vector, float]:
    """The three Kalman gains and the innovation's variance, for a position `dt` after the last.

    `white` and `walk` are the spectral densities of the acceleration and of the disturbance's rate.
    The covariance `c` is updated in place.
    """
    half = 0.5 * dt * dt
    # F P F' + Q for the chain position, velocity, disturbance.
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

    s = pp + variance
    c.pp, c.vv, c.ff = pp - pp * pp / s, vv - pv * pv / s, ff - pf * pf / s
    c.pv, c.pf, c.vf = pv - pp * pv / s, pf - pp * pf / s, vf - pv * pf / s
    return (pp / s, pv / s, pf / s), s


@jitable
def pose_variance(drone: Record, kalman: Record, tuning: KalmanTuning) -> float:
    """The variance of a measured position along each axis, m^2."""
    jitter = norm(drone.velocity) * tuning.stamp_jitter
    return max(kalman.noise.variance, tuning.least_noise**2) + jitter * jitter


@jitable
def restart(drone: Record, kalman: Record, measured: Vector, tuning: KalmanTuning) -> None:
    """Start the filter again, at rest at the measured position."""
    for k in range(3):
        drone.position[k] = measured[k]
        drone.velocity[k] = drone.disturbance[k] = kalman.misfit[k] = 0.0
    c = kalman.covariance
    c.pp, c.vv = tuning.position_variance, tuning.velocity_variance
    c.ff, c.pv, c.pf, c.vf = tuning.disturbance_variance, 0.0, 0.0, 0.0


@jitable
def correct(
    drone: Record,
    kalman: Record,
    measured: Vector,
    dt: float,
    tuning: KalmanTuning,
    noise: NoiseTuning,
) -> None:
    """Fuse a position, `dt` after the last."""
    innovation = minus(measured, drone.position)
    jump = minus(innovation, kalman.misfit)
    add_jump(kalman.noise, dot(jump, jump) / 3, tuning.least_noise, dt, noise)
    kalman.noise.variance = max(kalman.noise.variance, drone.least_noise**2)
    variance = pose_variance(drone, kalman, tuning)
    (by_position, by_velocity, by_disturbance), _ = update_covariance(
        kalman.covariance, dt, tuning.acceleration_noise, tuning.disturbance_walk, variance
    )
    for k in range(3):
        drone.position[k] += by_position * innovation[k]
        drone.velocity[k] += by_velocity * innovation[k]
        drone.disturbance[k] += by_disturbance * innovation[k]
        kalman.misfit[k] = measured[k] - drone.position[k]
