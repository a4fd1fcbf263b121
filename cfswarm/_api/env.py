"""A Gymnasium environment over the step that flies."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController, threadpool_limits

from cfswarm._api import arguments
from cfswarm._api.missions import FilePath, loaded, mention_compiling
from cfswarm.autopilot.answers import Command, ask
from cfswarm.autopilot.records import StepOutput
from cfswarm.autopilot.swarm_state import SwarmState
from cfswarm.autopilot.touchdown import CRASH_SPEED
from cfswarm.control.geometry import nearest_neighbours
from cfswarm.core.arrays import GRAVITY, Floats, some
from cfswarm.core.errors import InputError
from cfswarm.flight.episodes.hover import Hover, refuse
from cfswarm.flight.user.barriers import Barrier
from cfswarm.flight.user.code import UserCode, with_learner
from cfswarm.mission.files.document import shorten, suggest
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.failsafes.rules import Action

try:
    import gymnasium
except ImportError:
    gymnasium = None  # type: ignore[assignment]

if TYPE_CHECKING:
    _Base = gymnasium.Env[SwarmState, ArrayLike | Command]
else:
    _Base = object if gymnasium is None else gymnasium.Env

Reward = Callable[[SwarmState, Any, dict[str, Any]], float]
_ID = "cfswarm/Swarm-v0"
_FAILURE_COST = 1000.0  # more than missing the goals by 10 m costs, at a discount of 0.99
_OPTIONS = {"positions": "position", "goals": "goal", "position": "position", "goal": "goal"}
# Estimates have no tighter bounds that hold after every fault, and they are never clipped.
_FAR = 1e9
_BOUNDS = {"attitude": (-1.0, 1.0), "mass": (0.0, _FAR), "bound": (0.0, _FAR)}


class Env(_Base):
    """One step is one tick of a simulated flight, with the action as the controller's answer.

    The observation is a `SwarmState`, and the action is (drones, 3) accelerations in m/s^2, so a
    policy is also a `controller` for `fly`. `reward(observation, action, info)` is given what the
    action led to. `barriers` and `learner` are those of `fly`. An episode is truncated after
    `time_limit` seconds.
    """

    def __init__(
        self,
        mission: Mission | FilePath,
        *,
        reward: Reward | None = None,
        barriers: Sequence[Barrier] = (),
        learner: Any = None,
        time_limit: float = 60.0,
    ) -> None:
        if gymnasium is None:
            raise InputError("`Env` needs Gymnasium; install the extra: pip install 'cfswarm[gym]'")
        if not (reward is None or callable(reward)):
            raise InputError(f"`reward` must be a function; got {shorten(repr(reward))}")
        if time_limit != math.inf and arguments.number("`time_limit`", time_limit) <= 0:
            raise InputError(f"`time_limit` must be above 0 s; got {time_limit}")
        mission = loaded(mission)
        given = {"mission": mission, "reward": reward, "learner": learner, "time_limit": time_limit}
        mission, learner = with_learner(mission, learner)
        code = UserCode.checked(None, barriers, learner)
        self._given = given | {"barriers": code.barriers}
        self.spec = gymnasium.envs.registration.EnvSpec(_ID, "cfswarm:Env", kwargs=self._given)
        mention_compiling()
        with threadpool_limits(limits=1):
            self._hover = hover = Hover(mission, code)
        # BLAS threads slow a tick threefold. Finding the libraries takes longer than a tick.
        self._blas = ThreadpoolController().select(user_api="blas")
        self._reward, self._radii = reward or self._closeness, np.array(mission.safety.radii)
        self._most_steps = float(time_limit) * hover.mission.control.rate
        self._steps: int | None = None

        spaces = gymnasium.spaces
        self.observation_space = spaces.Dict(  # type: ignore[assignment]
            {
                name: spaces.Box(*_BOUNDS.get(name, (-_FAR, _FAR)), value.shape, np.float64)
                for name, value in self._observation().items()
            }
        )
        tilts = [[each.airframe.max_tilt_deg] * 3 for each in mission.drones.values()]
        most = GRAVITY * np.tan(np.radians(tilts))
        self.action_space = spaces.Box(-most, most, dtype=np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[SwarmState, dict[str, Any]]:
        """Hover at `options["positions"]`, or at random places.

        With `options["goals"]` the drones are to reach and hold those, and else to fly the
        mission's steps. Each is (drones, 3) m, or a dictionary of some drones' places by name.
        """
        given, hover = self._places(options), self._hover
        super().reset(seed=seed)
        nowhere = np.full((len(hover.mission.drones), 3), np.nan)
        with self._blas.limit(limits=1):
            positions = hover.placer.fill(given.get("position", nowhere), self.np_random)
            if (goals := given.get("goal")) is not None:
                goals = np.where(np.isnan(goals), positions, goals)
            self._steps = None
            hover.restart(positions, goals, self.np_random)
        self._steps, self._outcome = 0, ""
        return self._observation(), self._info(None)

    def step(
        self, action: ArrayLike | Command
    ) -> tuple[SwarmState, float, bool, bool, dict[str, Any]]:
        """`info["outcome"]` says why an episode has ended."""
        if self._steps is None:
            raise gymnasium.error.ResetNeeded("call `reset` before `step`")
        answer = ask(lambda _: action, self._observation())
        if answer.failure:
            shape = self.action_space.shape
            if isinstance(action, Command):
                raise InputError(f"step: {answer.failure}")
            wanted = f"finite numbers of shape {shape}, or a `Command`"
            raise InputError(f"step: the action must be {wanted}; got {shorten(repr(action))}")
        steps, self._steps = self._steps + 1, None  # an interrupted tick needs a reset
        with self._blas.limit(limits=1):
            swarm = self._hover.now.situation.actions.swarm
            outputs = self._hover.advance(answer).outputs
        self._steps = steps
        self._outcome = self._outcome or self._ending(swarm, outputs, steps)
        observation, info = self._observation(), self._info(outputs)
        truncated = self._outcome == "timeout"
        terminated = bool(self._outcome) and not truncated
        return (
            observation,
            float(self._reward(observation, action, info)),
            terminated,
            truncated,
            info,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is a new environment, as with Gymnasium's `EzPickle`."""
        return _rebuilt, (type(self), self._given)

    def _observation(self) -> SwarmState:
        shown = self._hover.now.situation.shown
        assert shown is not None
        return shown

    def _ending(self, swarm: Action, outputs: StepOutput, steps: int) -> str:
        truth = self._hover.now.truth
        assert truth and truth.collided is not None and truth.impact_speed is not None
        if some(truth.collided | (truth.impact_speed > CRASH_SPEED)) or np.any(truth.hit_obstacle):
            return "collision"
        if swarm >= Action.LAND:
            late = any(event.kind == "step_timeout" for event in outputs.events)
            return "timeout" if late else "failsafe"
        if self._hover.steps_are_done:
            return "completed"
        return "timeout" if steps >= self._most_steps - 1e-6 else ""

    def _info(self, outputs: StepOutput | None) -> dict[str, Any]:
        truth = self._hover.now.truth
        assert truth is not None
        position = np.array(truth.position)
        separation = nearest_neighbours(position, self._radii).separation
        return {
            "true_position": position,
            "separation": separation.min().item() if len(position) > 1 else math.inf,
            "correction": outputs.correction.copy() if outputs else np.zeros(len(position)),
            "events": tuple(map(asdict, outputs.events)) if outputs else (),
            "outcome": self._outcome,
        }

    def _closeness(self, observation: SwarmState, action: Any, info: dict[str, Any]) -> float:
        misses = (observation.goal - observation.position)[self._hover.itinerary.flying]
        failed = info["outcome"] in ("collision", "failsafe")
        return float(-np.sqrt((misses * misses).sum(axis=1)).mean() - _FAILURE_COST * failed)

    def _places(self, options: Any) -> dict[str, Floats]:
        """By "position" and "goal". A drone that is given none has NaN."""
        if not isinstance(options, Mapping | None):
            raise InputError(f"reset: `options` must be a dictionary; got {shorten(repr(options))}")
        names, places = self._hover.mission.names, {}
        for key, given in (options or {}).items():
            if key not in _OPTIONS:
                raise InputError(
                    f"reset: there is no option {key!r}; {suggest(str(key), _OPTIONS)}"
                )
            if (what := _OPTIONS[key]) in places:
                raise InputError(f"reset: give `{what}s` or `{what}`, not both")
            if given is None:
                continue
            call = f"reset: {key}"
            if isinstance(given, Mapping):
                named = arguments.vectors(call, given, names)
                if parked := set(named) - set(np.compress(self._hover.itinerary.flying, names)):
                    raise InputError(f"{call}: {min(parked)} is a spare, or no step lifts it")
                places[what] = np.array([named.get(name, (np.nan,) * 3) for name in names])
            else:
                places[what] = arguments.rows(call, given, len(names))
            refuse("reset", self._hover.placer.check(places[what], what))
        return places


def _rebuilt(kind: type[Env], given: dict[str, Any]) -> Env:
    Env.__init__(env := object.__new__(kind), **given)
    return env
