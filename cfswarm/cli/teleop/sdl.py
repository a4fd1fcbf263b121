"""Reads a gamepad through SDL, in a process of its own: SDL can block as it looks for devices."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# No window, and the default handling of signals.
os.environ["SDL_VIDEODRIVER"] = "dummy"
os.environ["SDL_JOYSTICK_ALLOW_BACKGROUND_EVENTS"] = "1"
os.environ["SDL_NO_SIGNAL_HANDLERS"] = "1"

import pygame
from pygame._sdl2 import controller

from cfswarm.backends.workers import Parent

_PERIOD = 0.02  # s
_DEAD_ZONE = 0.15  # of a stick's travel
_BUTTONS = {
    pygame.CONTROLLER_BUTTON_RIGHTSHOULDER: "next",
    pygame.CONTROLLER_BUTTON_LEFTSHOULDER: "previous",
    pygame.CONTROLLER_BUTTON_Y: "all",
    pygame.CONTROLLER_BUTTON_START: "resume",
    pygame.CONTROLLER_BUTTON_BACK: "land",
    pygame.CONTROLLER_BUTTON_B: "stop",
}
# In the order of `Sticks`. SDL counts down and right as positive.
_AXES = (
    pygame.CONTROLLER_AXIS_RIGHTY,
    pygame.CONTROLLER_AXIS_RIGHTX,
    pygame.CONTROLLER_AXIS_LEFTY,
    pygame.CONTROLLER_AXIS_LEFTX,
)


class Reader:
    """Of the first gamepad that SDL knows the layout of, whenever it is plugged in."""

    def __init__(self) -> None:
        pygame.display.init()
        controller.init()
        self._pad: controller.Controller | None = None
        self._centred = False

    def read(self) -> dict[str, Any]:
        """The pad's `name`, or None; its `sticks`; and the `buttons` pressed since last time."""
        events = pygame.event.get()
        if self._pad is not None and not self._pad.attached():
            self._pad.quit()
            self._pad = None
        elif self._pad is None:
            known = filter(controller.is_controller, range(controller.get_count()))
            with suppress(StopIteration, pygame.error):
                self._pad, self._centred = controller.Controller(next(known)), False
                pygame.event.clear()  # its first state is no press
                events = []
        if self._pad is None:
            return {"name": None, "sticks": [0.0] * len(_AXES), "buttons": []}
        sticks = [_shaped(-self._pad.get_axis(axis) / 32767) for axis in _AXES]
        # A pad that is picked up by a stick must not send a drone off.
        self._centred = self._centred or not any(sticks)
        pressed = (each.button for each in events if each.type == pygame.CONTROLLERBUTTONDOWN)
        return {
            "name": self._pad.name or "gamepad",
            "sticks": [value * self._centred for value in sticks],
            "buttons": [_BUTTONS[button] for button in pressed if button in _BUTTONS],
        }


def _shaped(value: float) -> float:
    return math.copysign(min(max(abs(value) - _DEAD_ZONE, 0) / (1 - _DEAD_ZONE), 1), value)


def serve(make_reader: Callable[[], Reader] = Reader) -> None:
    channel, reader = Parent().attend(), make_reader()
    while True:
        channel.send_json(reader.read())
        time.sleep(_PERIOD)


if __name__ == "__main__":
    serve()
