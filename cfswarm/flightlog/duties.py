"""Who dropped out, why, and who took over, as every view of a flight tells it."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cfswarm.autopilot.records import Duty, StepOutput
from cfswarm.core.arrays import Ints, which
from cfswarm.core.events import Event

DUTIES = {int(duty): duty.name.lower() for duty in Duty}  # as programs are given them
ROUTINE = ("dropped_out", "took_over", "rejoined", "handled", "available")  # kinds of events
MAX_DROP_OUTS = 5000
_MOST_ROUTINE = 40  # events; more would bury the others
_WORDS: dict[int, str] = {Duty.SPARE: "spare", Duty.OUT: "dropped out", Duty.UNCHECKED: "unchecked"}
_TOLD_SINGLY = 4  # drop-outs with one cause; more are counted


def duty_of(outputs: StepOutput) -> Ints:
    """In a flight that is older than spares, every drone is on duty."""
    return np.zeros(len(outputs.mode), int) if outputs.duty is None else outputs.duty


def post_of(outputs: StepOutput) -> Ints:
    """Likewise, every drone flies its own orders."""
    return np.arange(len(outputs.mode)) if outputs.post is None else outputs.post


def name_of(post: int, names: Sequence[str]) -> str | None:
    return names[post] if 0 <= post < len(names) else None


def role(drone: int, duty: int, post: int, names: Sequence[str]) -> str:
    """In a word or two. Nothing for a drone that flies its own orders."""
    other = None if post == drone else name_of(post, names)
    return _WORDS.get(duty) or ("" if other is None else f"for {other}")


def buried_kinds(events: Iterable[Event]) -> tuple[str, ...]:
    """The kinds of events to leave out of a list, which are none unless there were many swaps."""
    many = sum(event.kind in ROUTINE for event in events) > _MOST_ROUTINE
    return (*ROUTINE, "landed") * many


@dataclass
class DropOut:
    time: float  # s
    drone: str
    why: str
    relief: str | None = None  # the drone that took over; itself, if it rejoined
    relieved_at: float | None = None  # s

    @property
    def sequel(self) -> str:
        if self.relief is None:
            return "nobody took over"
        return "it rejoined" if self.relief == self.drone else f"{self.relief} took over"

    def __str__(self) -> str:
        return f"{self.drone} at {self.time:.1f} s: {self.why}; {self.sequel}"


class DropOuts:
    def __init__(self, events: Iterable[Event] = ()) -> None:
        self.all: deque[DropOut] = deque(maxlen=MAX_DROP_OUTS)
        self.latest: dict[str, DropOut] = {}  # by drone
        self._unfilled: dict[str, list[DropOut]] = defaultdict(list)  # likewise
        self.take(events)

    def take(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.drone is None:
                continue
            if event.kind == "dropped_out":
                why = event.message.removeprefix("it drops out: ")
                self.all.append(left := DropOut(event.time, event.drone, why))
                self.latest[event.drone] = left
                self._unfilled[event.drone].append(left)
            elif event.kind in ("took_over", "rejoined"):
                named = event.message.removeprefix("it takes over from ")
                if unfilled := self._unfilled.get(named if named != event.message else event.drone):
                    left = unfilled.pop()
                    left.relief, left.relieved_at = event.drone, event.time

    def current(self, duty: Ints, names: Sequence[str]) -> list[DropOut]:
        """Of the drones that are still out, the newest first."""
        out = (self.latest.get(names[drone]) for drone in which(duty == Duty.OUT))
        return sorted(filter(None, out), key=lambda left: -left.time)

    def digest(self) -> Iterator[str]:
        """A few lines, however many there were. The rarest causes come first."""
        causes: dict[str, list[DropOut]] = defaultdict(list)
        for left in self.all:  # what follows a colon is a measurement
            causes[left.why.partition(": ")[0]].append(left)
        for cause, group in sorted(causes.items(), key=lambda pair: len(pair[1])):
            if len(group) <= _TOLD_SINGLY:
                yield from map(str, group)
                continue
            counts = Counter(left.drone for left in group)
            who = ", ".join(counts) if len(counts) <= 8 else f"{len(counts)} drones"
            filled = sum(left.relief is not None for left in group)
            yield f"{len(group)} times ({who}): {cause}; the place was filled {filled} times"
