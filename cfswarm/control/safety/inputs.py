"""The swarm as the safety filter sees it, and how that follows from the estimate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from cfswarm.control.geometry import norm, row, set_row
from cfswarm.control.safety.tuning import SAFETY, UncertaintyTuning
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.reference import Roles
from cfswarm.core.state import COASTING_AGE, Motion, State
from cfswarm.core.tuning import Packed, packed
from cfswarm.core.vehicle import Vehicle, column

if TYPE_CHECKING:  # else an edit to the learner would recompile the filter
    from cfswarm.control.learning.observer import Disturbance

_CONSTANTS = ("mass", "max_thrust", "link_delay", "accuracy")
_DRONE = np.dtype([(name, "f8") for name in (*_CONSTANTS, "skew", "position_error")])


class FilterInput(NamedTuple):
    """As predicted for when the next setpoint takes effect. World frame; accelerations in m/s^2."""

    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s
    axis: Floats  # (n, 3) of thrust
    disturbance: Floats  # (n, 3) learned
    ground: Floats  # (n,) z that it would have on its `perch`
    acceleration: Floats  # (n, 3)
    coasting: Floats  # (n, 3) acceleration of a drone that is not steered
    bound: Floats  # (n,) on the error in each drone's acceleration, for the paper's filter
    split_bound: Floats  # (n, 2) on its level and its vertical part, for the force filter
    position_error: Floats  # (n,) m, a bound for the estimate that the prediction began with
    velocity_error: Floats  # (n,) m/s, likewise
    horizon: Floats  # (n,) s that the prediction spans
    max_lift: Floats  # (n,) full thrust per unit mass
    confidence: Floats  # (n,) in the heading, 0 to 1
    height: Floats  # (n,) m above the ground; negative before lift-off
    steered: Bools  # these four are those of `Roles`
    falling: Bools
    may_land: Bools
    perch: Floats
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
            split_bound=np.zeros((count, 2)),
            position_error=zeros,
            velocity_error=zeros,
            horizon=zeros,
            max_lift=zeros + 1.4 * GRAVITY,
            confidence=zeros + 1,
            height=position[:, 2].copy(),
            ground=zeros,
            coasting=0 * level,
            steered=zeros == 0,
            falling=zeros != 0,
            may_land=zeros != 0,
            perch=zeros - np.inf,
            delay=0.0,
            period=0.01,
        )._replace(**known)


@kernel
def _bounds(
    drones: Records,
    response: Records,
    residual: Floats,
    motion: Motion,
    axis: Floats,
    ground: Floats,
    pose_age: Floats,
    captured: Floats,
    airborne: Bools,
    steered: Bools,
    mean: Floats,
    learned_bound: Floats,
    learned_split: Floats,
    times: tuple[float, float, float],
    numbers: Packed[UncertaintyTuning],
) -> tuple[Floats, ...]:
    """The fields of `FilterInput` from `acceleration` to `height`. `State` is slow to hand over."""
    bound, position_error, velocity_error, horizon, lift, sure, height = np.zeros((7, len(drones)))
    (acceleration, coasting), split = np.zeros((2, len(drones), 3)), np.zeros((len(drones), 2))
    (now, dt, delay), tuning = times, numbers[0]
    for i, drone in enumerate(drones):
        own, measured = response[i], pose_age[i] <= COASTING_AGE
        lift[i], sure[i] = drone.max_thrust * own.thrust_gain / drone.mass, own.confidence
        height[i] = max(motion.position[i, 2] - ground[i], 0.0) if airborne[i] else -1.0
        if not airborne[i]:
            drone.position_error *= not measured  # one that came down blind stays uncertain
        elif steered[i]:
            # The paper's filter acts through thrust alone, and has no attitude loop in its way.
            bound[i] = learned_bound[i]
            attitude = min(GRAVITY * own.tilt_error, tuning.max_attitude_error)
            lean = norm((axis[i, 0], axis[i, 1], 0.0))  # which turns that into an error in lift
            split[i, 0] = learned_split[i, 0] + attitude
            split[i, 1] = learned_split[i, 1] + attitude * lean
            horizon[i] = now - captured[i] + delay + drone.link_delay
            coasted = 0.5 * tuning.coasting_error * pose_age[i] ** 2
            drone.position_error = 0.0 if measured else coasted
            for k in range(3):
                acceleration[i, k] = own.acceleration[k] - residual[i, k] + mean[i, k]
        else:
            bound[i] = split[i, 0] = split[i, 1] = tuning.unsteered_error
            horizon[i] = delay + drone.link_delay
            grown = drone.position_error + tuning.error_growth * dt
            drone.position_error = min(grown, tuning.max_position_error)
            set_row(coasting, i, own.acceleration)
        # The filter takes all setpoints to act at once, though some leave a little later.
        skew = drone.skew * norm(row(motion.velocity, i))
        position_error[i] = own.position_error + drone.accuracy + drone.position_error + skew
        velocity_error[i] = own.velocity_error
    errors = bound, split, position_error, velocity_error
    return (acceleration, coasting, *errors, horizon, lift, sure, height)


class Uncertainty:
    """Bounds the errors that the filter must allow for. `period` is between setpoints, s."""

    def __init__(
        self,
        vehicles: Sequence[Vehicle],
        period: float,
        tuning: UncertaintyTuning = SAFETY.uncertainty,
    ) -> None:
        self._period, self._tuning, self._sunk = period, packed(tuning), tuning.sunk
        self._drones = drones = np.zeros(len(vehicles), _DRONE)
        for name in _CONSTANTS:
            drones[name] = column(vehicles, name)
        self._link_delay = drones["link_delay"].mean().item()
        drones["skew"] = np.abs(drones["link_delay"] - self._link_delay)

    @property
    def position_error(self) -> Floats:
        """(n,) m that each drone may be off, by its accuracy, or while unseen or not obeying."""
        return self._drones["position_error"] + self._drones["accuracy"]

    def update(self, state: State, roles: Roles, disturbance: "Disturbance") -> FilterInput:
        motion, delay = state.at_actuation, state.delay + self._link_delay
        bounds = _bounds(
            *(self._drones, state.response, state.residual, motion, state.axis, state.ground),
            *(state.pose_age, state.sample.time, state.airborne, roles.steered),
            *(disturbance.mean, disturbance.bound, disturbance.split_bound),
            *((state.time, state.dt, state.delay), self._tuning),
        )
        if (unsure := self._drones["position_error"]).any():
            # One that came down unseen may be anywhere near, but no higher than it stands.
            sunk = np.outer(unsure * ~state.airborne, (0, 0, self._sunk))
            motion = motion._replace(position=motion.position - sunk)
        known = *motion, state.axis, disturbance.mean, state.ground + (roles.perch - state.surface)
        return FilterInput._make((*known, *bounds, *roles, delay, self._period))

    def reset(self, drones: Bools) -> None:
        self._drones["position_error"][drones] = 0.0
