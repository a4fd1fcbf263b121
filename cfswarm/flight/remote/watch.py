"""Follows a running flight from another process."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from cfswarm.autopilot.records import Tick
from cfswarm.core.events import Event, FlightCommand
from cfswarm.flight.remote.client import PATIENCE, Client, NoAnswer, Reply
from cfswarm.flightlog.codec import decode_header, decode_tick
from cfswarm.flightlog.header import Header

_PERIOD = 0.05  # s between pictures


class Watch:
    """With `every_event`, none is left out, however late it joins or slowly it is read."""

    def __init__(self, client: Client, period: float = _PERIOD, every_event: bool = False) -> None:
        self._client, self._period, self._every_event = client, period, every_event
        self._commands: deque[str] = deque()
        self._seen = 0
        self.summary: dict[str, Any] | None = None  # once the flight has ended in good order
        try:
            self.header: Header = decode_header(client.ask("header").payload)
        except ValueError as error:
            raise NoAnswer(f"cannot watch flight {client.label}: {error}") from None

    def submit(self, command: FlightCommand) -> None:
        """From any thread. The flight's own events show that it was obeyed."""
        self._commands.append(command.kind)

    def ticks(self, notice: Callable[[str], None]) -> Iterator[Tick]:
        """The newest tick, again and again, each with all the events since the one before."""
        heard = advanced = time.monotonic()
        asked, index = 0.0, -1
        while True:
            while self._commands:
                self._client.send(self._commands.popleft())
            now = time.monotonic()
            # One request at a time, but a reply can be lost with a network connection.
            if now - asked >= (self._period if heard >= asked else 1.0):
                self._client.send("picture", seen=self._seen, every_event=self._every_event)
                asked = now
            if index >= 0 and now - advanced > PATIENCE:
                notice("The flight sends nothing new: what is shown is out of date.")
                advanced = math.inf
            reply = self._client.receive(_PERIOD / 2)
            if reply is None:
                if now - heard > 1.0 and self._client.is_gone(now - heard):
                    return
                continue
            heard = time.monotonic()
            if reply.fields["reply"] == "error":
                notice(f"The flight refused: {reply.fields.get('error')}.")
            elif reply.fields["reply"] == "picture":
                if reply.payload:
                    tick = self._tick(reply)
                    if tick.index != index:
                        index, advanced = tick.index, math.inf if tick.outputs.outcome else heard
                    yield tick
                if reply.fields.get("ended"):
                    self.summary = reply.fields.get("summary")
                    return

    def _tick(self, reply: Reply) -> Tick:
        try:
            tick = decode_tick(reply.payload)
            fresh = [(n, Event(**event)) for n, event in reply.fields["events"] if n > self._seen]
        except (ValueError, KeyError, TypeError) as error:
            raise NoAnswer(f"cannot watch flight {self._client.label}: {error}") from None
        self._seen = max((number for number, _ in fresh), default=self._seen)
        tick.outputs.events = tuple(event for _, event in fresh)
        return tick
