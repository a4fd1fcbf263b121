"""The swarm as the safety filter sees it, and how that follows from the estimate."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.reference import Roles
from cfswarm.core.state import COASTING_AGE, State
from cfswarm.core.vehicle import Vehicle, column

_LARGEST_ATTITUDE_ERROR = 1.0  # m/s^2
_UNSTEERED_ERROR = 1.0  # m/s^2, in the acceleration of a drone that does not obey
_COASTING_ERROR = 1.5  # m/s^2, which grows into an error in the position
_ERROR_GROWTH = 0.15  # m/s, for a drone that does not obey
_LARGEST_POSITION_ERROR = 0.5  # m

_DRONE = np.dtype([(name, "f8") for name in ("mass", "max_thrust", "accuracy", "position_error")])


class Swarm(NamedTuple):
    """World frame; accelerations in m/s^2."""

    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s
    axis: Floats  # (n, 3) of thrust
    disturbance: Floats  # (n, 3) learned
    bound: Floats  # (n,) on the error in each drone's acceleration
    position_error: Floats  # (n,) m, a bound on that too
    max_lift: Floats  # (n,) full thrust per unit mass
    height: Floats  # (n,) m above the ground; negative before lift-off
    ground: Floats  # (n,) z at which it would land
    coasting: Floats  # (n, 3) acceleration of a drone that is not steered
    steered: Bools  # these three are those of `Roles`
    falling: Bools
    may_land: Bools

    @classmethod
    def flying(cls, position: Floats, velocity: Floats, **known: Any) -> Self:
        """Level, healthy drones over a floor at z = 0, but for the fields that are `known`."""
        count = len(position)
        level, zeros = np.tile([0.0, 0.0, 1.0], (count, 1)), np.zeros(count)
        return cls(
            position=position,
            velocity=velocity,
            axis=level,
            disturbance=0 * level,
            bound=zeros,
            position_error=zeros,
            max_lift=zeros + 1.4 * GRAVITY,
            height=position[:, 2].copy(),
            ground=zeros,
            coasting=0 * level,
            steered=zeros == 0,
            falling=zeros != 0,
            may_land=zeros != 0,
        )._replace(**known)


class _Bounds(NamedTuple):
    acceleration: Floats
    position: Floats
    max_lift: Floats
    height: Floats
    coasting: Floats


@kernel
def _bounds(
    drones: Records,
    response: Records,
    position: Floats,
    airborne: Bools,
    ground: Floats,
    pose_age: Floats,
    steered: Bools,
    learner_bound: Floats,
    through_attitude: bool,
    dt: float,
) -> _Bounds:
    n = len(drones)
    found = _Bounds(np.zeros(n), np.empty(n), np.empty(n), np.empty(n), np.zeros((n, 3)))
    for i in range(n):
        drone, measured = drones[i], pose_age[i] <= COASTING_AGE
        found.max_lift[i] = drone.max_thrust * response[i].thrust_gain / drone.mass
        found.height[i] = max(position[i, 2] - ground[i], 0.0) if airborne[i] else -1.0
        if not airborne[i]:
            drone.position_error *= not measured  # one that came down blind stays uncertain
        elif steered[i]:
            attitude = min(GRAVITY * response[i].tilt_error, _LARGEST_ATTITUDE_ERROR)
            found.acceleration[i] = learner_bound[i] + attitude * through_attitude
            coasted = 0.5 * _COASTING_ERROR * pose_age[i] ** 2
            drone.position_error = 0.0 if measured else coasted
        else:
            found.acceleration[i] = _UNSTEERED_ERROR
            grown = drone.position_error + _ERROR_GROWTH * dt
            drone.position_error = min(grown, _LARGEST_POSITION_ERROR)
            for k in range(3):
                found.coasting[i, k] = response[i].acceleration[k]
        found.position[i] = drone.position_error + drone.accuracy
    return found


class Uncertainty:
    """Bounds the errors that the filter must allow for.

    A filter that acts `through_attitude` has the attitude loop's lag and error in its way. The
    paper's acts through thrust alone, and has not.
    """

    def __init__(self, vehicles: Sequence[Vehicle], through_attitude: bool) -> None:
        self._through_attitude = through_attitude
        self._drones = np.zeros(len(vehicles), _DRONE)
        self.position_error = np.zeros(len(vehicles))  # m, as of the last update
        for name in ("mass", "max_thrust", "accuracy"):
            self._drones[name] = column(vehicles, name)

    def update(self, state: State, roles: Roles, disturbance: Floats, bound: Floats) -> Swarm:
        bounds = _bounds(
            self._drones,
            state.response,
            state.predicted.position,
            state.airborne,
            state.ground,
            state.pose_age,
            roles.steered,
            bound,
            self._through_attitude,
            state.dt,
        )
        self.position_error = bounds.position
        motion = state.ahead if self._through_attitude else state.predicted
        return Swarm(
            position=motion.position,
            velocity=motion.velocity,
            axis=state.axis,
            disturbance=disturbance,
            bound=bounds.acceleration,
            position_error=bounds.position,
            max_lift=bounds.max_lift,
            height=bounds.height,
            ground=state.ground,
            coasting=bounds.coasting,
            steered=roles.steered,
            falling=roles.falling,
            may_land=roles.may_land,
        )
