"""Limits how fast a user's controller swings a drone's tilt to and fro.

The firmware's attitude loop answers each swing with all that the motors have, and a drone that is
shaken for long sinks, whatever its thrust. A few steps pass as they are.
"""

import numpy as np

from cfswarm.control.tuning import SwingTuning
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.tuning import Packed, packed

_DRONE = np.dtype([("last", "c16"), ("spent", "f8")])  # m/s^2: x + iy, and of its allowance


@kernel
def _limit(drones: Records, wanted: Floats, dt: float, packed: Packed[SwingTuning]) -> float:
    tuning, withheld = packed[0], 0.0
    for i, drone in enumerate(drones):
        level = complex(wanted[i, 0], wanted[i, 1])
        swing = level * min(1.0, tuning.reach / max(abs(level), 1e-9)) - drone.last
        allowed = tuning.jerk * dt + tuning.allowance - drone.spent
        if abs(swing) > allowed:
            level = drone.last + swing * allowed / abs(swing)
            wanted[i, 0], wanted[i, 1] = level.real, level.imag
            withheld = max(withheld, abs(swing) - allowed)
    return withheld


@kernel
def _spend(drones: Records, flown: Floats, dt: float, packed: Packed[SwingTuning]) -> None:
    tuning = packed[0]
    for i, drone in enumerate(drones):
        level = complex(flown[i, 0], flown[i, 1])
        quick = max(abs(level - drone.last) - tuning.jerk * dt, 0.0)
        spent = min(drone.spent + quick, tuning.allowance)
        drone.last, drone.spent = level, max(spent - tuning.recovery * dt, 0.0)


class SwingLimit:
    """It counts the filter's swings too, as one that keeps overruling a controller also shakes."""

    def __init__(self, count: int, tuning: SwingTuning) -> None:
        self._drones, self._tuning = np.zeros(count, _DRONE), packed(tuning)
        self.apply(np.zeros((count, 3)), 0.0)  # to compile

    def apply(self, wanted: Floats, dt: float) -> float:
        """Changes `wanted`, (n, 3) m/s^2. Returns the most that it took from any drone."""
        return _limit(self._drones, wanted, dt, self._tuning)

    def follow(self, flown: Floats, dt: float) -> None:
        """On every tick: the net accelerations that came out of the filter."""
        _spend(self._drones, flown, dt, self._tuning)
