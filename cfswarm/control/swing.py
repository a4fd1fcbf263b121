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
        drone.spent = max(drone.spent - tuning.recovery * dt, 0.0)
        allowed = tuning.jerk * dt + tuning.allowance - drone.spent
        drone.spent += max(min(abs(swing), allowed) - tuning.jerk * dt, 0.0)
        drone.last += swing * min(1.0, allowed / max(abs(swing), 1e-9))
        if abs(swing) > allowed:
            wanted[i, 0], wanted[i, 1] = drone.last.real, drone.last.imag
            withheld = max(withheld, abs(swing) - allowed)
    return withheld


class SwingLimit:
    def __init__(self, count: int, tuning: SwingTuning) -> None:
        self._drones, self._tuning = np.zeros(count, _DRONE), packed(tuning)
        self.apply(np.zeros((count, 3)), 0.0)  # to compile

    def apply(self, wanted: Floats, dt: float) -> float:
        """Changes `wanted`, (n, 3) m/s^2. Returns the most that it took from any drone."""
        return _limit(self._drones, wanted, dt, self._tuning)
