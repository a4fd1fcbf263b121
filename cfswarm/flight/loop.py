"""The loop: observe, step, send, and only then everything that can wait."""

import gc
import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cfswarm.autopilot.records import StepInput, StepOutput, Tick
from cfswarm.autopilot.step import Autopilot, Situation
from cfswarm.backends.protocol import Backend
from cfswarm.control.learning.messages import Refit
from cfswarm.control.learning.regression_messages import Regression
from cfswarm.control.routing.messages import Route
from cfswarm.control.safety.tangent_messages import Tangents
from cfswarm.core.descent import LastKnown, descend, descent_duration
from cfswarm.core.events import Event, FlightCommand
from cfswarm.core.observation import Observation, Truth
from cfswarm.core.setpoints import Setpoints
from cfswarm.flight.injected_faults import InjectedFaults
from cfswarm.flight.off_tick import OffTick
from cfswarm.flight.scorer import Scorer
from cfswarm.flight.summary import Outcome
from cfswarm.flight.user.code import InlineCode, RunningCode, UserCode
from cfswarm.flightlog.write import LogWriter
from cfswarm.mission.planning.legs import Plan

_logger = logging.getLogger("cfswarm")
GIL_SLICE = 0.0005  # s that another thread may keep the loop waiting; Python's default is 5 ms


@contextmanager
def steady_timing() -> Iterator[None]:
    """No BLAS threads, no collection that walks every imported module, short GIL slices."""
    gil_slice, collecting = sys.getswitchinterval(), gc.isenabled()
    gc.freeze()
    gc.enable()
    sys.setswitchinterval(GIL_SLICE)
    try:
        with threadpool_limits(limits=1):
            yield
    finally:
        sys.setswitchinterval(gil_slice)
        gc.unfreeze()
        if not collecting:
            gc.disable()


class OpenTick(NamedTuple):
    """A tick up to where a controller is asked."""

    inputs: StepInput
    truth: Truth | None
    situation: Situation
    seconds: float  # that the step has taken so far


