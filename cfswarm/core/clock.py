"""Dates another device's time stamps on our clock. Pure: arrival times are passed in.

A message can be late but never early. So of all the points (stamp, arrival), the lowest are the
messages that nothing held up, and the line under them turns a stamp into the time at which its
message would have come with the smallest delay seen. The line's slope is the other clock's rate,
which takes care of drift. It is an edge of the points' lower convex hull.
"""

import math
from collections import deque
from typing import NamedTuple

_MEMORY = 2.0  # s back to the part of the hull that gives the line
_SETTLING = 1.0  # s of messages before the line's slope is believed
_LATE = 0.02  # s behind the line
_JUMP = 0.015  # s ahead of the line: the clock was set forward, or a lasting delay has gone
_OVERTAKEN = 0.5  # s; the most by which a message is taken to come out of order
_MOST_OUT_OF_ORDER = 3  # in a row; more mean that the clock was set back


class _Point(NamedTuple):
    stamp: float  # since the first, unwrapped
    arrival: float


class SourceClock:
    """`unit` is the seconds in one unit of the stamps, or None for frame numbers at an unknown
    rate. Stamps start again from zero at `wrap`. If every message is late for `patience`
    seconds, the source is taken to have paused, and dating starts afresh. A `steady` clock keeps
    to its unit, so that a queue which slowly grows is not taken for drift.
    """

    def __init__(
        self,
        unit: float | None = 1.0,
        wrap: float | None = None,
        patience: float = 1.0,
        steady: bool = False,
    ):
        self._unit, self._wrap, self._patience, self._steady = unit, wrap, patience, steady
        self._hull: deque[_Point] = deque()
        self._newest = 0.0  # stamp, as it was given
        self._started = self._late_since = math.inf
        self._out_of_order = 0

    def date(self, stamp: float, arrival: float) -> float | None:
        """When this message would have arrived had nothing held it up: never after `arrival`.

        None while the stamps say nothing: they stand still, or their rate is not known yet.
        """
        if not self._hull:
            return self._restart(stamp, arrival)
        step = stamp - self._newest
        if self._wrap:
            step = (step + self._wrap / 2) % self._wrap - self._wrap / 2
        point = _Point(self._hull[-1].stamp + step, arrival)
        expected = self._on_line(point.stamp)
        delay = 0.0 if expected is None else arrival - expected
        if step <= 0:
            self._out_of_order += 1
            if self._out_of_order > _MOST_OUT_OF_ORDER or delay > _OVERTAKEN:
                return self._restart(stamp, arrival)
            return None if expected is None or len(self._hull) < 2 else min(expected, arrival)
        self._late_since = min(self._late_since, arrival) if delay > _LATE else math.inf
        if delay < -_JUMP or arrival - self._late_since > self._patience:
            return self._restart(stamp, arrival)
        self._newest, self._out_of_order = stamp, 0
        self._add(point)
        dated = self._on_line(point.stamp)
        return None if dated is None else min(dated, arrival)

    def _restart(self, stamp: float, arrival: float) -> float | None:
        stands_still = bool(self._hull) and stamp == self._newest
        self._hull = deque([_Point(0.0, arrival)])
        self._newest, self._started = stamp, arrival
        self._late_since, self._out_of_order = math.inf, 0
        return None if self._unit is None or stands_still else arrival

    def _add(self, point: _Point) -> None:
        hull = self._hull
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
        if self._settled():
            horizon = point.arrival - min(_MEMORY, (point.arrival - self._started) / 2)
            while len(hull) > 2 and hull[1].arrival < horizon:
                hull.popleft()

    def _settled(self) -> bool:
        return not self._steady and self._hull[-1].arrival - self._started >= _SETTLING

    def _on_line(self, stamp: float) -> float | None:
        if self._settled():
            first = self._hull[0]
            return first.arrival + (stamp - first.stamp) * _slope(first, self._hull[1])
        if (unit := self._unit) is None:
            return None
        return min(point.arrival + (stamp - point.stamp) * unit for point in self._hull)


class FrameClock:
    """Dates a stream's frames by their time stamps, or failing that by their numbers."""

    def __init__(self) -> None:
        self._stamps = SourceClock()
        # A server may stop counting while it sends nothing. Held frames catch up at once, so
        # numbers that stay behind for longer mean such a pause.
        self._numbers = SourceClock(unit=None, wrap=2**32, patience=0.05)

    def date(self, stamp: float | None, number: int | None, arrival: float) -> float | None:
        """A `PoseFrame.captured`, from the source's `stamp` in seconds or its frame `number`."""
        dated = None if stamp is None else self._stamps.date(stamp, arrival)
        if dated is None and number is not None:
            return self._numbers.date(number, arrival)
        return dated


def _slope(one: _Point, other: _Point) -> float:
    return (other.arrival - one.arrival) / (other.stamp - one.stamp)
