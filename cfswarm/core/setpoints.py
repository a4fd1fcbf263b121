"""What the autopilot sends to the drones on every tick.

At yaw 0 a positive pitch accelerates along +x, a positive roll along -y, and a positive yaw rate
turns counter-clockwise.
"""

import math
from dataclasses import dataclass

import numpy as np

from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.descent import COLUMNS

FASTEST_TURN = math.radians(120)  # rad/s, the largest yaw rate that is sent


@dataclass(frozen=True)
class ParamWrite:
    drone: int
    name: str  # the firmware's `group.name`
    value: float


@dataclass(slots=True)
class Setpoints:
    roll: Floats  # (n,) rad, relative to the heading
    pitch: Floats  # (n,) rad, relative to the heading
    yaw_rate: Floats  # (n,) rad/s
    thrust: Floats  # (n,) N by the airframe file's scale; 0 is motors off
    arm: Bools  # (n,) arm, and keep armed; without it, a drone whose motors are off is disarmed
    stop: Bools  # (n,) emergency stop: latches until the drone is restarted
    # (n, 14) what a blind descent would start from; columns are `descent.LastKnown`
    last_known: Floats
    # (n, 3) red, green and blue, 0 to 255; -1 leaves a drone's light alone, and None all.
    light: Ints | None = None
    params: tuple[ParamWrite, ...] = ()  # each is given once, on one tick
    reads: tuple[str, ...] = ()  # parameters, each to be answered by one `Reading`

    @classmethod
    def idle(cls, count: int) -> "Setpoints":
        """Motors off and nothing armed."""
        roll, pitch, yaw_rate, thrust = np.zeros((4, count))
        arm, stop = np.zeros((2, count), dtype=bool)
        return cls(roll, pitch, yaw_rate, thrust, arm, stop, np.zeros((count, COLUMNS)))
