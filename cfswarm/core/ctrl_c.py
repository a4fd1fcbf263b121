"""Keeps Ctrl-C from OSQP, which installs its own handler while it solves and swallows the press."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def ctrl_c_deferred() -> Iterator[None]:
    """A press waits until the block ends.

    Threads started in here hold it back for good, and so cannot receive it during a solve.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
