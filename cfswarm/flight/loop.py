"""The loop: observe, step, send, and only then everything that can wait."""

import gc
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from cfswarm.autopilot.records import StepInput, StepOutput, Tick
from cfswarm.autopilot.step import Autopilot
from cfswarm.backends.protocol import Backend
from cfswarm.core.arrays import Floats
from cfswarm.core.descent import LastKnown, descend, descent_duration
from cfswarm.core.events import Command, Event
from cfswarm.core.observation import Observation, Truth
from cfswarm.core.setpoints import Setpoints
from cfswarm.flight.injected_faults import InjectedFaults
from cfswarm.flight.refits import Refitter
from cfswarm.flight.scorer import Scorer
from cfswarm.flight.summary import Outcome
from cfswarm.flightlog.write import LogWriter

_logger = logging.getLogger("cfswarm")
GIL_SLICE = 0.0005  # s that another thread may keep the loop waiting; Python's default is 5 ms


@contextmanager
def _steady_timing() -> Iterator[None]:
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


@dataclass
class Loop:
    backend: Backend
    autopilot: Autopilot
    refitter: Refitter
    scorer: Scorer
    commands: Callable[[], tuple[Command, ...]]
    writer: LogWriter | None = None
    faults: InjectedFaults | None = None
    listeners: list[Callable[[Tick], None]] = field(default_factory=list)
    notice: Callable[[Event], None] = lambda event: None
    _last: StepOutput | None = None
    _origin: float = 0.0  # of the flight's clock, on the backend's
    _reported: set[str | None] = field(default_factory=lambda: {None})

    def run(self) -> Outcome:
        with _steady_timing():
            try:
                return self._fly()
            except Exception as error:  # a bug of ours or a listener's: the drones come first
                self.report(
                    "station_crash", f"the station failed with {error!r}: descending blind", True
                )
                self._bring_down()
                _logger.debug("The station failed", exc_info=error)
                return "aborted"

    def _fly(self) -> Outcome:
        index = 0
        while True:
            observation = self._observe()
            truth, observation.truth = observation.truth, None
            inputs = StepInput(observation, self.commands(), self.refitter.collect())
            began = time.perf_counter()
            outputs = self.autopilot.step(inputs)
            step_ms = 1e3 * (time.perf_counter() - began)
            self.backend.send(outputs.setpoints)

            self._last, self._origin = outputs, observation.time - outputs.time
            self.refitter.submit(outputs.refit_requests)
            tick = Tick(index, inputs, outputs, step_ms)
            if truth is not None:
                tick.true_position = truth.position
                tick.true_learner_error = self._true_learner_error(truth, outputs)
            self.scorer.add(tick, truth)
            if self.writer is not None:
                self.writer.write(tick)
                self.report("log_problem", self.writer.problem)
            self.report("refit_problem", self.refitter.problem)
            for listener in self.listeners:
                listener(tick)
            if outputs.outcome is not None:
                return outputs.outcome
            index += 1

    def _observe(self) -> Observation:
        observation = self.backend.observe()
        while self.faults is not None:
            self.faults.advance(observation.time, self.scorer.has_flown)
            if self.writer is not None and (error := self.faults.disk_error):
                self.writer.fail(error)
            if not self.faults.skips_tick:
                break
            if observation.truth is not None:
                self.scorer.add_truth(
                    observation.time - self._origin, observation.truth, flying=False
                )
            later = self.backend.observe()
            missed = observation.missed_ticks + 1 + later.missed_ticks
            observation = replace(
                later, frames=observation.frames + later.frames, missed_ticks=missed
            )
        return observation

    def _true_learner_error(self, truth: Truth, outputs: StepOutput) -> Floats | None:
        if truth.acceleration is None:
            return None
        error = np.linalg.norm(truth.acceleration - self.autopilot.expected_acceleration, axis=1)
        # The implementation error is NaN wherever the learner is not at work.
        return error + 0 * outputs.implementation_error

    def report(self, kind: str, message: str | None, fault: bool = False) -> None:
        if message is not None and message not in self._reported:
            self._reported.add(message)
            now = self._last.time if self._last else 0.0
            event = Event(now, kind, message, None, "fault" if fault else "warning")
            self.scorer.note(event)
            self.notice(event)

    def _bring_down(self) -> None:
        """Without the step. If this fails too, closing the backend does the same."""
        if self._last is None:
            return
        states = [LastKnown(*row) for row in self._last.setpoints.last_known.tolist()]
        longest = max(descent_duration(state) for state in states)
        began, elapsed, stopped = None, 0.0, False
        while elapsed <= longest:
            observation = self.backend.observe()
            began = observation.time if began is None else began
            elapsed = observation.time - began
            stopped = stopped or any(command.kind == "stop" for command in self.commands())
            setpoints = Setpoints.idle(len(states))
            if stopped:
                setpoints.stop[:] = True
            else:
                commands = np.array([descend(state, elapsed) for state in states]).T
                setpoints.roll, setpoints.pitch, setpoints.thrust = commands
                setpoints.last_known = np.array([state.at_rest() for state in states], float)
            self.backend.send(setpoints)
            if observation.truth is not None:
                self.scorer.add_truth(self._last.time + elapsed, observation.truth, flying=True)
