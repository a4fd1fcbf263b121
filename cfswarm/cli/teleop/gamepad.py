"""The station's side of the gamepad's process."""

import json
import os
import select
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from typing import Any

from cfswarm.cli.teleop.pilot import Pilot, Sticks

COMMAND = (sys.executable, "-P", "-m", "cfswarm.cli.teleop.sdl")
_LONGEST_START = 20.0  # s
_UNPLUGGED = {"name": None, "sticks": Sticks(), "buttons": ()}


def is_installed() -> bool:
    return find_spec("pygame") is not None


class Gamepad:
    def __init__(self, command: Sequence[str] = COMMAND, silence: float = 0.5) -> None:
        """Returns once it is known whether one is plugged in.

        After `silence` s without a reading, the gamepad counts as unplugged.
        """
        self._silence = silence
        self.name: str | None = None  # None while there is none
        self.sticks = Sticks()
        self._pilot: Pilot | None = None
        self._notice: Callable[[str], None] = lambda text: None
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # it would scribble over the dashboard
            start_new_session=True,  # after Ctrl-C, its stop button must still work
        )
        self._started = threading.Event()
        self._thread = threading.Thread(target=self._run, name="gamepad", daemon=True)
        self._thread.start()
        self._started.wait(_LONGEST_START)

    def attach(self, pilot: Pilot, notice: Callable[[str], None]) -> None:
        """Buttons do nothing before this."""
        self._pilot, self._notice = pilot, notice
        pilot.devices.append(self)

    def close(self) -> None:
        self._pilot = None
        self._process.kill()
        self._process.wait()
        self._thread.join()

    def take(self, reading: dict[str, Any]) -> None:
        was, self.name, self.sticks = self.name, reading["name"], Sticks(*reading["sticks"])
        if (pilot := self._pilot) is None:
            return
        if was is not None and self.name is None:
            pilot.hold("the gamepad's unplugging")
            self._notice("The gamepad is gone. Plug it in and press Start, or press r, to go on.")
        for button in reading["buttons"]:
            pilot.press(button, "the gamepad")

    def _run(self) -> None:
        try:
            for reading in self._readings():
                self.take(reading)
                self._started.set()
        finally:
            self.take(_UNPLUGGED)
            self._started.set()

    def _readings(self) -> Iterator[dict[str, Any]]:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            rest = b""
            while True:
                if not select.select([pipe], [], [], self._silence)[0]:
                    self.take(_UNPLUGGED)
                elif data := os.read(pipe.fileno(), 65536):
                    *lines, rest = (rest + data).split(b"\n")
                    yield from map(json.loads, lines)
                else:
                    return