@dataclass
class Loop:
    """Call `tick` until there is an `outcome`, within `steady_timing`.

    A simulation may instead call `begin` and `finish` in turn, which let the station's errors out.
    """

    backend: Backend
    autopilot: Autopilot
    off_tick: OffTick
    scorer: Scorer
    writer: LogWriter | None = None
    faults: InjectedFaults | None = None
    code: RunningCode = field(default_factory=lambda: InlineCode(UserCode()))
    command_sources: list[Callable[[], Iterable[FlightCommand]]] = field(default_factory=list)
    listeners: list[Callable[[Tick], None]] = field(default_factory=list)
    notice_listeners: list[Callable[[Event], None]] = field(default_factory=list)
    outcome: Outcome | None = None
    _last: Tick | None = None
    _origin: float = 0.0  # of the flight's clock, on the backend's
    _aborts: list[FlightCommand] = field(default_factory=list)  # for the next tick
    _owed_plans: int = 0
    _reported: set[str | None] = field(default_factory=lambda: {None})

    def run(self) -> Outcome:
        with steady_timing():
            while self.outcome is None:
                self.tick()
        return self.outcome

    def tick(self) -> Tick | None:
        """One control period. None if the station failed in it, and has brought the drones down."""
        try:
            inputs, truth = self._gather()
            began = time.perf_counter()
            tick = self._send(inputs, self.autopilot.step(inputs, self.code.controller), began)
        except Exception as error:  # a bug of ours: the drones come first
            self.outcome = "aborted"
            self.report(
                "station_crash", f"the station failed with {error!r}: descending blind", True
            )
            self._bring_down()
            _logger.debug("The station failed", exc_info=error)
            return None
        return self._follow_up(tick, truth)

    def begin(self) -> OpenTick:
        inputs, truth = self._gather()
        began = time.perf_counter()
        situation = self.autopilot.assess(inputs)
        return OpenTick(inputs, truth, situation, time.perf_counter() - began)

    def finish(self, begun: OpenTick) -> Tick:
        began = time.perf_counter() - begun.seconds
        outputs = self.autopilot.act(begun.situation, self.code.controller)
        return self._follow_up(self._send(begun.inputs, outputs, began), begun.truth)

    def _follow_up(self, tick: Tick, truth: Truth | None) -> Tick:
        self.outcome = tick.outputs.outcome
        # The step is sound whatever fails from here on, so it lands the swarm under the filter.
        if truth is not None:
            self._guarded("scoring", self._add_truth, tick, truth)
        self._guarded("scoring", self.scorer.add, tick, truth)
        self._guarded("fitting or planning", self._hand_over, tick)
        if self.writer is not None:
            self.writer.write(tick)
            self.report("log_problem", self.writer.problem)
        for listener in tuple(self.listeners):
            if not self._guarded("a listener", listener, tick):
                self.listeners.remove(listener)
        return tick

    def report(self, kind: str, message: str | None, fault: bool = False) -> None:
        if message is not None and message not in self._reported:
            self._reported.add(message)
            now = self._last.outputs.time if self._last else 0.0
            event = Event(now, kind, message, None, "fault" if fault else "warning")
            self.scorer.note(event)
            for listener in self.notice_listeners:
                self._guarded("a listener", listener, event)

    def _gather(self) -> tuple[StepInput, Truth | None]:
        observation = self._observe()
        truth, observation.truth = observation.truth, None
        results = [*self.off_tick.collect(), *self.code.collect()]
        kinds = Refit, Plan, Route, Tangents, Regression
        adopted = (tuple(each for each in results if isinstance(each, kind)) for kind in kinds)
        return StepInput(observation, self._commands(), *adopted), truth  # type: ignore[arg-type]

    def _send(self, inputs: StepInput, outputs: StepOutput, began: float) -> Tick:
        step_ms = 1e3 * (time.perf_counter() - began)
        self.backend.send(outputs.setpoints)
        self._origin = inputs.observation.time - outputs.time
        self._last = Tick(self._last.index + 1 if self._last else 0, inputs, outputs, step_ms)
        return self._last

    def _commands(self) -> tuple[FlightCommand, ...]:
        aborts, self._aborts = self._aborts, []
        return (*aborts, *(command for source in self.command_sources for command in source()))

    def _guarded(self, what: str, call: Callable[..., None], *arguments: object) -> bool:
        try:
            call(*arguments)
        except Exception as error:
            self._aborts.append(FlightCommand("abort", f"{what} failed with {error!r}"))
            _logger.debug("%s failed", what, exc_info=error)
            return False
        return True

    def _add_truth(self, tick: Tick, truth: Truth) -> None:
        tick.true_position = truth.position
        if truth.acceleration is not None:
            error = np.linalg.norm(
                truth.acceleration - self.autopilot.expected_acceleration, axis=1
            )
            learning = ~np.isnan(tick.outputs.implementation_error)
            tick.true_learner_error = np.where(learning, error, np.nan)

    def _hand_over(self, tick: Tick) -> None:
        out, inputs = tick.outputs, tick.inputs
        self.code.submit(out.code_requests)
        self.off_tick.submit((*out.plan_requests, *out.route_requests, *out.refit_requests))
        self._owed_plans += len(out.plan_requests) + len(out.route_requests)
        self._owed_plans -= len(inputs.plans) + len(inputs.routes)
        if problem := self.off_tick.problem:
            self.report("refit_problem", f"{problem}: the GPs keep their last fit")
            if self._owed_plans:
                self._aborts.append(
                    FlightCommand("abort", f"the next step has no plan, as {problem}")
                )

    def _observe(self) -> Observation:
        observation = self.backend.observe()
        while self.faults is not None:
            self.faults.advance(observation.time, self.scorer.has_flown)
            if self.writer is not None and (error := self.faults.disk_error):
                self.writer.fail(error)
            if not self.faults.skips_tick:
                break
            if observation.truth is not None:
                now = observation.time - self._origin
                self.scorer.add_truth(now, observation.truth, flying=False)
            later = self.backend.observe()
            missed = observation.missed_ticks + 1 + later.missed_ticks
            observation = replace(
                later, frames=observation.frames + later.frames, missed_ticks=missed
            )
        return observation

    def _bring_down(self) -> None:
        """Without the step. If this fails too, closing the backend does the same."""
        if self._last is None:
            return
        states = [LastKnown(*row) for row in self._last.outputs.setpoints.last_known.tolist()]
        longest = max(descent_duration(state) for state in states)
        began, elapsed, stopped = None, 0.0, False
        while elapsed <= longest:
            observation = self.backend.observe()
            began = observation.time if began is None else began
            elapsed = observation.time - began
            stopped = stopped or any(command.kind == "stop" for command in self._commands())
            setpoints = Setpoints.idle(len(states))
            if stopped:
                setpoints.stop[:] = True
            else:
                commands = np.array([descend(state, elapsed) for state in states]).T
                setpoints.roll, setpoints.pitch, setpoints.thrust = commands
                setpoints.last_known = np.array([state.at_rest() for state in states], float)
            self.backend.send(setpoints)
            if observation.truth is not None:
                self.scorer.add_truth(
                    self._last.outputs.time + elapsed, observation.truth, flying=True
                )
