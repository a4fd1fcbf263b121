"""The stages that can be handed in, each kept from doing harm.

One that raises, or returns what it must not, is reported, and the swarm lands without it.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cfswarm.autopilot.guidance import Guided
from cfswarm.autopilot.records import Mode
from cfswarm.control.learning.learner import Refit
from cfswarm.control.learning.observer import Disturbance
from cfswarm.control.navigation.steering import Nominal
from cfswarm.control.safety.barriers import Barrier
from cfswarm.control.safety.certificate import Safe
from cfswarm.control.safety.force import ForceFilter
from cfswarm.control.safety.inputs import FilterInput
from cfswarm.control.safety.thrust import ThrustFilter
from cfswarm.core.airspace import Obstacles
from cfswarm.core.arrays import Bools, Floats, checked
from cfswarm.core.errors import StageError, blaming
from cfswarm.core.events import FaultReport
from cfswarm.core.state import Feedback, State

LARGEST_ACCELERATION = 30  # m/s^2 that is taken from a stage: three times what a drone has


@dataclass(frozen=True)
class SwarmState:
    """What a nominal controller sees. Arrays are (drones, 3) in the world frame, in SI units.

    The state and the goals are predicted for the moment at which the answer will be felt.
    """

    time: float  # s since the present step began
    names: tuple[str, ...]
    position: Floats
    velocity: Floats
    goal: Floats
    goal_velocity: Floats
    default: Floats  # the acceleration that the navigation function asks for
    flight_time: float = 0.0  # s since the first tick, as in the log


# Returns each drone's wanted acceleration, (drones, 3) m/s^2, without gravity or disturbance.
NominalController = Callable[[SwarmState], ArrayLike]


class DisturbanceLearner(Protocol):
    def update(self, state: State, previous: Feedback, refits: Sequence[Refit]) -> Disturbance: ...

    def reset(self, drones: Bools) -> None: ...


class Stages(NamedTuple):
    controller: NominalController | None = None  # for the navigation function, while drones fly
    learner: DisturbanceLearner | None = None  # for the GPs
    barriers: Sequence[Barrier] = ()  # beside the standard ones


DEFAULT_STAGES = Stages()


class Request(NamedTuple):
    acceleration: Floats  # (n, 3) m/s^2, to be filtered and flown
    asked: Floats  # what the nominal controller asked for; NaN if it failed
    detours: Bools  # (n,) it begins one of the navigation function's detours


def ask(controller: NominalController, state: SwarmState) -> Floats:
    with blaming("the controller"):
        return checked("", controller(state), (len(state.names), 3))


def _checked_disturbance(given: Disturbance, count: int) -> Disturbance:
    mean, bound = checked("mean", given.mean, (count, 3)), checked("bound", given.bound, (count,))
    split = None if given.split is None else checked("split", given.split, (count, 2))
    bounds = np.append(bound, () if split is None else split)
    if bounds.min() < 0 or max(np.abs(mean).max(), bounds.max()) > LARGEST_ACCELERATION:
        raise StageError(f"returned a negative bound, or over {LARGEST_ACCELERATION} m/s^2")
    scored = given.validation
    shapes: dict[str, tuple[int, ...]] = {"error": (count,), "bound": (count,)}
    if scored.split_error is not None or scored.split_bound is not None:
        shapes |= {"split_error": (count, 2), "split_bound": (count, 2)}
    arrays: dict[str, Any] = {
        name: checked(f"validation.{name}", getattr(scored, name), shape, finite=False)
        for name, shape in shapes.items()
    }
    scored = scored._replace(requests=tuple(scored.requests), **arrays)
    return Disturbance(mean, bound, checked("learned", given.learned, (count,)) != 0, scored, split)


class CheckedStages:
    """`learner` is the built-in one, and `safety` has the barriers of `stages`."""

    def __init__(
        self,
        stages: Stages,
        names: tuple[str, ...],
        learner: DisturbanceLearner,
        safety: ForceFilter | ThrustFilter,
    ) -> None:
        self._stages, self._names, self._learner, self._safety = stages, names, learner, safety
        self._faults: list[FaultReport] = []

    def take_faults(self) -> list[FaultReport]:
        faults, self._faults = self._faults, []
        return faults

    def reset(self, drones: Bools) -> None:
        self._learner.reset(drones)
        self._ask_learner(lambda learner: learner.reset(drones.copy()))

    def learn(self, state: State, previous: Feedback, refits: Sequence[Refit]) -> Disturbance:
        def update(learner: DisturbanceLearner) -> Disturbance:
            given = learner.update(*deepcopy((state, previous)), refits)
            return _checked_disturbance(given, len(self._names))

        return self._ask_learner(update) or self._learner.update(state, previous, refits)

    def control(self, state: State, guided: Guided, clock: float, nominal: Nominal) -> Request:
        controller, default = self._stages.controller, nominal.acceleration
        if controller is None or not (flying := guided.mode == Mode.FLYING.value).any():
            return Request(default, default, nominal.deadlocked)
        shown = SwarmState(
            time=clock,
            names=self._names,
            position=state.after_tilt_lag.position.copy(),
            velocity=state.after_tilt_lag.velocity.copy(),
            goal=guided.aim.reference.position.copy(),
            goal_velocity=guided.aim.reference.velocity.copy(),
            default=default.copy(),
            flight_time=state.time,
        )
        try:
            asked = ask(controller, shown)
        except StageError as error:
            self._faults.append(FaultReport("controller_failed", str(error)))
            return Request(default, np.full_like(default, np.nan), nominal.deadlocked)
        bounded = np.clip(asked, -LARGEST_ACCELERATION, LARGEST_ACCELERATION)
        flown = np.where(flying[:, None], bounded, default)
        # A detour is flown only if the controller passes it on.
        return Request(flown, asked, nominal.deadlocked & (flown == default).all(axis=1))

    def filter(self, swarm: FilterInput, nominal: Floats, obstacles: Obstacles) -> Safe:
        while True:  # each failure takes a barrier out
            try:
                return self._safety.solve(swarm, nominal, obstacles)
            except StageError as error:
                self._faults.append(FaultReport("stage_failed", str(error)))

    def _ask_learner(
        self, call: Callable[[DisturbanceLearner], Disturbance | None]
    ) -> Disturbance | None:
        """None if none was handed in, or if it has failed."""
        if self._stages.learner is None:
            return None
        try:
            with blaming("the learner"):
                return call(self._stages.learner)
        except StageError as error:
            self._stages = self._stages._replace(learner=None)
            self._faults.append(FaultReport("stage_failed", str(error)))
            return None
