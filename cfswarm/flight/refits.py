"""Runs the learner's fits off the tick."""

import os
import queue
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Protocol

from cfswarm.control.learning.learner import Refit, RefitRequest, fit


class Refitter(Protocol):
    problem: str | None

    def submit(self, requests: Sequence[RefitRequest]) -> None: ...

    def collect(self) -> tuple[Refit, ...]: ...

    def close(self) -> None: ...


class InlineRefitter:
    """For simulation: each fit takes effect a fixed number of ticks after it was asked for."""

    problem: str | None = None

    def __init__(self, ticks: int) -> None:
        self._ticks, self._now = ticks, 0
        self._due: dict[int, Sequence[RefitRequest]] = {}

    def submit(self, requests: Sequence[RefitRequest]) -> None:
        if requests:
            self._due[self._now + self._ticks] = requests

    def collect(self) -> tuple[Refit, ...]:
        self._now += 1
        return tuple(fit(request) for request in self._due.pop(self._now, ()))

    def close(self) -> None:
        self._due.clear()


class ProcessRefitter:
    """For real time: another process fits, since a fit would hold the loop's GIL.

    It ends when its input closes, so it does not outlive even a killed station.
    """

    def __init__(self) -> None:
        self.problem: str | None = None
        self._pipe, far_end = Pipe()  # carries bytes only, never pickles
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=far_end.fileno(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # out of reach of the terminal's Ctrl-C
        )
        far_end.close()
        self._requests: queue.SimpleQueue[RefitRequest | None] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[Refit] = queue.SimpleQueue()
        self.ready = threading.Event()  # its imports are done, or it has died
        self._thread = threading.Thread(target=self._relay, name="refits", daemon=True)
        self._thread.start()

    def submit(self, requests: Sequence[RefitRequest]) -> None:
        for request in requests:
            self._requests.put(request)

    def collect(self) -> tuple[Refit, ...]:
        """One a tick at most, or two with a backlog: adopting a fit copies its factor."""
        return tuple(self._results.get() for _ in range(min(self._results.qsize(), 2)))

    def close(self) -> None:
        self._requests.put(None)
        self._process.kill()
        self._process.wait()
        self._thread.join()

    def _relay(self) -> None:
        with self._pipe as pipe:
            try:
                pipe.recv_bytes()
                self.ready.set()
                while (request := self._requests.get()) is not None:
                    pipe.send_bytes(request.to_bytes())
                    self._results.put(Refit.from_bytes(pipe.recv_bytes()))
            except (OSError, EOFError):
                self.problem = "the refit process has died: the GPs keep their last fit"
        self.ready.set()


def _serve() -> None:
    from threadpoolctl import threadpool_limits

    pipe: Connection = Connection(sys.stdin.fileno())
    with threadpool_limits(limits=1), suppress(EOFError, ConnectionError):
        pipe.send_bytes(b"")
        os.nice(10)  # a late fit costs little, a late setpoint much
        while True:
            pipe.send_bytes(fit(RefitRequest.from_bytes(pipe.recv_bytes())).to_bytes())


if __name__ == "__main__":
    _serve()
