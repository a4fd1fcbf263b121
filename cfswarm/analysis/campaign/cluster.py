"""Flies jobs on a Dask cluster."""

import logging
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING

from cfswarm.analysis.campaign.job import Job, Run, code_digest, fly_job
from cfswarm.core.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

CONNECT_TIME = 10.0  # s
WORKER_TIME = 60.0  # s for the cluster to have its first worker
_QUEUED = 1000  # jobs that the scheduler holds at once


def require_dask() -> None:
    try:
        import distributed  # noqa: F401
    except ImportError:
        cause = "--scheduler needs Dask, the `cluster` extra: pip install 'distributed>=2025.1'"
        raise InputError(cause) from None


def fly_on_cluster(jobs: Iterable[Job], address: str) -> Generator[Run, None, None]:
    """Runs in the order in which they finish. Closing the generator withdraws the rest."""
    require_dask()
    from distributed import KilledWorker, as_completed

    waiting, indices = iter(jobs), {}
    with _client_log_off(), _connect(address) as client:
        finished = as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for job in islice(waiting, count):
                future = client.submit(_fly_there, job.model_dump_json(), code_digest(), pure=False)
                indices[future.key] = job.index
                finished.add(future)

        submit(_QUEUED)
        for future in finished:
            index = indices.pop(future.key)
            try:
                run = Run.model_validate_json(future.result())
            except KilledWorker:
                run = Run(index=index, outcome="error", cause="every worker that took it died")
            except CancelledError:
                cause = "the cluster has gone away; the same command resumes"
                raise InputError(f"--scheduler {address}: {cause}") from None
            except Exception as error:  # a flight's own exceptions come back as runs
                raise InputError(f"--scheduler {address}: a worker cannot fly: {error}") from None
            yield run
            submit(1)


@contextmanager
def _client_log_off() -> Iterator[None]:
    """Dask logs a traceback for each try at reaching a lost scheduler."""
    logger = logging.getLogger("distributed.client")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def _connect(address: str) -> "Client":
    from distributed import Client
    from distributed.comm import get_address_host_port

    try:
        _, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        port = 0
    if not 0 < port < 2**16:
        raise InputError(f"--scheduler {address}: expected tcp://HOST:PORT")
    try:
        client = Client(address, timeout=CONNECT_TIME, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        cause = f"no Dask scheduler answers there ({error})"
        raise InputError(f"--scheduler {address}: {cause}") from None
    try:
        client.wait_for_workers(1, timeout=WORKER_TIME)
    except TimeoutError:
        client.close()
        cause = f"it has no workers; start some with `dask worker {address} --nthreads 1`"
        raise InputError(f"--scheduler {address}: {cause}") from None
    return client


def _fly_there(job: str, digest: str) -> str:
    if digest != code_digest():
        raise RuntimeError("its cfswarm differs from this one; install the same, and restart it")
    return fly_job(job)
