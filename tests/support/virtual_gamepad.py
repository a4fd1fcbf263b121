"""The product's gamepad process, with one of SDL's virtual gamepads plugged in.

Each line on the named pipe in GAMEPAD_HAND works it: `plug`, `unplug`, `axis RIGHTY -1` or
`button BACK 1`. Everything from SDL's device layer upward is the real thing.
"""

import ctypes
import os
from pathlib import Path

from cfswarm.cli.teleop import sdl

_GAME_CONTROLLER, _AXES, _BUTTONS = 1, 6, 15


def _loaded_sdl():
    paths = (line.split()[-1] for line in Path("/proc/self/maps").read_text().splitlines())
    library = ctypes.CDLL(next(path for path in paths if "libSDL2-2" in path))
    library.SDL_JoystickOpen.restype = ctypes.c_void_p
    return library


class Worked(sdl.Reader):
    def __init__(self, pipe):
        super().__init__()
        self._pipe, self._sdl = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), _loaded_sdl()
        self.work("plug")

    def work(self, what, name="", value=0):
        if what == "plug":
            self._index = self._sdl.SDL_JoystickAttachVirtual(_GAME_CONTROLLER, _AXES, _BUTTONS, 0)
            self._stick = ctypes.c_void_p(self._sdl.SDL_JoystickOpen(self._index))
        elif what == "unplug":
            self._sdl.SDL_JoystickDetachVirtual(self._index)
        elif what == "axis":
            axis = getattr(sdl.pygame, f"CONTROLLER_AXIS_{name}")
            self._sdl.SDL_JoystickSetVirtualAxis(self._stick, axis, int(32767 * float(value)))
        else:
            button = getattr(sdl.pygame, f"CONTROLLER_BUTTON_{name}")
            self._sdl.SDL_JoystickSetVirtualButton(self._stick, button, int(value))

    def read(self):
        """One line for each reading, so that a press and its release are both seen."""
        line = b""
        try:
            while (byte := os.read(self._pipe, 1)) not in (b"", b"\n"):
                line += byte
        except BlockingIOError:
            pass
        if line:
            self.work(*line.decode().split())
        return super().read()


if __name__ == "__main__":
    sdl.serve(lambda: Worked(os.environ["GAMEPAD_HAND"]))
