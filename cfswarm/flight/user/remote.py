"""A user's code in real time: it runs on other threads, and the flight never waits for long.

Each part has a socket and a thread of its own, so that a slow learner holds no barrier up.
"""

import math
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import zmq

from cfswarm.autopilot.answers import Controller, ControllerAnswer, ask
from cfswarm.autopilot.records import CodeNames
from cfswarm.autopilot.swarm_state import Outlook, SwarmState
from cfswarm.backends.workers import drain, has_message, make_socket, offer
from cfswarm.control.safety.tangent_messages import TangentRequest, Tangents
from cfswarm.core.ctrl_c import ctrl_c_deferred
from cfswarm.flight.loop import GIL_SLICE
from cfswarm.flight.user.code import PART_OF, SERVICES, UserCode
from cfswarm.flightlog.jsonform import decode, dumps, from_frames, to_frames

Sockets = Mapping[str, zmq.Socket]  # by the field of `UserCode`

_ANSWER_LIFE = 0.1  # s from the question
_LONGEST_WAIT = 0.01  # s, on a tick
_PREFLIGHT_WAIT = 10.0  # s; a first call may import or compile


def parts_of(names: CodeNames) -> list[str]:
    return [part for part, name in names._asdict().items() if name]


@dataclass(frozen=True)
class Question:
    """A `SwarmState`. Its legs may be long, so they are sent only when they change."""

    names: tuple[str, ...]
    numbers: dict[str, Any]
    outlook: Outlook
    same_legs: bool


class RemoteCode:
    """The flight's end. `death` says why no answer can come any more, if that is so."""

    def __init__(
        self, names: CodeNames, sockets: Sockets, death: Callable[[], str] = lambda: ""
    ) -> None:
        self.names, self.period, self._sockets, self._death = names, 0.01, sockets, death
        self.controller: Controller | None = self._control if names.controller else None
        self._services = [part for part in sockets if part in SERVICES]
        self._asked_at: float | None = None  # only one question to the controller is open
        self._answer, self._answer_until = ControllerAnswer(), -math.inf
        self._legs: list[Any] = []

    def submit(self, requests: Iterable[Any]) -> None:
        for request in requests:
            _send(self._sockets[PART_OF[type(request)]], request)

    def collect(self) -> list[Any]:
        return [
            decode(SERVICES[part].answer, message)
            for part in self._services
            for message in drain(self._sockets[part])
        ]

    def wait_for(self, request: TangentRequest) -> Tangents:
        self.submit([request])
        give_up = time.monotonic() + _PREFLIGHT_WAIT
        while not has_message(self._sockets["barriers"], 100):
            if self._death() or time.monotonic() > give_up:
                silence = f"the barriers gave no answer in {_PREFLIGHT_WAIT:g} s"
                return Tangents(failure=self._death() or silence)
        return decode(Tangents, self._sockets["barriers"].recv())

    def _control(self, state: SwarmState) -> ControllerAnswer:
        self._listen(0.0)
        now, outlook = time.monotonic(), state._outlook
        if self._asked_at is None and outlook and not self._answer.failure:
            same = [*map(id, outlook.legs)] == [*map(id, self._legs)]
            told = replace(outlook, legs=[]) if same else outlook
            self._asked_at, self._legs = now, outlook.legs
            _send(self._sockets["controller"], Question(state.names, dict(state), told, same))
            self._listen(min(self.period / 2, _LONGEST_WAIT))
        late = self._asked_at is not None and now - self._asked_at > _ANSWER_LIFE / 2
        if late and (death := self._death()):
            return ControllerAnswer(failure=death)
        usable = self._answer.failure or now < self._answer_until
        return replace(self._answer if usable else ControllerAnswer(), late=late)

    def _listen(self, wait: float) -> None:
        socket = self._sockets["controller"]
        if self._asked_at is not None and has_message(socket, round(1000 * wait)):
            self._answer = decode(ControllerAnswer, socket.recv())
            self._answer_until, self._asked_at = self._asked_at + _ANSWER_LIFE, None


def _send(socket: zmq.Socket, record: Any) -> None:
    """A question that cannot be sent gets no answer, which the step minds."""
    with suppress(zmq.Again):
        socket.send_multipart(to_frames(record), zmq.NOBLOCK)


def _controlling(controller: Controller) -> Callable[[Question], ControllerAnswer]:
    legs: list[Any] = []

    def answer(question: Question) -> ControllerAnswer:
        nonlocal legs
        legs = legs if question.same_legs else question.outlook.legs
        outlook = replace(question.outlook, legs=legs)
        return ask(controller, SwarmState._of(question.names, question.numbers, outlook))

    return answer


def lone_sockets(names: CodeNames) -> dict[str, zmq.Socket]:
    """For `answering`. Each has its own context, which a part that hangs can keep."""
    return {part: make_socket(zmq.Context(), zmq.PAIR) for part in parts_of(names)}


@contextmanager
def answering(sockets: Sockets, code: UserCode) -> Iterator[None]:
    """The user's end. Each thread takes a socket, and in the end closes it with its context."""
    over, gil_slice = threading.Event(), sys.getswitchinterval()

    def serve(socket: zmq.Socket, kind: type, answer: Callable[[Any], Any]) -> None:
        while not over.is_set():
            if has_message(socket, 50):
                offer(socket, dumps(answer(from_frames(kind, socket.recv_multipart()))))
        socket.context.destroy()

    threads = []
    for part, socket in sockets.items():
        work: tuple[type, Callable[[Any], Any]]
        if code.controller is not None and part == "controller":
            work = Question, _controlling(code.controller)
        else:
            work = SERVICES[part].request, SERVICES[part].start(code)
        threads.append(threading.Thread(None, serve, part, (socket, *work), daemon=True))
    with ctrl_c_deferred():
        for thread in threads:
            thread.start()
    sys.setswitchinterval(GIL_SLICE if threads else gil_slice)
    try:
        yield
    finally:
        sys.setswitchinterval(gil_slice)
        over.set()
        for thread in threads:
            thread.join(1.0)  # the code may hang


@contextmanager
def on_threads(code: UserCode) -> Iterator[RemoteCode]:
    """For a real backend of the user's own, whose flight is in the user's process."""
    context, theirs = zmq.Context(), lone_sockets(code.names)
    ours = {part: make_socket(context, zmq.PAIR) for part in theirs}
    with tempfile.TemporaryDirectory(prefix="cfswarm-", dir="/tmp") as folder:
        for part, socket in theirs.items():
            socket.bind(f"ipc://{folder}/{part}")
            ours[part].connect(f"ipc://{folder}/{part}")
        try:
            with answering(theirs, code):
                yield RemoteCode(code.names, ours)
        finally:
            context.destroy()
