"""A user's code: the check of what is given, its names, and how a simulation calls it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

from cfswarm.autopilot.answers import Controller
from cfswarm.autopilot.records import CodeNames
from cfswarm.control.learning.regression_messages import Regression, RegressionRequest
from cfswarm.control.learning.settings import ABLATIONS, as_kind
from cfswarm.control.safety.tangent_messages import TangentRequest, Tangents
from cfswarm.core.errors import InputError
from cfswarm.core.text import printable
from cfswarm.flight.user.barriers import Barrier, tangents_of
from cfswarm.flight.user.regressor import Clones, describe, require_regressor
from cfswarm.mission.files.document import shorten, suggest
from cfswarm.mission.schema.mission import Mission

_LONGEST_NAME = 100


class UserCode(NamedTuple):
    controller: Controller | None = None  # for the navigation function, while drones fly
    barriers: Sequence[Barrier] = ()  # beside the standard ones
    learner: Any = None  # a scikit-learn regressor, for the GPs

    @classmethod
    def checked(cls, controller: Any, barriers: Any, learner: Any) -> "UserCode":
        """From the arguments of `fly`."""
        if controller is not None:
            _require_function("`controller`", controller)
        several = isinstance(barriers, Iterable) and not isinstance(barriers, str | dict)
        barriers = () if barriers is None else tuple(barriers) if several else (barriers,)
        for barrier in barriers:
            _require_function("each of `barriers`", barrier)
        if learner is not None:
            require_regressor(learner)
        return cls(controller, barriers, learner)

    @property
    def names(self) -> CodeNames:
        seen: Counter[str] = Counter()
        barriers = []
        for name in map(_name_of, self.barriers):
            seen[name] += 1
            barriers.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
        learner = "" if self.learner is None else _one_line(describe(self.learner))
        return CodeNames(_name_of(self.controller), tuple(barriers), learner)


class CodeService(NamedTuple):
    """A part of a user's code that works off the tick."""

    request: type
    answer: type
    start: Callable[[UserCode], Callable[[Any], Any]]  # gives what answers, and never raises
    simulated_time: float  # s that an answer takes in a simulation


def _barriers(code: UserCode) -> Callable[[TangentRequest], Tangents]:
    return partial(tangents_of, dict(zip(code.names.barriers, code.barriers, strict=True)))


def _learner(code: UserCode) -> Callable[[RegressionRequest], Regression]:
    return Clones(code.learner, code.names.learner).answer


# By the field of `UserCode` that each one serves.
SERVICES = {
    "barriers": CodeService(TangentRequest, Tangents, _barriers, 0.0),
    "learner": CodeService(RegressionRequest, Regression, _learner, 0.03),
}
PART_OF = {service.request: part for part, service in SERVICES.items()}


class RunningCode(Protocol):
    """A user's code as a flight sees it, wherever it runs."""

    names: CodeNames
    controller: Controller | None
    period: float  # s between ticks, which the flight sets

    def submit(self, requests: Iterable[Any]) -> None: ...

    def collect(self) -> list[Any]:
        """The answers that take effect on this tick."""

    def wait_for(self, request: TangentRequest) -> Tangents:
        """Before the flight."""


class InlineCode:
    """For simulation, which waits for it. An answer takes effect a fixed time after its request."""

    def __init__(self, code: UserCode) -> None:
        self.names, self.controller, self.period = code.names, code.controller, 0.01
        parts = (part for part in SERVICES if getattr(self.names, part))
        self._answer = {part: SERVICES[part].start(code) for part in parts}
        self._now = 0
        self._due: dict[int, list[Any]] = defaultdict(list)

    def submit(self, requests: Iterable[Any]) -> None:
        for request in requests:
            part = PART_OF[type(request)]
            ticks = max(round(SERVICES[part].simulated_time / self.period), 1)
            self._due[self._now + ticks].append(self._answer[part](request))

    def collect(self) -> list[Any]:
        self._now += 1
        return self._due.pop(self._now, [])

    def wait_for(self, request: TangentRequest) -> Tangents:
        return self._answer["barriers"](request)


def built_in(learner: Any) -> bool:
    """Whether it names one of ours. Any other word is a mistake, unless it names a file."""
    if not isinstance(learner, str) or learner == "" or ":" in learner or "." in learner:
        return False
    if learner not in ABLATIONS:
        cause = f"{suggest(learner, ABLATIONS)}, or a regressor of your own"
        raise InputError(f"there is no learner {shorten(learner)!r}; {cause}")
    return True


def with_learner(mission: Mission, learner: Any) -> tuple[Mission, Any]:
    """A built-in learner is a setting of every airframe. Returns any other with the mission."""
    if not built_in(learner):
        return mission, learner
    drones = {}
    for name, drone in mission.drones.items():
        settings = as_kind(drone.airframe.learner, learner)
        airframe = drone.airframe.model_copy(update={"learner": settings})
        drones[name] = drone.model_copy(update={"airframe": airframe})
    return mission.model_copy(update={"drones": drones}), None


def _require_function(what: str, given: Any) -> None:
    if isinstance(given, type) or not callable(given):
        wanted = "a function, or an instance of a class with `__call__`, such as Mine()"
        raise InputError(f"{what} must be {wanted}; got {given!r}")


def _name_of(given: Any) -> str:
    if given is None:
        return ""
    while isinstance(given, partial) and not hasattr(given, "__name__"):
        given = given.func
    return _one_line(str(getattr(given, "__name__", "")) or type(given).__name__)


def _one_line(name: str) -> str:
    """A long one keeps its end, where a pipeline has its regressor."""
    name, half = " ".join(printable(name).split()) or "unnamed", _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 3]}...{name[-half:]}"
