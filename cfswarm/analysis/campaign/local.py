"""Flies jobs in processes on this machine."""

import os
import selectors
import subprocess
import sys
from collections.abc import Generator, Iterable
from contextlib import suppress

from cfswarm.analysis.campaign.job import Job, Run

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Worker:
    """It ends when its input closes, so it does not outlive even a killed campaign."""

    def __init__(self, job: Job) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", Job.__module__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # out of reach of the terminal's Ctrl-C
            env=os.environ | _ONE_THREAD,
        )
        assert self._process.stdin is not None and self._process.stdout is not None
        self._jobs, self.results = self._process.stdin, self._process.stdout
        self.give(job)

    def give(self, job: Job) -> None:
        self.job = job
        with suppress(BrokenPipeError):  # its death shows when its results end
            self._jobs.write(job.model_dump_json().encode() + b"\n")
            self._jobs.flush()

    def read_line(self) -> bytes:
        """Unbuffered, since a line left in a buffer would never wake the selector."""
        line = b""
        while not line.endswith(b"\n") and (byte := os.read(self.results.fileno(), 1)):
            line += byte
        return line

    def end(self) -> int:
        self._process.kill()
        self.results.close()
        with suppress(BrokenPipeError):
            self._jobs.close()
        return self._process.wait()


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def fly_locally(jobs: Iterable[Job], workers: int | None = None) -> Generator[Run, None, None]:
    """Runs in the order in which they finish. Closing the generator ends the processes."""
    waiting = iter(jobs)
    allowed = 1  # until the first has compiled for all
    with selectors.DefaultSelector() as selector:
        try:
            while True:
                while len(selector.get_map()) < allowed and (job := next(waiting, None)):
                    worker = _Worker(job)
                    selector.register(worker.results, selectors.EVENT_READ, worker)
                if not selector.get_map():
                    return
                for key, _ in selector.select():
                    worker, line = key.data, key.data.read_line()
                    if line == b"\n":
                        allowed = workers or usable_cores()
                    elif not line.endswith(b"\n"):
                        selector.unregister(worker.results)
                        cause = f"its worker process died with status {worker.end()}"
                        yield Run(index=worker.job.index, outcome="error", cause=cause)
                    else:
                        yield Run.model_validate_json(line)
                        if job := next(waiting, None):
                            worker.give(job)
                        else:
                            selector.unregister(worker.results)
                            worker.end()
        finally:
            for key in selector.get_map().values():
                key.data.end()
