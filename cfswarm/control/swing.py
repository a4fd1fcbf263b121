"""Limits how fast a user's code swings a drone's tilt to and fro.

The firmware's attitude loop answers each swing with all that the motors have, and a drone that is
shaken for long sinks, whatever its thrust. A few steps pass as they are. The filter shakes a drone
too when it keeps overruling a request, so one that then runs short of thrust brakes for a while.
"""

from collections.abc import Sequence

import numpy as np

from cfswarm.control.geometry import row, scaled, set_row
from cfswarm.control.tuning import SwingTuning
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.state import POSTERIOR, State
from cfswarm.core.tuning import Packed, packed
from cfswarm.core.vehicle import Vehicle, column

_SWINGS = np.dtype([("last", "c16"), ("spent", "f8")])  # m/s^2: x + iy, and of the allowance
_DRONE = np.dtype(
    [
        ("max_thrust", "f8"),  # N
        ("asked", _SWINGS),  # before the filter
        ("flown", _SWINGS),  # after it
        ("resting", "f8"),  # s for which it is still to brake
    ]
)


@jitable
def _spend(swings: Record, level: complex, dt: float, tuning: SwingTuning) -> None:
    quick = max(abs(level - swings.last) - tuning.jerk * dt, 0.0)
    spent = min(swings.spent + quick, tuning.allowance)
    swings.last, swings.spent = level, max(spent - tuning.recovery * dt, 0.0)


@kernel
def _limit(
    drones: Records,
    wanted: Floats,
    flown: Floats,
    velocity: Floats,
    at_capture: Records,
    dt: float,
    packed: Packed[SwingTuning],
) -> float:
    tuning, withheld = packed[0], 0.0
    for i, drone in enumerate(drones):
        _spend(drone.flown, complex(flown[i, 0], flown[i, 1]), dt, tuning)
        shaken = drone.flown.spent > tuning.allowance - tuning.reach
        starved = at_capture[i].hover_thrust > tuning.starved * drone.max_thrust
        drone.resting = tuning.rest if shaken and starved else drone.resting - dt
        if drone.resting > 0:
            set_row(wanted, i, scaled(-tuning.braking, row(velocity, i)))
        level, own = complex(wanted[i, 0], wanted[i, 1]), drone.asked
        level *= min(1.0, tuning.reach / max(abs(level), 1e-9))
        swing, allowed = abs(level - own.last), tuning.jerk * dt + tuning.allowance - own.spent
        if swing > allowed:
            level = own.last + (level - own.last) * allowed / swing
            wanted[i, 0], wanted[i, 1] = level.real, level.imag
            withheld = max(withheld, swing - allowed)
        _spend(own, level, dt, tuning)
    return withheld


class SwingLimit:
    def __init__(self, vehicles: Sequence[Vehicle], tuning: SwingTuning) -> None:
        self._drones, self._tuning = np.zeros(len(vehicles), _DRONE), packed(tuning)
        self._drones["max_thrust"] = column(vehicles, "max_thrust")
        self._flown, rows = np.zeros((len(vehicles), 3)), np.empty((0, 3))
        _limit(self._drones[:0], rows, rows, rows, np.empty(0, POSTERIOR), 0.0, self._tuning)

    def apply(self, wanted: Floats, state: State) -> tuple[float, Bools]:
        """Changes `wanted`, (n, 3) m/s^2. Returns the most that it withheld, and who rests."""
        motion = self._flown, state.after_tilt_lag.velocity, state.at_capture
        withheld = _limit(self._drones, wanted, *motion, state.dt, self._tuning)
        return withheld, self._drones["resting"] > 0

    def follow(self, flown: Floats) -> None:
        """The thrust vectors that came out of the filter, (n, 3) m/s^2."""
        self._flown = flown
