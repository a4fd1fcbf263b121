"""The other end of `service`. It imports little, because `stop` has to start fast."""

import json
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import zmq

from cfswarm.core.errors import InputError
from cfswarm.flight.remote import keys, registry
from cfswarm.flight.remote.registry import VERSION, RunningFlight

PATIENCE = 3.0  # s to wait for a reply


class NoAnswer(Exception):
    """The flight was not reached, or did not accept the request."""


class Reply(NamedTuple):
    fields: dict[str, Any]
    payload: bytes


def choose_flight(
    flights: Sequence[RunningFlight], wanted: str | None, prefer_real: bool
) -> RunningFlight:
    """With `prefer_real`, simulations never stand between the operator and real drones."""
    if not flights:
        raise InputError("no flight is running for this user on this machine")
    chosen = [flight for flight in flights if wanted in (None, flight.id)]
    if len(chosen) > 1 and prefer_real:
        chosen = [flight for flight in flights if not flight.simulated]
    if len(chosen) == 1:
        return chosen[0]
    problem = f"there is no flight {wanted!r}" if wanted else "several flights are running"
    rows = "".join(f"\n  {describe(flight)}" for flight in flights)
    raise InputError(f"{problem}; choose one with --flight ID:{rows}")


def describe(flight: RunningFlight) -> str:
    kind = "simulated" if flight.simulated else "REAL"
    since = time.strftime("%H:%M:%S", time.localtime(flight.started))
    return f"{flight.id} ({flight.mission}, {kind}, process {flight.pid}, since {since})"


class Client:
    """A connection to one flight, for one thread. `flight` is an id, or `KEY@HOST:PORT`."""

    def __init__(self, flight: str | None, prefer_real: bool = False) -> None:
        self._id: str | None = None
        server_key = None
        if flight and "@" in flight:
            key, _, self.label = flight.partition("@")
            server_key = keys.parse_key(key)
            endpoint, own_keys = keys.parse_address(self.label), keys.own_keys()
            self.address = flight
        else:
            try:
                found = choose_flight(registry.running_flights(), flight, prefer_real)
            except OSError as error:
                raise InputError(f"cannot look for flights: {error}") from None
            self._id = self.address = found.id
            self.label, endpoint = describe(found), registry.endpoint(found.id)
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.linger = 0  # an unsent request must not keep the process from ending
        if server_key:
            self._socket.curve_serverkey = server_key
            self._socket.curve_publickey, self._socket.curve_secretkey = own_keys
        self._socket.connect(endpoint)

    def ask(self, request: str) -> Reply:
        """The reply to a command comes once the flight's loop has taken it."""
        self.send(request)
        reply = self.receive(PATIENCE)
        if reply is None:
            if self._id:
                hint = "It has ended, or its loop is not running"
            else:
                hint = "Check the address and its key, and that it allows yours (`cfswarm key`)"
            raise NoAnswer(f"flight {self.label} did not answer `{request}`. {hint}")
        if reply.fields["reply"] == "error":
            raise NoAnswer(f"flight {self.label} refused `{request}`: {reply.fields['error']}")
        return reply

    def send(self, request: str, **fields: Any) -> None:
        message = json.dumps({"version": VERSION, "request": request, **fields}).encode()
        if self._socket.poll(0, zmq.POLLOUT):
            self._socket.send(message, zmq.NOBLOCK)

    def receive(self, timeout: float) -> Reply | None:
        if not self._socket.poll(round(1000 * timeout)):
            return None
        try:
            head, payload = self._socket.recv_multipart()
            fields = json.loads(head)
            return Reply({**fields, "reply": fields["reply"]}, payload)
        except (ValueError, KeyError, TypeError):
            raise NoAnswer(f"flight {self.label} sent a malformed reply") from None

    def is_gone(self, silence: float) -> bool:
        """A local flight is known to be gone; a remote one is given up after a long silence."""
        if self._id is None:
            return silence > 3 * PATIENCE
        return all(flight.id != self._id for flight in registry.running_flights())

    def close(self) -> None:
        self._context.destroy(linger=0)
