"""Run a log's inputs through the real step, and compare the setpoints with the recorded ones."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cfswarm.autopilot.answers import ControllerAnswer
from cfswarm.autopilot.records import StepOutput, Tick
from cfswarm.autopilot.step import Autopilot
from cfswarm.autopilot.swarm_state import SwarmState
from cfswarm.control.learning.fit import fit, import_regression
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.errors import InputError
from cfswarm.core.events import Event
from cfswarm.core.setpoints import Setpoints
from cfswarm.flightlog.rounding import SETPOINT_DECIMALS
from cfswarm.flightlog.stream import LogReader
from cfswarm.mission.files.load import apply_overrides
from cfswarm.mission.planning.plan import make_plan
from cfswarm.mission.planning.ways import route_for
from cfswarm.mission.schema.mission import Mission

# In each quantity's own unit: about a tenth of one count of the thrust command.
TOLERANCE = 1e-6
UNITS = {"roll": "rad", "pitch": "rad", "yaw_rate": "rad/s", "thrust": "N", "arm": "", "stop": ""}
UNITS |= {"light": "", "params": ""}  # 1 where they differ
MAX_NEW_EVENTS = 20


@dataclass(frozen=True)
class Difference:
    tick: int
    time_s: float
    drone: str
    quantity: str
    recorded: float
    replayed: float


@dataclass
class Comparison:
    """Arrays are (quantity, drone), with the quantities in the order of `UNITS`."""

    largest: Floats
    squares: Floats
    ticks: int = 0
    differing_ticks: int = 0
    first: Difference | None = None
    stopped: str | None = None  # why the rest of the log could not be replayed
    new_events: list[Event] = field(default_factory=list)  # warnings and faults of the replay only

    @property
    def matches(self) -> bool:
        return self.first is None and self.stopped is None

    @property
    def rms(self) -> Floats:
        return np.sqrt(self.squares / max(self.ticks, 1))


class CannotContinue(Exception):
    """The step's state past this point is unknown."""


def compare(log: LogReader, overrides: Sequence[str] = ()) -> Comparison:
    """Open loop: whatever the step now commands, it is fed the poses that were recorded."""
    mission = _changed(log.header.mission, overrides)
    names, quantities = mission.names, list(UNITS)
    result = Comparison(*np.zeros((2, len(UNITS), len(names))))
    try:
        for tick, outputs in replay(log, mission):
            flown = tick.outputs.setpoints
            recorded, replayed = _table(flown, flown), _table(outputs.setpoints, flown)
            gap = np.nan_to_num(np.abs(replayed - recorded), nan=np.inf, posinf=np.inf)
            gap[~np.isfinite(recorded) & ~np.isfinite(replayed)] = 0.0
            result.ticks += 1
            result.largest = np.maximum(result.largest, gap)
            result.squares += gap**2
            if gap.max() > TOLERANCE:
                result.differing_ticks += 1
                if result.first is None:
                    row, drone = np.unravel_index(gap.argmax(), gap.shape)
                    values = float(recorded[row, drone]), float(replayed[row, drone])
                    place = tick.index, tick.outputs.time, names[drone], quantities[row]
                    result.first = Difference(*place, *values)
            new = (e for e in outputs.events if e.level != "info" and e not in tick.outputs.events)
            result.new_events = [*result.new_events, *new][:MAX_NEW_EVENTS]
    except CannotContinue as reason:
        result.stopped = str(reason)
        for _ in log.ticks():  # only a whole pass tells whether the log is also cut
            pass
    if not result.ticks and result.stopped is None:
        raise log.nothing_to("replay")
    return result


