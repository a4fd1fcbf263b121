"""Measures how much later than the mission says the drones answer their commands.

If the true delay is longer by d, the measured tilt falls behind the modelled one by d times its
rate of change. A recursive least-squares fit of that, pooled over the swarm, has most of its
evidence from the nod just after lift-off. It cannot tell the radio's share from motion
capture's, and the closed loop does not care.
"""

import numpy as np
from numba import njit

from cfswarm.control.estimation.motion_model import COASTING_AGE, Beliefs
from cfswarm.control.geometry import blend, clamp
from cfswarm.core.arrays import Bools, Floats

_HIGH_PASS = 0.2  # s; keeps trim out
_MEMORY = 0.4  # s
_LEAST_EVIDENCE = 0.05  # rad^2/s, so that a quiet hover changes little
# A first-order model of the attitude loop misses this much, which is no delay of the thrust.
_IGNORED = 0.015  # s
_LONGEST = 0.15  # s

_WATCH = np.dtype(
    [("time", "f8"), ("slow_model", "f8", 2), ("slow_offset", "f8", 2), ("model", "f8", 2)]
)


@njit(cache=True)
def _update(watches: Beliefs, drones: Beliefs, obeys: Bools, dt: float, fit: Floats) -> None:
    """`fit` holds the extra delay and the evidence for it."""
    lagging = evidence = 0.0
    for i in range(len(drones)):
        watch, drone = watches[i], drones[i]
        span = drone["time"] - watch["time"]
        if span < 0.004:
            continue
        watch["time"] = drone["time"]
        usable = obeys[i] and drone["lifted"] and drone["time"] - drone["seen"] < COASTING_AGE / 2
        for k in range(2):
            model = drone["model_tilt"][k] - watch["slow_model"][k]
            offset = drone["tilt_offset"][k] - watch["slow_offset"][k]
            watch["slow_model"][k] += blend(span, _HIGH_PASS) * model
            watch["slow_offset"][k] += blend(span, _HIGH_PASS) * offset
            rate, watch["model"][k] = (model - watch["model"][k]) / span, model
            if usable:
                lagging -= offset * rate * span
                evidence += rate * rate * span
    fit[1] += evidence - blend(dt, _MEMORY) * fit[1]
    step = (lagging - _IGNORED * evidence) / (fit[1] + _LEAST_EVIDENCE)
    fit[0] = clamp(fit[0] + step, 0.0, _LONGEST)


class ExtraDelay:
    def __init__(self, beliefs: Beliefs) -> None:
        self._beliefs = beliefs
        self._watches = np.zeros(len(beliefs), dtype=_WATCH)
        self._fit = np.zeros(2)

    def update(self, dt: float, obeys: Bools) -> float:
        """Seconds beyond `control.delay` and `mocap.latency`."""
        _update(self._watches, self._beliefs, obeys, dt, self._fit)
        return float(self._fit[0])

    def forget(self) -> None:
        self._fit[:] = 0.0
