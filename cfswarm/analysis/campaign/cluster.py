"""Flies jobs on a Dask cluster."""

import logging
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import islice
from typing import TYPE_CHECKING

from cfswarm.analysis.campaign.job import Job, Run, code_digest, fly_job
from cfswarm.core.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

CONNECT_TIME = 10.0  # s
WORKER_TIME = 60.0  # s for the cluster to have its first worker
_QUEUED = 1000  # jobs that the scheduler holds at once


def require_dask(option: str = "--scheduler") -> None:
    try:
        import distributed  # noqa: F401
    except ImportError:
        cause = f"{option} needs Dask, the `cluster` extra: pip install 'distributed>=2025.1'"
        raise InputError(cause) from None


def fly_on_cluster(
    jobs: Iterable[Job], scheduler: "str | Client", option: str = "--scheduler"
) -> Generator[Run, None, None]:
    """Runs in the order in which they finish. Closing the generator withdraws the rest."""
    require_dask(option)
    place = f"{option} {scheduler}" if isinstance(scheduler, str) else option
    with _client_log_off(), _connect(scheduler, place) as client:
        # Dask blames a worker's death on all the jobs that it held, so each gets a try alone.
        suspects = yield from _fly_some(client, jobs, place)
        for suspect in suspects:
            for job in (yield from _fly_some(client, [suspect], place)):
                yield job.failed("every worker that took it died")


def _fly_some(client: "Client", jobs: Iterable[Job], place: str) -> Generator[Run, None, list[Job]]:
    """Returns the jobs whose workers died."""
    from distributed import KilledWorker, as_completed

    waiting, flying, suspects = iter(jobs), {}, []
    finished = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for job in islice(waiting, count):
            future = client.submit(_fly_there, job.model_dump_json(), code_digest(), pure=False)
            flying[future] = job
            finished.add(future)

    try:
        submit(_QUEUED)
        for future in finished:
            job = flying.pop(future)
            try:
                run = job.result(future.result())
            except KilledWorker:
                suspects.append(job)
            except CancelledError:
                resumes = "" if job.measured else "; the same command resumes"
                raise InputError(f"{place}: the cluster has gone away{resumes}") from None
            except Exception as error:  # a flight's own exceptions come back as runs
                raise InputError(f"{place}: a worker cannot fly: {error}") from None
            else:
                yield run
            submit(1)
    finally:
        for future in flying:  # a user's own client stays open
            future.release()
    return suspects


@contextmanager
def _client_log_off() -> Iterator[None]:
    """Dask logs a traceback for each try at reaching a lost scheduler."""
    logger = logging.getLogger("distributed.client")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def _connect(address: "str | Client", place: str) -> "AbstractContextManager[Client]":
    from distributed import Client
    from distributed.comm import get_address_host_port

    if isinstance(address, Client):
        if address.status != "running":
            raise InputError(f"{place}: this Dask client is {address.status}")
        return nullcontext(address)
    if not isinstance(address, str):
        raise InputError(f"{place}: expected tcp://HOST:PORT or a Dask Client; got {address!r}")
    try:
        _, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        port = 0
    if not 0 < port < 2**16:
        raise InputError(f"{place}: expected tcp://HOST:PORT")
    try:
        client = Client(address, timeout=CONNECT_TIME, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        cause = f"no Dask scheduler answers there ({error})"
        raise InputError(f"{place}: {cause}") from None
    try:
        client.wait_for_workers(1, timeout=WORKER_TIME)
    except TimeoutError:
        client.close()
        cause = f"it has no workers; start some with `dask worker {address} --nthreads 1`"
        raise InputError(f"{place}: {cause}") from None
    return client


def _fly_there(job: str, digest: str) -> str:
    if digest != code_digest():
        raise RuntimeError("its cfswarm differs from this one; install the same, and restart it")
    return fly_job(job)
