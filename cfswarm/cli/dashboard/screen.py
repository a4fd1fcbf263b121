"""The terminal dashboard of `fly` and `watch`.

Events scroll by, and a table is redrawn in place below them. A thread does all the writing, with
no lock that the caller needs, so a terminal that blocks holds up nothing else.
"""

import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Self

from rich.console import Console

from cfswarm.autopilot.records import Tick
from cfswarm.cli.dashboard.keys import Keys, reading_keys
from cfswarm.cli.dashboard.lines import (
    ALARMING,
    CALM,
    GUTTER,
    Line,
    Lines,
    Row,
    event_line,
    fit,
    one_line,
)
from cfswarm.core.events import Event, FlightCommand
from cfswarm.flight.operator.terminal import discard_dead_output
from cfswarm.mission.schema.mission import Mission

_REDRAW_PERIOD = 0.2  # s
_PROGRESS_PERIOD = 2.0  # s of flight between plain progress lines
_ROOM_FOR_EVENTS = 6  # lines that a long table leaves above itself
_COLOURS = ("{}", "\x1b[33m{}\x1b[0m", "\x1b[1;31m{}\x1b[0m")
_KEYS = "h pause  r resume  l land  s,y emergency stop  "
_CONFIRM = "Press y to CUT ALL MOTORS; the drones will fall. Any other key cancels."


class Dashboard:
    """`ctrl_c` says what Ctrl-C does in this program, and `caption` gives lines above the keys."""

    def __init__(
        self,
        mission: Mission,
        console: Console,
        submit: Callable[[FlightCommand], None],
        ctrl_c: str = "land, twice to stop",
        keys: Keys | None = None,
        caption: Callable[[], list[str]] = list,
    ) -> None:
        self._console, self._file = console, console.file
        self._lines, self._keys = Lines(mission), keys or Keys(submit)
        self._caption = caption
        self._footer = f"Ctrl-C {ctrl_c}"
        self._descriptor: int | None = None
        with suppress(AttributeError, OSError, ValueError):
            self._descriptor = self._file.fileno()
        self._on_terminal = self._descriptor is not None and os.isatty(self._descriptor)
        self._redraws = self._on_terminal and not console.is_dumb_terminal
        self._coloured = self._redraws and not console.no_color
        self._tick: Tick | None = None
        self._news: deque[Event | str] = deque(maxlen=2000)
        self._drawn = 0  # lines of the table that are on the screen
        self._reported = (-_PROGRESS_PERIOD, "")  # time and phase of the last progress line
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run, name="dashboard", daemon=True)
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            # Not when the output is piped, where a pager may be reading the same keyboard.
            if self._on_terminal and stack.enter_context(reading_keys(self._keys)):
                self._footer = _KEYS + self._footer
            self._thread.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._stack:
            self._done.set()
            self._thread.join(1.0)  # longer means a blocked terminal, which is left to itself
        discard_dead_output()

    def show(self, tick: Tick) -> None:
        self._news.extend(tick.outputs.events)
        self._tick = tick

    def notice(self, news: Event | str) -> None:
        self._news.append(news)

    def _run(self) -> None:
        last = False
        while not last:
            last = self._done.wait(_REDRAW_PERIOD)
            news = [self._news.popleft() for _ in range(len(self._news))]
            tick = self._tick
            self._lines.take([each for each in news if isinstance(each, Event)])
            lines = [event_line(n) if isinstance(n, Event) else (CALM, one_line(n)) for n in news]
            try:
                self._write((self._screen if self._redraws else self._plain)(tick, lines, last))
            except (OSError, ValueError):
                discard_dead_output()
                return

    def _plain(self, tick: Tick | None, news: list[Line], last: bool) -> str:
        lines = [text for _, text in news]
        if tick is not None:
            now, (then, phase) = tick.outputs.time, self._reported
            due = last or now - then >= _PROGRESS_PERIOD or tick.outputs.phase != phase
            if due and now > then:
                self._reported = (now, tick.outputs.phase)
                lines.append(self._lines.progress(tick))
        return "".join(f"{line}\n" for line in lines)

    def _screen(self, tick: Tick | None, news: list[Line], last: bool) -> str:
        assert self._descriptor is not None
        width, height = os.get_terminal_size(self._descriptor)
        width, height = width or 80, height or 24
        table: list[Row] = [[(CALM, "")]]
        below = [] if last else [(CALM, text) for text in self._caption()]
        if not last:
            below.append((ALARMING, _CONFIRM) if self._keys.confirming else (CALM, self._footer))
        if tick is not None:
            room = height - _ROOM_FOR_EVENTS - 2 - max(len(below), 1)
            table += self._lines.table(tick, room, width - 1)
        table += [[line] for line in below]
        # A line that wrapped or scrolled off would throw out the count of lines to go back up.
        table = [
            [(level, fit(text, width - 1)) for level, text in row]
            for row in table[-max(height - 1, 1) :]
        ]
        back = f"\r\x1b[{self._drawn}A" if self._drawn else ""
        self._drawn = len(table)
        body = "".join(f"{self._painted(row)}\x1b[K\n" for row in [[n] for n in news] + table)
        return f"{back}{body}\x1b[J"

    def _painted(self, row: Row) -> str:
        return GUTTER.join(_COLOURS[level * self._coloured].format(text) for level, text in row)

    def _write(self, text: str) -> None:
        if self._descriptor is None:
            self._file.write(text)
            return
        # Past Python's buffer, whose lock would block any other thread that prints.
        data = text.encode(self._console.encoding, "replace")
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:
                if self._done.wait(_REDRAW_PERIOD):
                    raise
