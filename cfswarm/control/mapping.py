"""The thrust-attitude mapping, the yaw loop, and the error that the mapping leaves.

Forces are per unit mass unless they are said to be in N.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import (
    Vector,
    clamp,
    dot,
    hypot,
    minus,
    norm,
    row,
    scaled,
    tilt_toward,
    wrap,
)
from cfswarm.control.safety.certificate import Safe
from cfswarm.control.tuning import MAPPING, MappingTuning
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.compiled import Records, jitable, kernel
from cfswarm.core.reference import Reference
from cfswarm.core.setpoints import FASTEST_TURN
from cfswarm.core.state import State
from cfswarm.core.tuning import Packed, packed
from cfswarm.core.vehicle import Vehicle, column

LEAST_UPRIGHT = 0.5  # cosine of the steepest tilt that thrust makes up for
_CONSTANTS = ("mass", "max_thrust", "tilt_gain")
_DRONE = np.dtype([(name, "f8") for name in (*_CONSTANTS, "max_slope", "yaw_goal")])


@jitable
def desired_acceleration(wanted: Vector, disturbance: Vector) -> Vector:
    """a_d = (F - mu) / m - g, m/s^2: what thrust must give for the net acceleration `wanted`.

    `wanted` is F / m, `disturbance` is mu / m, and g is the vector (0, 0, -`GRAVITY`).
    """
    x, y, z = minus(wanted, disturbance)
    return x, y, z + GRAVITY


@jitable
def nominal_thrust(desired: Vector, axis: Vector) -> float:
    """f_nom / m = a_d . R e3, m/s^2: the projection of a_d on the present thrust axis.

    The default force filter flies a_d,z / (R e3)_z instead, which holds height during a turn.
    """
    return dot(desired, axis)


@jitable
def attitude_error(desired: Vector, axis: Vector) -> Vector:
    """e_att / m = (a_d . R e3) R e3 - a_d, m/s^2: what that projection misses."""
    return minus(scaled(nominal_thrust(desired, axis), axis), desired)


@jitable
def attitude_error_bound(desired: Vector, axis: Vector) -> float:
    """|a_d| epsilon, m/s^2, where epsilon = |R e3 - a_d / |a_d||. It bounds |e_att| / m."""
    return norm(minus(scaled(norm(desired), axis), desired))


class ErrorProposition(NamedTuple):
    """(n,) N; NaN for a drone that is not flying."""

    size: Floats  # |e_att + e_GP|
    bound: Floats


@kernel
def implementation_error(
    desired: Floats,
    axis: Floats,
    residual: Floats,
    mean: Floats,
    gp_bound: Floats,
    mass: Floats,
    flying: Bools,
) -> ErrorProposition:
    """The paper's error proposition. e_GP is the `residual` less its learned `mean`, (n, 3)."""
    result = ErrorProposition(np.empty(len(mass)), np.empty(len(mass)))
    for i in range(len(mass)):
        a_d, b_3, newtons = row(desired, i), row(axis, i), mass[i] if flying[i] else math.nan
        error = minus(attitude_error(a_d, b_3), minus(row(mean, i), row(residual, i)))
        result.size[i] = newtons * norm(error)
        result.bound[i] = newtons * (attitude_error_bound(a_d, b_3) + gp_bound[i])
    return result


class ThrustAndAttitude(NamedTuple):
    """(n,) each, with the signs and units of `Setpoints`."""

    roll: Floats
    pitch: Floats
    yaw_rate: Floats
    thrust: Floats


@kernel
def _excite(
    drones: Records, nominal: Floats, disturbance: Floats, response: Records, yaw: Floats
) -> Floats:
    excited = nominal.copy()
    for i, own in enumerate(response):
        tilt = drones[i].tilt_gain * complex(own.pitch_excitation, -own.roll_excitation)
        push = tilt * cmath.rect(GRAVITY + nominal[i, 2] - disturbance[i, 2], yaw[i])
        for k, added in enumerate((push.real, push.imag)):
            excited[i, k] += added - (1 - own.confidence) * (nominal[i, k] - disturbance[i, k])
        excited[i, 2] += own.lift_excitation
    return excited


@kernel
def _map(
    drones: Records,
    desired: Floats,
    thrust: Floats,
    response: Records,
    present_yaw: Floats,
    yaw: Floats,
    yaw_rate: Floats,
    powered: Bools,
    airborne: Bools,
    tuning: Packed[MappingTuning],
) -> ThrustAndAttitude:
    n = len(drones)
    result = ThrustAndAttitude(np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n))
    for i in range(n):
        drone = drones[i]
        # A drone with no yaw goal keeps the heading that it took off with, or was last given.
        kept = drone.yaw_goal + response[i].heading_shift if airborne[i] else present_yaw[i]
        drone.yaw_goal = kept if math.isnan(yaw[i]) else yaw[i]
        if not powered[i]:
            continue
        newtons = thrust[i] * drone.mass / response[i].thrust_gain
        result.thrust[i] = clamp(newtons, 0.0, drone.max_thrust)
        if not airborne[i]:
            continue  # tilt on the floor only winds up the firmware's integrators
        x, y, up = desired[i, 0], desired[i, 1], max(desired[i, 2], tuning[0].least_lift * GRAVITY)
        keep = min(1.0, drone.max_slope / max(hypot(x, y) / up, 1e-9))
        own = response[i]
        roll, pitch = tilt_toward((keep * x, keep * y, up), present_yaw[i])
        result.roll[i] = own.handedness * (roll - own.roll_bias) / drone.tilt_gain
        result.pitch[i] = (pitch - own.pitch_bias) / drone.tilt_gain
        turn = yaw_rate[i] + tuning[0].yaw_gain * wrap(drone.yaw_goal - present_yaw[i])
        turn = own.handedness * (own.confidence * turn + own.yaw_excitation)
        result.yaw_rate[i] = clamp(turn, -FASTEST_TURN, FASTEST_TURN)
    return result


class Mapping:
    """Turns the filter's a_d into roll and pitch, and its thrust per unit mass into N."""

    def __init__(self, vehicles: Sequence[Vehicle], tuning: MappingTuning = MAPPING) -> None:
        self._drones, self._tuning = np.zeros(len(vehicles), _DRONE), packed(tuning)
        for name in _CONSTANTS:
            self._drones[name] = column(vehicles, name)
        self._drones["max_slope"] = np.tan(column(vehicles, "max_tilt"))

    def excited(self, state: State, nominal: Floats, disturbance: Floats) -> Floats:
        """The input for the filter, (n, 3) m/s^2: `nominal` with the estimator's excitation.

        Its tilt is scaled by the confidence in the heading, which is the share that would arrive.
        """
        return _excite(self._drones, nominal, disturbance, state.response, state.yaw)

    def update(
        self, state: State, safe: Safe, reference: Reference, powered: Bools
    ) -> ThrustAndAttitude:
        """Tilt is relative to the heading, and undoes the attitude loop's gain and bias."""
        return _map(
            self._drones,
            safe.desired,
            safe.thrust,
            state.response,
            state.yaw,
            reference.yaw,
            reference.yaw_rate,
            powered,
            state.airborne,
            self._tuning,
        )
