"""The dashboard's keys. They have their own thread, so they work while the screen is blocked."""

import os
import select
import sys
import termios
import threading
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from cfswarm.core.events import FlightCommand

_CONFIRM_WITHIN = 3.0  # s
_COMMANDS = {
    "h": FlightCommand("hold", "key h"),
    "r": FlightCommand("resume", "key r"),
    "l": FlightCommand("land", "key l"),
}


class Keys:
    """h, r and l act at once. The stop drops the drones, so it takes s and then y."""

    def __init__(self, submit: Callable[[FlightCommand], None]) -> None:
        self._submit = submit
        self._confirm_by = 0.0

    @property
    def confirming(self) -> bool:
        return time.monotonic() < self._confirm_by

    def cancel(self) -> None:
        self._confirm_by = 0.0

    def press(self, typed: bytes) -> None:
        visible = {byte for byte in typed if byte > ord(" ")}
        if b"\x1b" in typed or len(visible) > 2:  # an arrow key, or pasted text
            self.cancel()
            return
        for key in typed.decode("ascii", "replace").lower():
            if key == "y" and self.confirming:
                self._submit(FlightCommand("stop", "keys s, y"))
            elif key in _COMMANDS:
                self._submit(_COMMANDS[key])
            self._confirm_by = time.monotonic() + _CONFIRM_WITHIN if key == "s" else 0.0


@contextmanager
def reading_keys(keys: Keys) -> Iterator[bool]:
    """Yields whether there is a keyboard. Ctrl-S and Ctrl-Z are off meanwhile; Ctrl-C is not."""
    descriptor = _keyboard()
    if descriptor is None:
        yield False
        return
    saved = termios.tcgetattr(descriptor)
    mode = termios.tcgetattr(descriptor)
    mode[tty.IFLAG] &= ~termios.IXON
    # NOFLSH: otherwise Ctrl-C throws away output, and half a redraw with it.
    mode[tty.LFLAG] = mode[tty.LFLAG] & ~(termios.ICANON | termios.ECHO) | termios.NOFLSH
    mode[tty.CC][termios.VMIN], mode[tty.CC][termios.VTIME] = 0, 0
    mode[tty.CC][termios.VSUSP] = os.fpathconf(descriptor, "PC_VDISABLE")
    done = threading.Event()
    thread = threading.Thread(target=_read, args=(descriptor, keys, done), name="keys", daemon=True)
    try:
        # TCSANOW, because the other ways wait for output that may never drain.
        termios.tcsetattr(descriptor, termios.TCSANOW, mode)
        termios.tcflush(descriptor, termios.TCIFLUSH)  # what was typed ahead is no command
        thread.start()
        yield True
    finally:
        done.set()
        with suppress(termios.error):  # the terminal may be gone
            termios.tcsetattr(descriptor, termios.TCSANOW, saved)
        if thread.is_alive():
            thread.join(0.5)


def has_keyboard() -> bool:
    return _keyboard() is not None


def _keyboard() -> int | None:
    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError, ValueError):
        return None
    with suppress(OSError):
        if os.tcgetpgrp(descriptor) != os.getpgrp():  # a background job: the keys are the shell's
            return None
    return descriptor if os.isatty(descriptor) else None


def _read(descriptor: int, keys: Keys, done: threading.Event) -> None:
    with suppress(OSError):
        while not done.is_set():
            if select.select([descriptor], [], [], 0.1)[0] and not done.is_set():
                if typed := os.read(descriptor, 4096):
                    keys.press(typed)
                else:  # hung up, or another program took the key
                    done.wait(0.1)
