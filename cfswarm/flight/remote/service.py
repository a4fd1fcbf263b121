"""The flight's end of `watch`, `hold`, `resume`, `land` and `stop`: one thread, one poll loop.

A request is one JSON frame: `{"version": 1, "request": NAME}`. A reply is a JSON frame and a
payload frame. Watchers ask for each picture, so one that stalls costs the flight nothing.
"""

import json
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import zmq

from cfswarm.autopilot.records import Tick
from cfswarm.core.errors import InputError
from cfswarm.core.events import Event, FlightCommand
from cfswarm.flight.remote import keys
from cfswarm.flight.remote.registry import VERSION
from cfswarm.flightlog.codec import encode_header, encode_tick
from cfswarm.flightlog.header import Header
from cfswarm.flightlog.jsonform import plain

COMMANDS = ("hold", "resume", "land", "stop")
_LARGEST_REQUEST = 1024  # bytes; ZeroMQ drops a peer that sends more
_REST = 0.002  # s after each request, which caps the share of the GIL that a flood can take
_PICTURE_PERIOD = 0.04  # s; however many watch, a tick is encoded no more often
_MOST_PEERS = 64  # remembered at once
_EVENTS_A_REPLY = 200  # more would take the GIL for too long

Peer = tuple[zmq.Socket, bytes]


