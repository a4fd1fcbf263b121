"""Turns signals into operator commands, so that none ends or freezes a flight in the air."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import FrameType
from typing import Any

from cfswarm.core.events import FlightCommand
from cfswarm.flight.operator.terminal import discard_dead_output

# A wrapper such as make or `uv run` passes on a Ctrl-C that the terminal has already delivered.
SAME_PRESS = 0.1  # s


@contextmanager
def handling(handlers: Mapping[signal.Signals, Any]) -> Iterator[dict[signal.Signals, Any]]:
    """Yields the handlers that these replace for the length of the block."""
    previous = {n: signal.signal(n, handler) or signal.SIG_DFL for n, handler in handlers.items()}
    try:
        yield previous
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def signals_as_commands(
    submit: Callable[[FlightCommand], None], released: Callable[[], bool] = lambda: False
) -> Iterator[None]:
    """Does nothing outside the main thread, where Python cannot handle signals."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    first_press: float | None = None

    def pass_on(number: int) -> None:
        signal.signal(number, previous[signal.Signals(number)])
        signal.raise_signal(number)

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal first_press
        if released():
            pass_on(number)
        elif first_press is None:
            first_press = time.monotonic()
            submit(FlightCommand("land", "Ctrl-C"))
        elif time.monotonic() - first_press > SAME_PRESS:
            submit(FlightCommand("stop", "second Ctrl-C"))

    def terminate(number: int, frame: FrameType | None) -> None:
        if released():
            pass_on(number)
        submit(FlightCommand("land", signal.Signals(number).name))
        discard_dead_output()

    handlers = {
        signal.SIGINT: interrupt,
        signal.SIGTERM: terminate,
        signal.SIGHUP: terminate,
        signal.SIGQUIT: terminate,
        # Ctrl-Z, and touching the terminal from the background, would suspend the process.
        signal.SIGTSTP: signal.SIG_IGN,
        signal.SIGTTIN: signal.SIG_IGN,
        signal.SIGTTOU: signal.SIG_IGN,
    }
    with handling(handlers) as previous:
        try:
            yield
        finally:
            discard_dead_output()
