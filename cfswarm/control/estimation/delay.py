"""Measures how much later than the mission says the drones answer their setpoints.

If the true delay is longer by d, the measured tilt falls behind the modelled one by d times its
rate of change. A recursive least-squares fit of that, pooled over the swarm, has most of its
evidence from the heading test just after lift-off. It cannot tell the radio's share from motion
capture's, and the closed loop does not care.
"""

import numpy as np

from cfswarm.control.geometry import blend, clamp
from cfswarm.core.arrays import Bools
from cfswarm.core.compiled import Record, Records, jitable
from cfswarm.core.state import COASTING_AGE

_HIGH_PASS_LAG = 0.2  # s; keeps trim out
_MEMORY = 0.4  # s
_LEAST_EVIDENCE = 0.05  # rad^2/s, so that a quiet hover changes little
# A first-order model of the attitude loop misses this much, which is no delay of the thrust.
_IGNORED = 0.015  # s
_LONGEST = 0.15  # s

HIGH_PASS = np.dtype(
    [("time", "f8"), ("slow_model", "f8", 2), ("slow_offset", "f8", 2), ("model", "f8", 2)]
)


@jitable
def measure_delay(
    swarm: Record, filters: Records, drones: Records, steered: Bools, dt: float
) -> None:
    """Update the swarm's `extra_delay`, s, and the `evidence` for it."""
    lagging = evidence = 0.0
    for i in range(len(drones)):
        passed, drone = filters[i], drones[i]
        span = drone.time - passed.time
        if span < 0.004:
            continue
        passed.time = drone.time
        usable = steered[i] and drone.airborne and drone.time - drone.seen < COASTING_AGE / 2
        for k in range(2):
            model = drone.model_tilt[k] - passed.slow_model[k]
            offset = drone.tilt_offset[k] - passed.slow_offset[k]
            passed.slow_model[k] += blend(span, _HIGH_PASS_LAG) * model
            passed.slow_offset[k] += blend(span, _HIGH_PASS_LAG) * offset
            rate, passed.model[k] = (model - passed.model[k]) / span, model
            if usable and span < COASTING_AGE:  # else the rate is a mean over held frames
                lagging -= offset * rate * span
                evidence += rate * rate * span
    swarm.evidence += evidence - blend(dt, _MEMORY) * swarm.evidence
    step = (lagging - _IGNORED * evidence) / (swarm.evidence + _LEAST_EVIDENCE)
    swarm.extra_delay = clamp(swarm.extra_delay + step, 0.0, _LONGEST)
