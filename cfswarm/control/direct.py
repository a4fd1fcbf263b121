"""For a controller that commands thrust and attitude itself: its view, and the mapping's inverse.

Its command becomes the net acceleration that `Mapping` would turn back into that very command. So
it passes through the filter as any request does, and changes only as far as the filter changes it.
"""

import math
from collections.abc import Sequence

import numpy as np

from cfswarm.control.geometry import (
    blend,
    clamp,
    norm,
    rotate,
    row,
    set_row,
    thrust_axis,
    tilt_toward,
    wrap,
)
from cfswarm.control.mapping import LEAST_UPRIGHT, desired_acceleration
from cfswarm.control.tuning import MappingTuning
from cfswarm.core.arrays import GRAVITY, Floats
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.state import RESPONSE, State
from cfswarm.core.vehicle import Vehicle, column

_CONSTANTS = ("mass", "max_thrust", "tilt_gain")
_DRONE = np.dtype([*((name, "f8") for name in _CONSTANTS), ("angles", "f8", 3), ("rates", "f8", 3)])
_STEEPEST = 1.3  # rad; beyond a right angle, a thrust would have no upward part to go by


@kernel
def _attitudes(
    drones: Records, axis: Floats, yaw: Floats, shift: Floats, dt: float, lag: float
) -> tuple[Floats, Floats]:
    quaternions, body_rates = np.empty((len(drones), 4)), np.empty((len(drones), 3))
    for i, drone in enumerate(drones):
        roll, pitch = tilt_toward(row(axis, i), yaw[i])
        drone.angles[2] += shift[i]  # a corrected heading is no turn
        for k, angle in enumerate((roll, pitch, yaw[i])):
            rate = wrap(angle - drone.angles[k]) / dt if dt > 0 else 0.0
            if math.isfinite(rate):
                drone.rates[k] += blend(dt, lag) * (rate - drone.rates[k])
            drone.angles[k] = angle
        r, p, y = np.exp(0.5j * roll), np.exp(0.5j * pitch), np.exp(0.5j * yaw[i])
        level = complex(r.imag * p.real, r.real * p.imag) * y
        upright = complex(r.real * p.real, -r.imag * p.imag) * y
        for k, part in enumerate((level.real, level.imag, upright.imag, upright.real)):
            quaternions[i, k] = part
        rolling, pitching, turning = drone.rates[0], drone.rates[1], drone.rates[2]
        across = complex(pitching, turning * math.cos(pitch)) * np.exp(-1j * roll)
        set_row(body_rates, i, (rolling - turning * math.sin(pitch), across.real, across.imag))
    return quaternions, body_rates


@kernel
def _to_cancel(
    drones: Records, response: Records, yaw: Floats, acceleration: Floats, mean: Floats
) -> Floats:
    disturbance = np.empty((len(drones), 3))
    for i, drone in enumerate(drones):
        own, desired = response[i], desired_acceleration(row(acceleration, i), row(mean, i))
        roll, pitch = tilt_toward(desired, yaw[i])
        roll, pitch = roll - own.roll_bias, pitch - own.pitch_bias
        sent = thrust_axis(roll / drone.tilt_gain, pitch / drone.tilt_gain, yaw[i])
        for k in range(3):
            disturbance[i, k] = acceleration[i, k] - sent[k] * norm(desired) / own.thrust_gain
        disturbance[i, 2] += GRAVITY
    return disturbance


@kernel
def _unmap(
    drones: Records,
    response: Records,
    axis: Floats,
    yaw: Floats,
    mean: Floats,
    thrust: Floats,
    attitude: Floats,
) -> tuple[Floats, Floats]:
    acceleration, heading = mean.copy(), np.empty(len(drones))
    for i, drone in enumerate(drones):
        own, turn = response[i], (attitude[i, 0], attitude[i, 1], attitude[i, 2], attitude[i, 3])
        nose_x, nose_y, _ = rotate(turn, (1.0, 0.0, 0.0))
        heading[i] = math.atan2(nose_y, nose_x)
        roll, pitch = tilt_toward(rotate(turn, (0.0, 0.0, 1.0)), yaw[i])
        roll = clamp(drone.tilt_gain * roll + own.roll_bias, -_STEEPEST, _STEEPEST)
        pitch = clamp(drone.tilt_gain * pitch + own.pitch_bias, -_STEEPEST, _STEEPEST)
        reached = thrust_axis(roll, pitch, yaw[i])
        lift = clamp(thrust[i], 0.0, 2 * drone.max_thrust) * own.thrust_gain / drone.mass
        for k in range(3):
            acceleration[i, k] += lift * max(axis[i, 2], LEAST_UPRIGHT) * reached[k] / reached[2]
        acceleration[i, 2] -= GRAVITY
    return acceleration, heading


class Direct:
    def __init__(self, vehicles: Sequence[Vehicle], tuning: MappingTuning) -> None:
        self._drones, self._lag = np.zeros(len(vehicles), _DRONE), tuning.rate_lag
        for name in _CONSTANTS:
            self._drones[name] = column(vehicles, name)
        self._drones["angles"] = np.nan
        # To compile now, as a controller may turn to thrust and attitude at any time.
        none, rows = np.empty(0), np.empty((0, 3))
        _unmap(self._drones[:0], np.empty(0, RESPONSE), rows, none, rows, none, rows)

    def attitudes(self, state: State) -> tuple[Floats, Floats]:
        """Once a tick: quaternions (n, 4), and angular velocities (n, 3) in the body frame."""
        shift = state.response["heading_shift"].copy()
        return _attitudes(self._drones, state.axis, state.yaw, shift, state.dt, self._lag)

    def to_cancel(self, state: State, acceleration: Floats, mean: Floats) -> Floats:
        """(n, 3) m/s^2 that a command for this acceleration misses, if it is sent as it is.

        That is the learned `mean`, with the errors in thrust and trim that `Mapping` undoes.
        """
        return _to_cancel(self._drones, state.response, state.yaw, acceleration, mean)

    def request(
        self, state: State, mean: Floats, thrust: Floats, attitude: Floats
    ) -> tuple[Floats, Floats]:
        """A command's net acceleration, (n, 3) m/s^2, and its heading, (n,) rad."""
        return _unmap(self._drones, state.response, state.axis, state.yaw, mean, thrust, attitude)
