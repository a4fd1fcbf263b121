"""A flight on a thread of the script's own process: a simulation, or the script's own backend."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from cfswarm.autopilot.records import Tick
from cfswarm.core.ctrl_c import ctrl_c_deferred
from cfswarm.core.events import Command
from cfswarm.flight.run import Flight, Options
from cfswarm.flight.script.status import Status, warn_of_notices
from cfswarm.flight.summary import Summary
from cfswarm.mission.schema.mission import Mission


class ThreadedStation:
    """A simulation runs only while the script waits, so that a run repeats exactly."""

    def __init__(self, mission: Mission, options: Options) -> None:
        self._flight = Flight(mission, options)
        self._thread = threading.Thread(target=self._run, name="flight")
        self._stack = ExitStack()
        self._changed = threading.Condition()
        self._awaited: list[Callable[[Status], bool]] = []
        self._status: Status | None = None
        self._ending: Summary | BaseException | None = None
        self._leaving = self.simulated = False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            flight = stack.enter_context(self._flight)
            self.simulated = flight.backend.simulated
            if flight.get_ready():
                flight.loop.listeners += [warn_of_notices, self._follow]
                with ctrl_c_deferred():
                    self._thread.start()
                stack.callback(self._join)
            else:
                self._ending = flight.refusal()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def submit(self, command: Command) -> None:
        if self._ending is None:
            self._flight.operator.submit(command)

    def status(self) -> Status | None:
        return self._status

    def ending(self) -> Summary | BaseException | None:
        return self._ending

    def wait(self, until: Callable[[Status], bool]) -> None:
        def over() -> bool:
            return self._ending is not None or (self._status is not None and until(self._status))

        with self._changed:
            if over():
                return
            self._awaited.append(until)
            try:
                self._changed.notify_all()
                self._changed.wait_for(over)
            finally:
                self._awaited.remove(until)
                self._changed.notify_all()

    def _join(self) -> None:
        with self._changed:
            self._leaving = True
            self._changed.notify_all()
        self._thread.join()

    def _run(self) -> None:
        ending: Summary | BaseException
        try:
            ending = self._flight.run()
        except BaseException as error:  # raised again in the script's thread
            ending = error
        with self._changed:
            self._ending, self._flight.operator.signals_released = ending, True
            self._changed.notify_all()

    def _follow(self, tick: Tick) -> None:
        status = Status.of(tick, self._flight.loop.autopilot, self._flight.mission.control.rate)

        def may_go_on() -> bool:
            met = any(until(status) for until in self._awaited)
            return self._leaving or (bool(self._awaited) and not met)

        with self._changed:
            self._status = status
            if not may_go_on():
                self._changed.notify_all()
                if self.simulated:
                    self._changed.wait_for(may_go_on)
