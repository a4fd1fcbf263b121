"""The swarm as the safety filter sees it, and how that follows from the estimate."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from cfswarm.control.geometry import norm, row, set_row
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.reference import Roles
from cfswarm.core.state import COASTING_AGE, Motion, State
from cfswarm.core.vehicle import Vehicle, column

_LARGEST_ATTITUDE_ERROR = 1.0  # m/s^2
_UNSTEERED_ERROR = 1.0  # m/s^2, in the acceleration of a drone that does not obey
_COASTING_ERROR = 1.5  # m/s^2, which grows into an error in the position
_ERROR_GROWTH = 0.15  # m/s, for a drone that does not obey
_LARGEST_POSITION_ERROR = 0.5  # m

_CONSTANTS = ("mass", "max_thrust", "link_delay", "accuracy")
_DRONE = np.dtype([(name, "f8") for name in (*_CONSTANTS, "skew", "position_error")])


class FilterInput(NamedTuple):
    """As predicted for when the next setpoint takes effect. World frame; accelerations in m/s^2."""

    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s
    acceleration: Floats  # (n, 3)
    axis: Floats  # (n, 3) of thrust
    disturbance: Floats  # (n, 3) learned
    bound: Floats  # (n,) on the error in each drone's acceleration
    position_error: Floats  # (n,) m, a bound for the estimate that the prediction began with
    velocity_error: Floats  # (n,) m/s, likewise
    horizon: Floats  # (n,) s that the prediction spans
    max_lift: Floats  # (n,) full thrust per unit mass
    height: Floats  # (n,) m above the ground; negative before lift-off
    ground: Floats  # (n,) z at which it would land
    coasting: Floats  # (n, 3) acceleration of a drone that is not steered
    steered: Bools  # these three are those of `Roles`
    falling: Bools
    may_land: Bools
    delay: float  # s from now until the setpoint takes effect
    period: float  # s for which it then stands

    @classmethod
    def flying(cls, position: Floats, velocity: Floats, **known: Any) -> Self:
        """Level, healthy drones over a floor at z = 0, but for the fields that are `known`."""
        count = len(position)
        level, zeros = np.tile([0.0, 0.0, 1.0], (count, 1)), np.zeros(count)
        return cls(
            position=position,
            velocity=velocity,
            acceleration=0 * level,
            axis=level,
            disturbance=0 * level,
            bound=zeros,
            position_error=zeros,
            velocity_error=zeros,
            horizon=zeros,
            max_lift=zeros + 1.4 * GRAVITY,
            height=position[:, 2].copy(),
            ground=zeros,
            coasting=0 * level,
            steered=zeros == 0,
            falling=zeros != 0,
            may_land=zeros != 0,
            delay=0.0,
            period=0.01,
        )._replace(**known)


class _Bounds(NamedTuple):
    acceleration: Floats
    position: Floats
    velocity: Floats
    horizon: Floats
    max_lift: Floats
    height: Floats
    expected: Floats
    coasting: Floats


@kernel
def _bounds(
    drones: Records,
    response: Records,
    motion: Motion,
    residual: Floats,
    airborne: Bools,
    ground: Floats,
    pose_age: Floats,
    captured: Floats,
    steered: Bools,
    disturbance: Floats,
    learner_bound: Floats,
    through_attitude: bool,
    delay: float,
    now: float,
    dt: float,
) -> _Bounds:
    values, rows = np.zeros((6, len(drones))), np.zeros((2, len(drones), 3))
    found = _Bounds(
        values[0], values[1], values[2], values[3], values[4], values[5], rows[0], rows[1]
    )
    for i, drone in enumerate(drones):
        own, measured = response[i], pose_age[i] <= COASTING_AGE
        found.max_lift[i] = drone.max_thrust * own.thrust_gain / drone.mass
        found.height[i] = max(motion.position[i, 2] - ground[i], 0.0) if airborne[i] else -1.0
        if not airborne[i]:
            drone.position_error *= not measured  # one that came down blind stays uncertain
        elif steered[i]:
            attitude = min(GRAVITY * own.tilt_error, _LARGEST_ATTITUDE_ERROR)
            found.acceleration[i] = learner_bound[i] + attitude * through_attitude
            found.horizon[i] = now - captured[i] + delay + drone.link_delay
            coasted = 0.5 * _COASTING_ERROR * pose_age[i] ** 2
            drone.position_error = 0.0 if measured else coasted
            for k in range(3):
                found.expected[i, k] = own.acceleration[k] - residual[i, k] + disturbance[i, k]
        else:
            found.acceleration[i], found.horizon[i] = _UNSTEERED_ERROR, delay + drone.link_delay
            grown = drone.position_error + _ERROR_GROWTH * dt
            drone.position_error = min(grown, _LARGEST_POSITION_ERROR)
            set_row(found.coasting, i, own.acceleration)
        # The filter takes all setpoints to act at once, though some leave a little later.
        skew = drone.skew * norm(row(motion.velocity, i))
        found.position[i] = own.position_error + drone.accuracy + drone.position_error + skew
        found.velocity[i] = own.velocity_error
    return found


class Uncertainty:
    """Bounds the errors that the filter must allow for.

    A filter that acts `through_attitude` has the attitude loop's error in its way. The paper's
    acts through thrust alone, and has not. `period` is the time between setpoints, s.
    """

    def __init__(self, vehicles: Sequence[Vehicle], through_attitude: bool, period: float) -> None:
        self._through_attitude, self._period = through_attitude, period
        self._drones = drones = np.zeros(len(vehicles), _DRONE)
        for name in _CONSTANTS:
            drones[name] = column(vehicles, name)
        self._link_delay = drones["link_delay"].mean().item()
        drones["skew"] = np.abs(drones["link_delay"] - self._link_delay)

    @property
    def position_error(self) -> Floats:
        """(n,) m that each drone may be off, by its accuracy, or while unseen or not obeying."""
        return self._drones["position_error"] + self._drones["accuracy"]

    def update(self, state: State, roles: Roles, disturbance: Floats, bound: Floats) -> FilterInput:
        bounds = _bounds(
            self._drones,
            state.response,
            state.at_actuation,
            state.residual,
            state.airborne,
            state.ground,
            state.pose_age,
            state.sample.time,
            roles.steered,
            disturbance,
            bound,
            self._through_attitude,
            state.delay,
            state.time,
            state.dt,
        )
        return FilterInput(
            position=state.at_actuation.position,
            velocity=state.at_actuation.velocity,
            acceleration=bounds.expected,
            axis=state.axis,
            disturbance=disturbance,
            bound=bounds.acceleration,
            position_error=bounds.position,
            velocity_error=bounds.velocity,
            horizon=bounds.horizon,
            max_lift=bounds.max_lift,
            height=bounds.height,
            ground=state.ground,
            coasting=bounds.coasting,
            steered=roles.steered,
            falling=roles.falling,
            may_land=roles.may_land,
            delay=state.delay + self._link_delay,
            period=self._period,
        )
