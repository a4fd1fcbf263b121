"""Where the drones should be, and the tracked bodies that this may depend on."""

from typing import NamedTuple

from cfswarm.core.arrays import Floats


class Reference(NamedTuple):
    """Where each drone should be now, in the world frame."""

    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s
    acceleration: Floats  # (n, 3) m/s^2
    yaw: Floats  # (n,) rad; NaN keeps the heading
    yaw_rate: Floats  # (n,) rad/s


class Bodies(NamedTuple):
    """The tracked bodies that are not drones, in the order of `Mission.bodies`."""

    position: Floats  # (b, 3) m
    velocity: Floats  # (b, 3) m/s
