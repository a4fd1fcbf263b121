"""All the ways in which people command and watch a flight, behind calls that never block it."""

from collections import deque
from contextlib import ExitStack
from typing import Any, Self

from cfswarm.autopilot.records import Tick
from cfswarm.core.events import FlightCommand
from cfswarm.flight.operator.signals import signals_as_commands
from cfswarm.flight.remote import registry
from cfswarm.flight.remote.service import COMMANDS, Service
from cfswarm.flightlog.header import Header


class Operator:
    """Keep it open until the backend is closed, so that a signal cannot cut a landing short.

    `signals`: turn Ctrl-C and its kin into commands, when entered in the main thread.
    `serve`: answer `cfswarm watch`, `land` and the rest from this user's other terminals.
    `listen`: `HOST:PORT` on which to answer allowed keys too. Entering raises `InputError` if
    that cannot be done.
    """

    def __init__(
        self, header: Header, *, signals: bool = True, serve: bool = True, listen: str | None = None
    ) -> None:
        self._header, self._signals, self._serve, self._listen = header, signals, serve, listen
        # No lock: signal handlers submit too, and they interrupt the thread that would hold it.
        self._queue: deque[FlightCommand] = deque()
        self._service: Service | None = None
        self._stack = ExitStack()
        self.signals_released = False  # set once the flight is over and a script runs on
        self.flight_id: str | None = None  # None if other terminals cannot reach this flight
        self.remote_address: str | None = None  # for `--flight` on another machine
        self.notices: list[str] = []  # to show to the user before the flight

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self._signals:
                stack.enter_context(signals_as_commands(self.submit, lambda: self.signals_released))
            if self._serve or self._listen:
                self._open_service(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def submit(self, command: FlightCommand) -> None:
        """From any thread. An order that only repeats the one waiting before it is dropped."""
        if command.kind not in COMMANDS or tuple(self._queue)[-1:] != (command,):
            self._queue.append(command)

    def commands(self) -> tuple[FlightCommand, ...]:
        """Those submitted since the last call, in order."""
        return tuple(self._queue.popleft() for _ in range(len(self._queue)))

    def publish(self, tick: Tick) -> None:
        """Only keeps a reference: it is encoded when a watcher asks, and off the loop's thread."""
        if self._service:
            self._service.publish(tick)

    def finish(self, summary: dict[str, Any]) -> None:
        """Tells the watchers, and refuses commands from other terminals from now on."""
        if self._service:
            self._service.finish(summary)

    def _open_service(self, stack: ExitStack) -> None:
        service = Service(self._header, self.submit, lambda command: command in tuple(self._queue))
        # Entered first, so that the entry outlives the service's last word to the watchers.
        entry = stack.enter_context(ExitStack())
        stack.callback(service.close)
        if self._listen:
            self.remote_address = service.bind_remote(self._listen)
            self.notices.append(f"From another machine: --flight {self.remote_address}")
        if self._serve:
            flight_id, name = registry.new_id(), self._header.mission.name
            try:
                entry.enter_context(registry.registered(flight_id, name, self._header.simulated))
                service.bind_local(registry.endpoint(flight_id))
                self.flight_id = flight_id
            except OSError as error:
                entry.close()
                self.notices.append(f"Other terminals cannot watch or stop this flight: {error}")
        service.start()
        self._service = service
