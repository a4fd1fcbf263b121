"""The station's side of the gamepad's process."""

import json
import threading
from collections.abc import Callable
from typing import Any

from cfswarm.backends.workers import Worker
from cfswarm.cli.teleop.pilot import Pilot, Sticks

_LONGEST_START = 20.0  # s
_UNPLUGGED = {"name": None, "sticks": Sticks(), "buttons": ()}


class Gamepad:
    def __init__(self, module: str = "cfswarm.cli.teleop.sdl", silence: float = 0.5) -> None:
        """Returns once it is known whether one is plugged in.

        After `silence` s without a reading, the gamepad counts as unplugged.
        """
        self._silence = silence
        self.name: str | None = None  # None while there is none
        self.sticks = Sticks()
        self._pilot: Pilot | None = None
        self._notice: Callable[[str], None] = lambda text: None
        self._process = Worker(module, {})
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
        self._process.kill()  # which ends the thread, and only then is the channel free to close
        self._thread.join()
        self._process.close()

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
            while self._process.exit_status() is None:
                if (reading := self._process.receive(self._silence)) is None:
                    self.take(_UNPLUGGED)
                else:
                    self.take(json.loads(reading))
                    self._started.set()
            if self._pilot is not None and (cause := self._process.last_words()):
                self._notice(f"The gamepad's process has died: {cause}")
        finally:
            self.take(_UNPLUGGED)
            self._started.set()
