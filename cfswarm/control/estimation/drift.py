"""Measures how much of its recent change of speed a drone's attitude filter takes for tilt.

The firmware's complementary filter does so in full and its Kalman estimator not at all. Feedback
hides the drift, but a drone that has lost its poses would be carried off by it.
"""

import cmath

import numpy as np

from cfswarm.control.estimation.model import gained_speed
from cfswarm.control.geometry import clamp, squared
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.compiled import Record, jitable
from cfswarm.core.descent import DRIFT_RATE

DRIFT_FIT = np.dtype([("learns", "?"), ("evidence", "f8")])  # m^2/s, of the speed gained, squared


@jitable
def fit_drift(drone: Record, fit: Record, oriented: bool, dt: float, prior_evidence: float) -> None:
    """Recursive least squares of the unasked acceleration on the speed gained.

    The drift shows in the tilt if that is measured, `oriented`. The drone's own reports hide it, so
    otherwise it shows as a disturbance. Slow attitude transients count too, by up to 0.2 /s.
    """
    gained, offset, trim = gained_speed(drone), drone.angles_offset, drone.trim
    if oriented:
        extra = complex(offset[1] - trim[1], trim[0] - offset[0]) * cmath.rect(GRAVITY, drone.yaw)
    else:
        total, steady = drone.disturbance, drone.steady_disturbance
        extra = complex(total[0] - steady[0], total[1] - steady[1])
    fit.evidence += squared(gained) * dt
    misfit = ((extra - drone.drift * gained) * gained.conjugate()).real
    step = misfit * dt / (fit.evidence + prior_evidence)
    drone.drift = clamp(drone.drift + step, 0.0, DRIFT_RATE)
