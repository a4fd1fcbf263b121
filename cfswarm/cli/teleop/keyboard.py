"""Steering with a terminal's keys, on top of the dashboard's own."""

import re
import time
from collections.abc import Callable

from cfswarm.cli.dashboard.keys import Keys
from cfswarm.cli.teleop.pilot import Button, Pilot, Sticks
from cfswarm.core.events import FlightCommand

# A terminal does not say when a key is let go, so a press counts until it should have repeated.
_FIRST_REPEAT, _REPEAT = 0.55, 0.15  # s
_KEY = re.compile(rb"\x1b(?:\[[0-9;]*|O)[@-~]|.", re.DOTALL)
_MOVES = {
    b"\x1b[A": Sticks(x=1),
    b"\x1b[B": Sticks(x=-1),
    b"\x1b[D": Sticks(y=1),
    b"\x1b[C": Sticks(y=-1),
    b"u": Sticks(z=1),
    b"d": Sticks(z=-1),
    b",": Sticks(turn=1),
    b".": Sticks(turn=-1),
    b" ": Sticks(),
}
_BUTTONS: dict[bytes, Button] = {b"\t": "next", b"\x1b[Z": "previous", b"a": "all", b"l": "land"}


class SteeringKeys(Keys):
    def __init__(
        self,
        pilot: Pilot,
        submit: Callable[[FlightCommand], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        super().__init__(submit)
        self._pilot, self._clock = pilot, clock
        self._pressed = (Sticks(), 0.0)  # and until when; one value, as another thread reads it

    @property
    def sticks(self) -> Sticks:
        sticks, until = self._pressed
        return sticks if self._clock() < until else Sticks()

    def press(self, typed: bytes) -> None:
        keys = [k.replace(b"\x1bO", b"\x1b[") if k[1:] else k.lower() for k in _KEY.findall(typed)]
        if len(set(keys)) > 2:  # pasted text
            self.cancel()
            return
        for key in keys:
            if key in _MOVES:
                lasts = _REPEAT if _MOVES[key] == self.sticks else _FIRST_REPEAT
                self._pressed = (_MOVES[key], self._clock() + lasts)
            elif key in _BUTTONS:
                self._pilot.press(_BUTTONS[key], f"key {key.decode()}")
            elif key.isdigit() and key != b"0":
                self._pilot.choose(int(key) - 1)
            else:
                super().press(key)
                continue
            self.cancel()
