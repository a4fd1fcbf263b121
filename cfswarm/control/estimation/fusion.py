"""The measurement update: one motion-capture frame into every drone's filter."""

import math
from typing import NamedTuple

from cfswarm.control.estimation import attitude, gate, kalman
from cfswarm.control.estimation.model import History, advance
from cfswarm.control.geometry import norm, row
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Records, kernel

_RESTART_AGE = 0.2  # s; a drone with its motors off may have been carried elsewhere
_TOO_LATE = 0.02  # s behind a filter that has moved on without it


class Filters(NamedTuple):
    """The estimator's state: one record of each kind per drone."""

    model: Records
    covariance: Records
    attitude: Records
    last_pose: Records
    lift_off: Records


@kernel
def fuse_frame(
    filters: Filters,
    history: History,
    captured: float,
    positions: Floats,
    quaternions: Floats,
    steered: Bools,
) -> None:
    drones = filters.model
    for i in range(len(drones)):
        advance(drones[i], captured, history, i)
    for i in range(len(drones)):
        drone, last, position = drones[i], filters.last_pose[i], row(positions, i)
        if captured < drone.time - _TOO_LATE:
            continue
        (x, y, z), w = row(quaternions, i), quaternions[i, 3]
        length = math.hypot(norm((x, y, z)), w)
        if not (norm(position) < 1e6 and abs(length - 1) < 0.1):  # also NaN
            continue
        quaternion = x / length, y / length, z / length, w / length
        if gate.repeats(last, position, quaternion) and not gate.may_stand_still(drone, last):
            continue

        age = max(drone.time - drone.seen, 0.0)
        dt = min(age, 1.0)
        never_flown = filters.lift_off[i].time == math.inf and drone.thrust == 0
        if never_flown and age > _RESTART_AGE:
            kalman.restart(drone, filters.covariance[i], position)
            filters.lift_off[i].rest_height = position[2]
        elif gate.has_flipped(last, quaternion, age) or gate.has_jumped(drones, i, position, age):
            continue
        else:
            kalman.correct(drone, filters.covariance[i], position, dt)
        if never_flown:
            attitude.level(filters.attitude[i], quaternion, dt)
        attitude.correct(drone, filters.attitude[i], quaternion, dt, steered[i])
        gate.accept(drone, last, position, quaternion)
