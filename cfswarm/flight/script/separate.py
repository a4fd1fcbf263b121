"""A flight in a process of its own, which nothing that the script does can hold up."""

import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from typing import Self

import zmq

from cfswarm.backends.workers import Child, drain, has_message, make_socket, offer
from cfswarm.core.errors import InputError
from cfswarm.core.events import Event, FlightCommand
from cfswarm.flight.operator.signals import signals_as_commands
from cfswarm.flight.run import Options
from cfswarm.flight.script.status import News, Status
from cfswarm.flight.script.wire import Report
from cfswarm.flight.summary import Summary
from cfswarm.flight.user.code import UserCode
from cfswarm.flight.user.remote import answering, lone_sockets
from cfswarm.flightlog.jsonform import decode, dumps
from cfswarm.mission.planning.room import tracked_with
from cfswarm.mission.schema.mission import Mission

_LOOK_MS = 20  # between looks at the reports, while no status comes
_logger = logging.getLogger("cfswarm")


class SeparateStation:
    """It needs no thread: whoever asks for the status reads the newest from the socket."""

    simulated = False

    def __init__(self, mission: Mission, options: Options) -> None:
        """`options.backend` is a name."""
        self.mission, self._options, self.news = mission, options, News()
        self._stack = ExitStack()
        self._sending = threading.RLock()  # a signal's handler sends too
        self._receiving = threading.Lock()
        self._status: Status | None = None
        self._ending: Summary | BaseException | None = None
        self._open = False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._start(stack)
            self.wait(lambda status: True)
            self._worker.remove_directory()
            if isinstance(self._ending, BaseException):
                raise self._ending
            owner = os.getpid()  # a forked child is no operator

            def released() -> bool:
                return os.getpid() != owner or self.ending() is not None

            stack.enter_context(signals_as_commands(self.submit, released))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def submit(self, command: FlightCommand) -> None:
        with self._sending:
            if self._open:
                offer(self._orders, dumps(command))

    def status(self) -> Status | None:
        self._look()
        return self._status

    def ending(self) -> Summary | BaseException | None:
        self._look()
        return self._ending

    def wait(self, until: Callable[[Status], bool]) -> None:
        def over() -> bool:
            return self._ending is not None or (self._status is not None and until(self._status))

        self._look()
        while self._open and not over():
            if not self._look(_LOOK_MS):
                time.sleep(0.001)  # another thread is at the socket

    def _start(self, stack: ExitStack) -> None:
        options, context = self._options, zmq.Context()
        stack.callback(context.destroy)
        self._orders = make_socket(context, zmq.PUSH)
        self._statuses = make_socket(context, zmq.PULL, conflate=1)
        self._reports = make_socket(context, zmq.PULL)
        sockets = {"orders": self._orders, "status": self._statuses, "reports": self._reports}
        code = options.code
        assert isinstance(code, UserCode)
        own = lone_sockets(code.names)
        settings = {
            "mission": self.mission.model_dump(mode="json"),
            "backend": options.backend,
            "seed": int(options.seed),
            "log": options.log if isinstance(options.log, bool) else str(options.log),
            "code": code.names._asdict(),
        }
        self._worker = Child("cfswarm.flight.script.process", settings, sockets | own)
        self._open = True
        stack.callback(self._close)
        stack.enter_context(answering(own, code))

    def _close(self) -> None:
        """If the wait is interrupted, the station lands alone."""
        with self._sending, self._receiving:
            self._open = False
        self._worker.hang_up()
        while self._worker.exit_status(wait=1.0) is None:
            pass
        self._worker.kill()

    def _look(self, wait_ms: int = 0) -> bool:
        """False if another thread is looking, and so keeps the status fresh."""
        if not self._receiving.acquire(blocking=False):
            return False
        try:
            if self._open and self._ending is None:
                self._receive(wait_ms)
        finally:
            self._receiving.release()
        return True

    def _receive(self, wait_ms: int) -> None:
        died = self._worker.exit_status() is not None
        if has_message(self._statuses, wait_ms):
            self._status = decode(Status, self._statuses.recv())
        for report in (decode(Report, message) for message in drain(self._reports)):
            if report.errors is not None:
                self.mission = tracked_with(self.mission, report.errors)
            elif report.news is not None:
                self.news.add(report.news)
            elif report.warning is not None:
                _logger.warning("%s", report.warning)
            elif report.summary is not None:
                self._ending = Summary(**report.summary)
            elif report.bad_input is not None:
                self._ending = InputError(report.bad_input)
            else:
                self._ending = RuntimeError(f"the station failed:\n{report.crash}")
        if died and self._ending is None:
            self._ending = self._death()

    def _death(self) -> Summary | BaseException:
        if self._status is None:
            return RuntimeError(f"the station did not start: {self._worker.last_words()}")
        message = "the station's process has died: descending blind"
        event = Event(self._status.time, "station_crash", message, None, "fault")
        return Summary("aborted", events=[asdict(event)])
