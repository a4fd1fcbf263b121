"""What the controller believes about one vehicle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cfswarm.core.arrays import Floats


@dataclass(frozen=True)
class Vehicle:
    """The defaults are near a Crazyflie 2.1+."""

    mass: float = 0.032  # kg
    max_thrust: float = 0.44  # N
    min_thrust: float = 0.0  # N that leaves every motor room to steer
    max_tilt: float = math.radians(30)  # rad
    thrust_lag: float = 0.06  # s
    tilt_lag: float = 0.11  # s
    tilt_gain: float = 1.0  # tilt reached per tilt commanded
    drag: tuple[float, float, float] = (0.0, 0.0, 0.0)  # 1/s along x, y, z
    link_delay: float = 0.0  # s by which its setpoints leave later than the swarm's first
    accuracy: float = 0.0  # m, a bound on the error of its measured position
    reports_pose: bool = False  # it flies on its own estimate, not on motion capture
    marker: complex = 0j  # m, forward + i left, from its centre to its single marker
    onboard_pid: bool = True  # False for the paper's torque law, which only the simulator has


def column(vehicles: Sequence[Vehicle], name: str) -> Floats:
    """One constant of every vehicle, as an array with a drone axis."""
    return np.array([getattr(vehicle, name) for vehicle in vehicles], dtype=float)
