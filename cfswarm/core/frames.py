"""Between a motion-capture stream's conventions and the world's: axes, units, quaternion order.

The world has x forward, y left and z up. Angles are right-handed radians, with
R = Rz(yaw) Ry(pitch) Rx(roll) from body to world.

A y-up system also gives its rigid bodies a y-up frame: a drone defined level with its nose
along +x streams the identity, and must read as the identity here. So the body frame is turned
with the world frame, which turns the quaternion's vector part just as it turns a position.
"""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from cfswarm.core.arrays import Floats

POSE_DECIMALS = 7  # what a vendor's 32-bit floats resolve; further digits only fill the log


class Conventions(Protocol):
    """The part of a mission's `mocap` section that describes the stream."""

    @property
    def up(self) -> str: ...
    @property
    def scale(self) -> float: ...
    @property
    def quaternion_order(self) -> str: ...


def to_world(
    position: ArrayLike, quaternion: ArrayLike, mocap: Conventions
) -> tuple[Floats, Floats]:
    """Streamed (..., 3) and (..., 4) to new arrays: metres with z up, and x, y, z, w."""
    turn = np.array(quaternion, dtype=np.float64)
    if mocap.quaternion_order == "wxyz":
        turn = turn[..., [1, 2, 3, 0]]
    if mocap.up == "y":
        turn = turn[..., [0, 2, 1, 3]] * (1, -1, 1, 1)
    return points_to_world(position, mocap), turn


def to_stream(
    position: ArrayLike, quaternion: ArrayLike, mocap: Conventions
) -> tuple[Floats, Floats]:
    """The inverse of `to_world`: what a system with these conventions would stream."""
    turn = np.array(quaternion, dtype=np.float64)
    if mocap.up == "y":
        turn = turn[..., [0, 2, 1, 3]] * (1, 1, -1, 1)
    if mocap.quaternion_order == "wxyz":
        turn = turn[..., [3, 0, 1, 2]]
    return points_to_stream(position, mocap), turn


def points_to_world(points: ArrayLike, mocap: Conventions) -> Floats:
    metres = np.asarray(points, dtype=np.float64) * mocap.scale
    return metres[..., [0, 2, 1]] * (1, -1, 1) if mocap.up == "y" else metres


def points_to_stream(points: ArrayLike, mocap: Conventions) -> Floats:
    units = np.asarray(points, dtype=np.float64) / mocap.scale
    return units[..., [0, 2, 1]] * (1, 1, -1) if mocap.up == "y" else units
