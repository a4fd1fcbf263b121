"""Runs the learner's fits off the tick."""

import queue
import struct
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, Protocol

from cfswarm.control.learning.learner import Refit, RefitRequest, fit

_LENGTH = struct.Struct("<I")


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
    """For real time: another process fits, since scikit-learn would hold the loop's GIL.

    It ends when its input closes, so it does not outlive even a killed station.
    """

    def __init__(self) -> None:
        self.problem: str | None = None
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # out of reach of the terminal's Ctrl-C
        )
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
        to_worker, from_worker = self._process.stdin, self._process.stdout
        assert to_worker is not None and from_worker is not None
        with suppress(OSError), to_worker, from_worker:
            try:
                _receive(from_worker)
                self.ready.set()
                while (request := self._requests.get()) is not None:
                    _send(to_worker, request.to_bytes())
                    self._results.put(Refit.from_bytes(_receive(from_worker)))
            except (OSError, EOFError):
                self.problem = "the refit process has died: the GPs keep their last fit"
        self.ready.set()


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(_LENGTH.pack(len(message)) + message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    if len(head := pipe.read(_LENGTH.size)) == _LENGTH.size:
        (length,) = _LENGTH.unpack(head)
        if len(message := pipe.read(length)) == length:
            return message
    raise EOFError


def _serve() -> None:
    import os

    from threadpoolctl import threadpool_limits

    from cfswarm.control.learning import fit as gp_fit

    requests, results, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    with threadpool_limits(limits=1), suppress(EOFError, BrokenPipeError):
        _send(results, b"")
        os.nice(10)  # a late fit costs little, a late setpoint much
        while True:
            _send(results, gp_fit.fit(RefitRequest.from_bytes(_receive(requests))).to_bytes())


if __name__ == "__main__":
    _serve()
