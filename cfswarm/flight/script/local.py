"""A flight in the script's own process: a simulation, or the script's own backend."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from cfswarm.core.ctrl_c import ctrl_c_deferred
from cfswarm.core.events import FlightCommand
from cfswarm.flight.loop import steady_timing
from cfswarm.flight.run import Flight, Options
from cfswarm.flight.script.status import News, Status, tell_news
from cfswarm.flight.summary import Summary
from cfswarm.mission.schema.mission import Mission


class LocalStation:
    """Whoever waits advances a simulation, so that a run repeats exactly. A real backend cannot
    wait for the script, and so gets a thread."""

    def __init__(self, mission: Mission, options: Options) -> None:
        self._flight = Flight(mission, options)
        self._stack = ExitStack()
        self._changed = threading.Condition()
        self._awaited: list[Callable[[Status], bool]] = []  # by all of the script's threads
        self._status: Status | None = None
        self._ending: Summary | BaseException | None = None
        self.simulated, self.news = False, News()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            flight = stack.enter_context(self._flight)
            self.simulated = flight.backend.simulated
            if flight.get_ready():
                tell_news(flight.loop, self.news.add)
                stack.enter_context(steady_timing())
                if not self.simulated:
                    thread = threading.Thread(target=self._run, name="flight")
                    with ctrl_c_deferred():
                        thread.start()
                    stack.callback(thread.join)
            else:
                self._ending = flight.refusal()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    @property
    def mission(self) -> Mission:
        return self._flight.mission

    def submit(self, command: FlightCommand) -> None:
        if self._ending is None:
            self._flight.operator.submit(command)

    def status(self) -> Status | None:
        return self._status

    def ending(self) -> Summary | BaseException | None:
        return self._ending

    def wait(self, until: Callable[[Status], bool]) -> None:
        self._awaited.append(until)  # before the lock, which a thread that advances may hold
        with self._changed:
            try:
                while not self._is_met(until):
                    if self.simulated and not any(map(self._is_met, tuple(self._awaited))):
                        self._advance()
                    else:
                        self._changed.wait()
            finally:
                self._awaited.remove(until)
                self._changed.notify_all()

    def _is_met(self, until: Callable[[Status], bool]) -> bool:
        return self._ending is not None or (self._status is not None and until(self._status))

    def _run(self) -> None:
        while self._ending is None:
            self._advance()

    def _advance(self) -> None:
        flight = self._flight
        try:
            if tick := flight.loop.tick():
                self._status = Status.of(tick, flight.mission.control.rate)
            if flight.loop.outcome is not None:
                self._ending = flight.finish()
        except BaseException as error:  # raised again by the script's next call
            self._ending = error
        flight.operator.signals_released = self._ending is not None
        with self._changed:
            self._changed.notify_all()
