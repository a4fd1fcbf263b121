"""The progress of many flights, on standard error."""

import shutil
import sys
import time
from datetime import timedelta

from cfswarm.core.text import printable

_WIDTH = 20  # characters of the bar
_PACED = 4  # flights that show the pace
_LINES = 10  # that a file or a pipe gets


class FlightsBar:
    """Redrawn with a carriage return alone, which is all that a notebook understands."""

    def __init__(self, total: int, noun: str, done: int = 0) -> None:
        self.done, self._total, self._noun = done, total, noun
        self._live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._started, self._shown, self._remark = time.monotonic(), "", ""
        self._first: tuple[int, float] | None = None  # the pace counts from here, after start-up

    def __enter__(self) -> "FlightsBar":
        self._draw()
        return self

    def __exit__(self, *exception: object) -> None:
        print("" if self._live else self._figures(), file=sys.stderr, flush=True)

    def advance(self, remark: str) -> None:
        self.done, self._remark = self.done + 1, remark
        self._first = self._first or (self.done, time.monotonic())
        self._draw()
        share, before = _LINES * self.done // self._total, _LINES * (self.done - 1) // self._total
        if not self._live and before < share < _LINES and self._total > _LINES:
            print(self._figures(), file=sys.stderr, flush=True)

    def say(self, text: str) -> None:
        """A line above the bar."""
        wiped = f"\r{' ' * len(self._shown)}\r" if self._live else ""
        print(wiped + printable(text), file=sys.stderr, flush=True)
        self._draw()

    def _figures(self) -> str:
        now = time.monotonic()
        parts = [f"{self.done}/{self._total} {self._noun}", self._remark]
        if self.done == self._total:
            parts.append(f"in {timedelta(seconds=round(now - self._started))}")
        elif self._first and (flown := self.done - self._first[0]) >= _PACED:
            left = (now - self._first[1]) / flown * (self._total - self.done)
            parts.append(f"{timedelta(seconds=round(left))} left")
        return ", ".join(filter(None, parts))

    def _draw(self) -> None:
        if self._live:
            bar = "#" * (_WIDTH * self.done // self._total)
            line = f"[{bar:<{_WIDTH}}] {self._figures()}".ljust(len(self._shown))
            self._shown = line[: shutil.get_terminal_size().columns - 1]
            print(f"\r{self._shown}", end="", file=sys.stderr, flush=True)