def replay(log: LogReader, mission: Mission) -> Iterator[tuple[Tick, StepOutput]]:
    """Each recorded tick, with what the step makes of its inputs under `mission`."""
    header = log.header
    code = header.code._replace(controller="recorded" * header.custom_controller)
    refits, plans = Adoptions(fit), Adoptions(partial(make_plan, mission))
    routes = Adoptions(route_for)
    open_loop = mission != header.mission
    import_regression()
    with threadpool_limits(limits=1):
        autopilot = Autopilot(mission, header.connection, code, header.tuning)
        for expected, tick in enumerate(log.ticks()):
            if tick.index != expected:
                raise CannotContinue(f"tick {expected} is missing from the log")
            sent = tick.outputs.setpoints if open_loop else None
            try:
                fitted = refits.due(tick.index, tick.inputs.refits)
                planned = plans.due(tick.index, tick.inputs.plans)
                routed = routes.due(tick.index, tick.inputs.routes)
                inputs = replace(tick.inputs, refits=fitted, plans=planned, routes=routed)
                outputs = autopilot.step(inputs, partial(_recorded, tick.outputs), sent)
            except (ArithmeticError, IndexError, ValueError) as error:  # in flight it went through
                raise CannotContinue(f"on tick {expected} the step failed: {error}") from None
            refits.note(tick.index, tick.outputs.refit_requests, outputs.refit_requests)
            plans.note(tick.index, tick.outputs.plan_requests, outputs.plan_requests)
            routes.note(tick.index, tick.outputs.route_requests, outputs.route_requests)
            yield tick, outputs


def _recorded(outputs: StepOutput, state: SwarmState) -> ControllerAnswer:
    """A user's controller is not in the log, but what it asked for is."""
    if not np.isfinite(outputs.nominal).all():
        return ControllerAnswer(failure="the controller failed")
    return ControllerAnswer(outputs.nominal, yaw=outputs.nominal_yaw)


class Adoptions:
    """Puts each refit, plan or route in force on the tick on which it took effect in the flight.

    Under other settings the step makes requests that the flight never did. Those take as many
    ticks as the flight's latest one.
    """

    def __init__(self, work: Callable[[Any], Any]) -> None:
        self._work = work
        self._asked_in_flight: dict[tuple[int, int], int] = {}  # by `_key`: the tick
        self._awaiting_log: dict[tuple[int, int], Any] = {}
        self._own: list[tuple[int, Any]] = []  # with the tick on which each is due
        self._latency = 1  # ticks

    def due(self, tick: int, recorded: Sequence[Any]) -> tuple[Any, ...]:
        requests = []
        for key in map(_key, recorded):
            if key in self._asked_in_flight:
                self._latency = tick - self._asked_in_flight.pop(key)
            if key in self._awaiting_log:
                requests.append(self._awaiting_log.pop(key))
        requests += [request for due, request in self._own if due <= tick]
        self._own = [(due, request) for due, request in self._own if due > tick]
        return tuple(map(self._work, requests))

    def note(self, tick: int, recorded: Sequence[Any], requests: Sequence[Any]) -> None:
        in_flight = dict.fromkeys(map(_key, recorded), tick)
        self._asked_in_flight |= in_flight
        for request in requests:
            if _key(request) in in_flight:
                self._awaiting_log[_key(request)] = request
            else:
                self._own.append((tick + self._latency, request))


def _key(record: Any) -> tuple[int, int]:
    return getattr(record, "drone", -1), record.serial


def _changed(recorded: Mission, overrides: Sequence[str]) -> Mission:
    if not overrides:
        return recorded
    mission = apply_overrides(recorded, list(overrides))
    if mission.names != recorded.names or len(mission.bodies) != len(recorded.bodies):
        raise InputError("--set: a replay cannot add or remove drones or tracked bodies")
    return mission


def _table(setpoints: Setpoints, recorded: Setpoints) -> Floats:
    """A row for each of `UNITS`, rounded as the log rounds it."""
    *flown, _, _ = UNITS
    other_light = (_light(setpoints) != _light(recorded)).any(axis=1)
    other_params = np.zeros_like(other_light)
    other_params[[write.drone for write in {*setpoints.params} ^ {*recorded.params}]] = True
    rows = [getattr(setpoints, quantity) for quantity in flown]
    return np.array([*rows, other_light, other_params], dtype=float).round(SETPOINT_DECIMALS)


def _light(setpoints: Setpoints) -> Ints:
    return np.full((len(setpoints.thrust), 3), -1) if setpoints.light is None else setpoints.light
