"""Flies jobs in processes on this machine."""

import os
import resource
from collections.abc import Generator, Iterable
from contextlib import suppress

import zmq

from cfswarm.analysis.campaign.job import WARM, Job, Run
from cfswarm.backends.workers import Worker, offer
from cfswarm.flight.first_run import uncompiled_stages

_FILES_PER_WORKER = 8  # open in this process, with room to spare


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def fly_locally(jobs: Iterable[Job], workers: int | None = None) -> Generator[Run, None, None]:
    """Runs in the order in which they finish. Closing the generator ends the processes."""
    waiting, workers = iter(jobs), workers or usable_cores()
    allowed = 1 if uncompiled_stages() else workers  # until the first has compiled for all
    flying: dict[Worker, Job] = {}
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = max(soft, _FILES_PER_WORKER * workers)
    with suppress(ValueError):  # the usual limit is too low for the largest machines
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    try:
        while True:
            while len(flying) < allowed and (job := next(waiting, None)):
                settings = {"job": job.model_dump_json(), "compiles": allowed < workers}
                flying[Worker(Job.__module__, settings)] = job
            if not flying:
                return
            zmq.select([worker.channel for worker in flying], [], [], timeout=0.1)
            for worker in list(flying):
                status, answer = worker.exit_status(), worker.receive(0.0)
                if answer == WARM:
                    allowed = workers
                elif answer is not None:
                    yield flying[worker].result(answer)
                    if job := next(waiting, None):
                        flying[worker] = job
                        offer(worker.channel, job.model_dump_json().encode())
                    else:
                        del flying[worker]
                        worker.close()
                elif status is not None:
                    cause = f"its worker process died with status {status}: {worker.last_words()}"
                    worker.close()
                    yield flying.pop(worker).failed(cause.removesuffix(": "))
    finally:
        for worker in flying:
            worker.close()
