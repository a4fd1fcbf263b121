"""The Kalman filter's residual along a recorded flight, which has poses but not our commands."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from cfswarm.control.estimation.kalman import COVARIANCE, update_covariance
from cfswarm.control.estimation.tuning import KalmanTuning
from cfswarm.core.arrays import Bools, Floats


def residuals_of(
    time: Floats, position: Floats, modelled: Floats, usable: Bools, drag: Floats
) -> Floats:
    """(m, 3) m/s^2 beyond the `modelled` acceleration, after each pose. `drag` is (3,) 1/s.

    The filter starts anew after a pose that is not `usable`, where the residual is NaN.
    """
    tuning, residuals = KalmanTuning(), np.full_like(modelled, np.nan)
    for k, dt in enumerate(np.diff(time, prepend=0.0).tolist()):
        if not (k and usable[k - 1] and usable[k]):
            covariance: Any = SimpleNamespace(**dict.fromkeys(COVARIANCE.names or (), 0.0))
            covariance.pp, covariance.vv, covariance.ff = 1e-4, 1.0, tuning.disturbance_variance
            place, (velocity, rest) = position[k], np.zeros((2, 3))
            continue
        acceleration = (modelled[k - 1] + modelled[k]) / 2 + rest - drag * velocity
        place = place + dt * (velocity + dt / 2 * acceleration)
        velocity = velocity + dt * acceleration
        variance = tuning.least_noise**2 + velocity @ velocity * tuning.stamp_jitter**2
        noises = tuning.acceleration_noise, tuning.disturbance_walk, variance
        gains, _ = update_covariance(covariance, dt, *noises)
        moves = np.outer(gains, position[k] - place)
        place, velocity, rest = np.array([place, velocity, rest]) + moves
        residuals[k] = rest - drag * velocity
    return residuals
