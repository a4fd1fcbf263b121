"""What happened in a flight, and when: its steps and events, bounded whatever its length."""

from collections import defaultdict
from typing import Any, NamedTuple

from cfswarm.autopilot.records import StepOutput
from cfswarm.core.events import Event
from cfswarm.flightlog.duties import ROUTINE, duty_of, post_of
from cfswarm.flightlog.jsonform import MALFORMED, build

MAX_EVENTS = 200  # of each level, so that chatter cannot crowd out a fault
MAX_ROUTINE = 10_000  # events of drop-outs and swaps, which are counted apart
MAX_SPANS = 4000
CRASH = "crashed"  # an event's kind
_BRIEF = 0.1  # s; a step that is over so soon had nothing to do


class Span(NamedTuple):
    start: float  # s
    end: float
    label: str


class Shift(NamedTuple):
    """From `start` until that drone's next one."""

    start: float  # s
    drone: int
    duty: int
    post: int


class Story:
    def __init__(self) -> None:
        self.end = 0.0  # s, the last tick
        self.left_out = 0  # events
        self.shifts: list[Shift] = []
        self._roles: list[tuple[int, int]] = []
        self._events: dict[str, list[Event]] = defaultdict(list)
        self._spans: list[Span] = []
        self._since, self._phase = 0.0, ""

    def add(self, outputs: StepOutput) -> None:
        self.end = outputs.time
        for event in outputs.events:
            self.left_out += not self._keep(event)
        if outputs.phase != self._phase or any(event.kind == "step" for event in outputs.events):
            if len(self._spans) < MAX_SPANS:
                self._spans += self._open_span()
            self._since, self._phase = outputs.time, outputs.phase
        roles = list(zip(duty_of(outputs).tolist(), post_of(outputs).tolist(), strict=False))
        if roles != self._roles and len(self.shifts) < MAX_ROUTINE:
            changed = (i for i, role in enumerate(roles) if [role] != self._roles[i : i + 1])
            self.shifts += [Shift(outputs.time, i, *roles[i]) for i in changed]
            self._roles = roles

    def add_summary(self, summary: dict[str, Any] | None) -> None:
        """It also has the events of the loop around the step."""
        seen, stored = set(self.events), (summary or {}).get("events")
        for item in stored if isinstance(stored, list) else ():
            try:
                event = build(Event, item)
            except MALFORMED:
                continue
            if event not in seen:
                self._keep(event)

    @property
    def events(self) -> list[Event]:
        events = (event for group in self._events.values() for event in group)
        return sorted(events, key=lambda event: event.time)

    @property
    def crashes(self) -> list[Event]:
        return [event for event in self.events if event.kind == CRASH]

    @property
    def steps(self) -> list[Span]:
        return self._spans + self._open_span()

    def _open_span(self) -> list[Span]:
        lasted = self.end - self._since >= _BRIEF
        return [Span(self._since, self.end, self._phase)] * lasted

    def _keep(self, event: Event) -> bool:
        routine = event.kind in ROUTINE
        apart = event.kind in (CRASH, "landed", "battery_low")  # long flights have many of these
        group = self._events["routine" if routine else event.kind if apart else event.level]
        if room := len(group) < (MAX_ROUTINE if routine else MAX_EVENTS):
            group.append(event)
        return room
