"""Keeps a closed terminal or pipe from turning the next `print` into an exception."""

import os
import select


def is_gone(descriptor: int) -> bool:
    """Whether this is a terminal that has hung up, or a pipe that nobody reads any more."""
    poller = select.poll()
    poller.register(descriptor, select.POLLOUT)
    return any(flags & (select.POLLHUP | select.POLLERR) for _, flags in poller.poll(0))


def discard_dead_output() -> None:
    for descriptor in (1, 2):
        if is_gone(descriptor):
            null = os.open(os.devnull, os.O_WRONLY)
            os.dup2(null, descriptor)
            os.close(null)
