"""Checks, just after lift-off, that each rigid body points where the drone's nose does.

Nothing on the floor can show this, and a wrong heading turns every correction sideways. So each
drone nods for a second, by a few millimetres of travel, and the direction in which motion
capture sees it nod is compared with the command.
"""

import math

import numpy as np
from numba import njit

from cfswarm.control.estimation.motion_model import COASTING_AGE, Beliefs
from cfswarm.control.geometry import blend
from cfswarm.core.arrays import Bools, Floats

_NOD = 0.09  # rad of pitch
_NOD_RATE = 2 * math.pi * 2.0  # rad/s
_NOD_TIME = 1.0  # s
_WATCH_TIME = 1.15  # s
_MOST_TRIES = 3  # a dropout can hide a nod
_EARLIEST = 0.35  # s
_HIGH_PASS = 0.1  # s; keeps trim out of the comparison
_EXPECTED_LAG = 0.035  # s; the answer is more often later than modelled than sooner
_GROSS = math.radians(50)  # decided at once
_WRONG = math.radians(18)  # decided at the end
_LEAST_RESPONSE = 0.45  # of the expected one

_WATCH = np.dtype(
    [
        ("expected", "f8", 2),
        ("slow_expected", "f8", 2),
        ("slow_measured", "f8", 2),
        ("along", "f8"),
        ("across", "f8"),
        ("energy", "f8"),
        ("tries", "i8"),
        ("done", "?"),
    ],
    align=True,
)


@njit(cache=True)
def _update(watches: Beliefs, drones: Beliefs, obeys: Bools, now: float, dt: float) -> Floats:
    result = np.zeros((2, len(drones)))
    for i in range(len(drones)):
        watch, drone = watches[i], drones[i]
        if watch["done"] or not drone["lifted"]:
            continue
        elapsed = now - drone["lifted_at"] - watch["tries"] * _WATCH_TIME
        if 0 <= elapsed < _NOD_TIME:
            result[0, i] = _NOD * math.cos(_NOD_RATE * elapsed)
        model, offset = drone["model_tilt"], drone["tilt_offset"]
        expected, slow_expected = watch["expected"], watch["slow_expected"]
        slow_measured = watch["slow_measured"]
        for k in range(2):
            expected[k] += blend(dt, _EXPECTED_LAG) * (model[k] - expected[k])
            slow_expected[k] += blend(dt, _HIGH_PASS) * (expected[k] - slow_expected[k])
            slow_measured[k] += blend(dt, _HIGH_PASS) * (model[k] + offset[k] - slow_measured[k])
        if obeys[i] and drone["time"] - drone["seen"] < COASTING_AGE / 2:
            roll, pitch = expected[0] - slow_expected[0], expected[1] - slow_expected[1]
            seen_roll = model[0] + offset[0] - slow_measured[0]
            seen_pitch = model[1] + offset[1] - slow_measured[1]
            watch["along"] += (roll * seen_roll + pitch * seen_pitch) * dt
            watch["across"] += (roll * seen_pitch - pitch * seen_roll) * dt
            watch["energy"] += (roll * roll + pitch * pitch) * dt

        angle = math.atan2(watch["across"], watch["along"])
        # A tenth of a second of nodding, answered, before anything is concluded.
        informed = watch["energy"] > 0.1 * (_NOD / 3) ** 2
        answered = math.hypot(watch["along"], watch["across"]) > _LEAST_RESPONSE * watch["energy"]
        over = elapsed > _WATCH_TIME
        wrong = abs(angle) > (_WRONG if over else _GROSS)
        if wrong and informed and answered and elapsed > _EARLIEST:
            result[1, i], watch["done"] = angle, True
        elif over:
            watch["tries"] += 1
            watch["done"] = (informed and answered) or watch["tries"] == _MOST_TRIES
            watch["along"] = watch["across"] = watch["energy"] = 0.0
    return result


class HeadingCheck:
    def __init__(self, beliefs: Beliefs, wanted: Bools) -> None:
        self._beliefs = beliefs
        self._watches = np.zeros(len(beliefs), dtype=_WATCH)
        self._watches["done"] = ~wanted

    def update(self, now: float, dt: float, obeys: Bools) -> Floats:
        """(2, n) rad: the pitch to add, and on the tick of a verdict the nose's true offset."""
        return _update(self._watches, self._beliefs, obeys, now, dt)
