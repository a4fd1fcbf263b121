"""The 3D view in the browser: of a running flight, or of a log."""

import math
import time
from bisect import bisect_left, bisect_right
from collections import deque
from typing import TYPE_CHECKING, Any

from cfswarm.autopilot.records import Tick
from cfswarm.cli.view import panel
from cfswarm.cli.view.snapshot import Snapshot
from cfswarm.core.errors import InputError
from cfswarm.core.text import printable
from cfswarm.flightlog.story import Story
from cfswarm.flightlog.stream import LogReader
from cfswarm.flightlog.thinning import EvenSample
from cfswarm.mission.schema.mission import Mission

try:
    from cfswarm.cli.view import scene
except ModuleNotFoundError as error:
    if error.name != "viser":
        raise
    if not TYPE_CHECKING:
        scene = None

FRAME_RATE = 25  # Hz
# A long flight is played at fewer frames a second, so that memory stays bounded.
MAX_FRAMES = 20_000
MAX_DRONE_FRAMES = 300_000
_NO_MOMENT = "an event…"
SPEEDS = {f"{speed:g}x": speed for speed in (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 10.0)}


def require_viser() -> None:
    """Raise an `InputError` that says what to install, unless the view can run."""
    if scene is None:
        raise InputError(
            "the 3D view needs viser, which comes with cfswarm's `view` extra: "
            "pip install 'viser>=1.1'"
        )


class LiveView:
    """Serves the scene at `url` until it is closed. `show` may be called at any rate."""

    def __init__(self, mission: Mission) -> None:
        require_viser()
        self._scene = scene.Scene(mission)
        self.url = self._scene.url
        self._history: deque[Snapshot] = deque()
        self._story = Story()
        self._lined = -math.inf  # s at which the time line was drawn

    @property
    def has_browser(self) -> bool:
        return bool(self._scene.server.get_clients())

    def show(self, tick: Tick) -> None:
        history, outputs = self._history, tick.outputs
        self._story.add(outputs)
        if history and outputs.time < history[-1].time:
            history.clear()
        early = history and outputs.time - history[-1].time < 0.99 / FRAME_RATE
        if early and not outputs.events and outputs.outcome is None:
            return
        history.append(Snapshot.of(tick, history[-1] if history else None))
        while history[0].time < outputs.time - scene.TRAIL_TIME:
            history.popleft()
        self._scene.draw(list(history), self._story.events)
        if outputs.events or outputs.outcome or outputs.time >= self._lined + 1:
            self._lined = outputs.time
            self._scene.draw_time_line(self._story)

    def close(self) -> None:
        self._scene.server.flush()
        self._scene.close()


class Player:
    """Plays a log round and round, with a time line, a pause button and a choice of speeds."""

    def __init__(self, log: LogReader) -> None:
        require_viser()
        self._frames, story = _load(log)
        self._events = story.events
        self._times = [frame.time for frame in self._frames]
        self._scene = scene.Scene(log.header.mission)
        self.url = self._scene.url
        self._time = self._times[0]
        self._sought: float | None = None
        self._playing = True
        self._drawn = -1
        gui = self._scene.server.gui
        for notice in log.notices:
            self._scene.warn(notice.removeprefix(f"{log.path}: "))
        end = max(round(self._times[-1], 2), 0.01)
        self._slider: Any = gui.add_slider("Time (s)", 0.0, end, 0.01, 0.0, marks=(), order=-2.3)
        self._scene.draw_time_line(story)
        self._cursor = gui.add_html("", order=-2.4)
        self._moments = {printable(panel.told(e))[:80]: e.time for e in panel.moments(self._events)}
        self._moment: Any = gui.add_dropdown("Go to", [_NO_MOMENT, *self._moments], order=-2.25)
        self._moment.on_update(self._go_to)
        self._speed = gui.add_dropdown("Speed", list(SPEEDS), initial_value="1x", order=-2.2)
        self._button = gui.add_button("Pause", order=-2.1)
        self._slider.on_update(self._seek)
        self._button.on_click(self._toggle)
        self.advance(0.0)

    def run(self) -> None:
        """Until interrupted. Time stands still while no browser is open."""
        last = time.monotonic()
        while True:
            time.sleep(1 / FRAME_RATE)
            now = time.monotonic()
            self.advance(now - last if self._scene.server.get_clients() else 0.0)
            last = now

    def advance(self, wall_time: float) -> None:
        sought, self._sought = self._sought, None
        if sought is not None:
            self._time = sought
            self._slider.value = round(sought, 2)
        elif self._playing:
            at_end = self._time >= self._times[-1]
            later = self._time + wall_time * SPEEDS[self._speed.value]
            self._time = self._times[0] if at_end else min(later, self._times[-1])
            self._slider.value = round(self._time, 2)
        self._button.label = "Pause" if self._playing else "Play"
        end = max(bisect_right(self._times, self._time + 0.005), 1)  # half a step of the slider
        if end != self._drawn:
            self._drawn, now = end, self._times[end - 1]
            start = bisect_left(self._times, now - scene.TRAIL_TIME)
            past = bisect_right(self._events, now, key=lambda event: event.time)
            self._scene.draw(self._frames[start:end], self._events[:past])
            self._cursor.content = panel.cursor(now / max(self._times[-1], 0.01))

    def close(self) -> None:
        self._scene.close()

    # Coroutines run in order on viser's loop; plain functions would race on its thread pool.
    async def _seek(self, event: Any) -> None:
        if event.client is not None:  # from a browser, rather than from `advance`
            self._sought, self._playing = self._slider.value, False

    async def _go_to(self, _: Any) -> None:
        if (moment := self._moments.get(self._moment.value)) is not None:
            first = min(bisect_left(self._times, moment), len(self._times) - 1)  # to show it
            self._sought, self._playing = self._times[first], False
            self._moment.value = _NO_MOMENT

    async def _toggle(self, _: Any) -> None:
        self._playing = not self._playing


def _load(log: LogReader) -> tuple[list[Snapshot], Story]:
    mission = log.header.mission
    limit = min(MAX_FRAMES, MAX_DRONE_FRAMES // len(mission.drones))
    stride = max(round(mission.control.rate / (2 * FRAME_RATE)), 1)  # twice over, for slow motion
    frames: EvenSample[Snapshot] = EvenSample(limit, stride)
    story, snapshot = Story(), None
    for tick in log.ticks():
        frames.add(snapshot := Snapshot.of(tick, snapshot))
        story.add(tick.outputs)
    if not frames.items:
        raise log.nothing_to("play")
    story.add_summary(log.summary)
    return frames.items, story