class Service:
    """Bind it, then `start` it. The loop calls only `publish`."""

    def __init__(
        self,
        header: Header,
        submit: Callable[[FlightCommand], None],
        is_waiting: Callable[[FlightCommand], bool],
    ) -> None:
        self._header = encode_header(header)
        self._submit, self._is_waiting = submit, is_waiting
        self._context = zmq.Context()
        self._sources: dict[zmq.Socket, str] = {}
        self._zap: zmq.Socket | None = None
        self._allowed: list[bytes] = []
        self._tick: Tick | None = None
        self._picture, self._picture_time = b"", 0.0
        self._events: list[Event] = []  # numbered from 1
        self._watchers: dict[Peer, int] = {}  # the last event that each has seen
        self._unanswered: deque[tuple[Peer, FlightCommand]] = deque(maxlen=_MOST_PEERS)
        self._ending: dict[str, Any] = {}
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name="operator", daemon=True)

    def bind_local(self, endpoint: str) -> None:
        socket = self._router()
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            socket.close()
            raise OSError(str(error)) from None
        self._sources[socket] = "another terminal"

    def bind_remote(self, address: str) -> str:
        """Returns what a client gives to `--flight`."""
        endpoint = keys.parse_address(address)
        self._allowed = keys.allowed_keys()
        if not self._allowed:
            raise InputError(
                "no key may command this flight remotely: run `cfswarm key` on the other machine, "
                "then `cfswarm key --allow KEY` here"
            )
        own_keys = keys.own_keys()
        self._zap = self._context.socket(zmq.REP)
        self._zap.bind("inproc://zeromq.zap.01")  # where ZeroMQ asks whether to admit a peer
        socket = self._router()
        socket.zap_domain = b"cfswarm"
        socket.handshake_ivl = 3000  # ms for which a peer without a key can hold a connection
        socket.curve_secretkey, socket.curve_server = own_keys.secret, True
        self._sources[socket] = "a remote operator"
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}; "
                "give a free port and a numeric address of this machine"
            ) from None
        bound = socket.getsockopt_string(zmq.LAST_ENDPOINT).removeprefix("tcp://")
        return f"{own_keys.public.hex()}@{bound}"

    def start(self) -> None:
        self._thread.start()

    def publish(self, tick: Tick) -> None:
        self._events += tick.outputs.events
        self._tick = tick

    def finish(self, summary: dict[str, Any] | None) -> None:
        self._ending = {"ended": True, "summary": plain(summary)}

    def close(self) -> None:
        """Has a last word for each watcher. Without a summary, the flight broke off."""
        self._closing = True
        if self._thread.is_alive():
            self._thread.join()
        if not self._ending:
            self.finish(None)
        self._acknowledge()
        for peer, seen in self._watchers.items():
            self._send_picture(peer, seen)
        self._context.destroy(linger=200)

    def _router(self) -> zmq.Socket:
        socket = self._context.socket(zmq.ROUTER)
        socket.maxmsgsize = _LARGEST_REQUEST
        socket.rcvhwm = socket.sndhwm = 8  # per peer; past it a ROUTER drops, and never blocks
        return socket

    def _serve(self) -> None:
        poller = zmq.Poller()
        for socket in filter(None, (*self._sources, self._zap)):
            poller.register(socket, zmq.POLLIN)
        while not self._closing:
            for socket, _ in poller.poll(5 if self._unanswered else 50):
                if socket is self._zap:
                    self._admit(socket)
                else:
                    self._receive(socket)
                time.sleep(_REST)
            self._acknowledge()

    def _admit(self, zap: zmq.Socket) -> None:
        """ZeroMQ RFC 27: the frames end with the mechanism and the peer's public key."""
        version, request_id, *_, mechanism, key = zap.recv_multipart()
        status = b"200" if mechanism == b"CURVE" and key in self._allowed else b"400"
        zap.send_multipart([version, request_id, status, b"", b"", b""])

    def _receive(self, socket: zmq.Socket) -> None:
        peer, message = (socket, socket.recv()), socket.recv()
        while socket.getsockopt(zmq.RCVMORE):
            socket.recv()
            message = b""
        try:
            request = json.loads(message)
            version, name, seen = request["version"], request["request"], request.get("seen", 0)
        except (ValueError, KeyError, TypeError, RecursionError):
            self._reply(peer, {"reply": "error", "error": "malformed request"})
            return
        if version != VERSION:
            self._reply(peer, {"reply": "error", "error": f"this flight speaks version {VERSION}"})
        elif name in COMMANDS:
            command = FlightCommand(name, self._sources[socket])
            self._submit(command)
            self._unanswered.append((peer, command))
        elif name == "header":
            self._remember(peer, 0)
            self._reply(peer, {"reply": "header"}, self._header)
        elif name == "picture" and isinstance(seen, int):
            if not request.get("every_event"):  # a person wants the latest news
                seen = max(seen, len(self._events) - _EVENTS_A_REPLY)
            self._remember(peer, seen := max(seen, 0))
            self._send_picture(peer, seen)
        else:
            self._reply(peer, {"reply": "error", "error": "unknown request"})

    def _acknowledge(self) -> None:
        """Only once the loop has taken a command, so that a hung loop never seems to obey."""
        while self._unanswered and not self._is_waiting(self._unanswered[0][1]):
            peer, command = self._unanswered.popleft()
            self._reply(peer, {"reply": "taken", "command": command.kind})
        while self._ending and self._unanswered:
            peer, _ = self._unanswered.popleft()
            self._reply(peer, {"reply": "error", "error": "the flight has already ended"})

    def _remember(self, peer: Peer, seen: int) -> None:
        self._watchers.pop(peer, None)
        self._watchers[peer] = seen
        if len(self._watchers) > _MOST_PEERS:
            del self._watchers[next(iter(self._watchers))]

    def _send_picture(self, peer: Peer, seen: int) -> None:
        now, ending = time.monotonic(), self._ending
        if self._tick is not None and (ending or now - self._picture_time >= _PICTURE_PERIOD):
            try:
                self._picture, self._picture_time = encode_tick(self._tick), now
            except Exception as error:  # this thread has to live on, for `land` and `stop`
                self._reply(peer, {"reply": "error", "error": f"no picture: {error!r}"})
                return
        unseen = self._events[seen : None if ending else seen + _EVENTS_A_REPLY]
        events = list(enumerate(map(vars, unseen), seen + 1))
        self._reply(peer, {"reply": "picture", "events": events, **ending}, self._picture)

    def _reply(self, peer: Peer, fields: dict[str, Any], payload: bytes = b"") -> None:
        socket, identity = peer
        head = json.dumps({"version": VERSION, **fields}, default=str).encode()
        with suppress(zmq.ZMQError):
            socket.send_multipart([identity, head, payload], zmq.NOBLOCK)
