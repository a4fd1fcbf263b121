"""A script's own controller, asked across processes, so that the flight never waits for long."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import zmq

from cfswarm.autopilot.stages import NominalController, SwarmState, ask
from cfswarm.backends.workers import drain, has_message, offer
from cfswarm.core.arrays import Floats
from cfswarm.core.ctrl_c import ctrl_c_deferred
from cfswarm.core.errors import StageError
from cfswarm.flight.loop import GIL_SLICE
from cfswarm.flight.script.wire import ControllerAnswer, decode
from cfswarm.flightlog.jsonform import dumps

_ANSWER_LIFE = 0.1  # s from the question
_LONGEST_WAIT = 0.01  # s
_LATE = "the controller does not answer in time: the navigation function flies until it does"


class RemoteController:
    """The station's end. Only one question is open at a time."""

    def __init__(self, socket: zmq.Socket) -> None:
        self.period = 0.01  # s between ticks, of which it waits half at most
        self.on_late: Callable[[str], None] = lambda message: None
        self._socket = socket
        self._asked_at: float | None = None
        self._answer, self._answer_until = ControllerAnswer(), -math.inf

    def __call__(self, state: SwarmState) -> Floats:
        self._listen(0.0)
        now = time.monotonic()
        if self._asked_at is None and offer(self._socket, dumps(state)):
            self._asked_at = now
            self._listen(min(self.period / 2, _LONGEST_WAIT))
        if self._answer.failure:
            raise StageError(self._answer.failure)
        if self._answer.acceleration is not None and now < self._answer_until:
            return self._answer.acceleration
        if self._asked_at is not None and now - self._asked_at > _ANSWER_LIFE / 2:
            self.on_late(_LATE)
        return state.default

    def _listen(self, wait: float) -> None:
        if self._asked_at is not None and has_message(self._socket, round(1000 * wait)):
            self._answer = decode(ControllerAnswer, self._socket.recv())
            self._answer_until, self._asked_at = self._asked_at + _ANSWER_LIFE, None


@contextmanager
def answering(socket: zmq.Socket, controller: NominalController) -> Iterator[None]:
    """The script's end, on a thread. It takes the socket, and in the end closes its context."""
    over, gil_slice = threading.Event(), sys.getswitchinterval()

    def answer(state: SwarmState) -> ControllerAnswer:
        try:
            return ControllerAnswer(ask(controller, state))
        except StageError as failure:
            return ControllerAnswer(failure=str(failure))

    def serve() -> None:
        while not over.is_set():
            for question in drain(socket, 1) if has_message(socket, 50) else ():
                offer(socket, dumps(answer(decode(SwarmState, question))))
        socket.context.destroy()

    thread = threading.Thread(target=serve, name="controller", daemon=True)
    with ctrl_c_deferred():
        thread.start()
    sys.setswitchinterval(GIL_SLICE)
    try:
        yield
    finally:
        sys.setswitchinterval(gil_slice)
        over.set()
        thread.join(1.0)  # the controller may hang
