"""Gives every frame its capture time, and hands the frames on in that order.

A frame whose source gave no date is dated by the stream's steady rate. After a gap, the frames
were either lost or held back. Held ones come in a bunch, of which only the last is fresh, so the
first frame after a gap waits until it is known whether more follow at once.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from cfswarm.core.observation import Observation, PoseFrame

_SHORTEST_GAP = 0.03  # s; a hold that is shorter does no harm
_OUTAGE = 0.5  # s; a gap that says nothing about the rate
_INTERVALS = 256  # between arrivals, from which the period is taken
_FEWEST_INTERVALS = 16


class FrameDating:
    def __init__(self) -> None:
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)
        self._arrival = -math.inf  # of the newest frame
        self._captured = -math.inf  # of the newest that was handed on
        self._bunch: list[PoseFrame] = []  # the frames since a gap, not yet dated
        self._period = math.inf  # as it was at that gap

    def update(self, seen: Observation) -> Observation:
        """`seen` with the frames that are ready, all dated. An overtaken one is dropped."""
        ready: list[PoseFrame] = []
        for frame in seen.frames:
            if frame.reporter is not None:  # a stream of its own, which is dated and in order
                ready.append(frame)
                continue
            interval, self._arrival = frame.time - self._arrival, frame.time
            if self._bunch and (frame.captured is not None or interval >= self._period / 2):
                self._release(ready)
            if frame.captured is not None:
                self._hand_on(frame, ready)
            elif self._bunch or self._is_gap(interval):
                self._bunch.append(frame)
            else:
                self._hand_on(replace(frame, captured=frame.time), ready)
            if interval < _OUTAGE:
                self._intervals.append(interval)
        if self._bunch and (self._behind() < 1 or seen.time - self._arrival >= self._period / 2):
            self._release(ready)
        return replace(seen, frames=ready)

    def _is_gap(self, interval: float) -> bool:
        if interval < _SHORTEST_GAP or len(self._intervals) < _FEWEST_INTERVALS:
            return False
        intervals = np.array(self._intervals)
        mean = float(intervals.mean())
        steady = intervals[np.abs(intervals - mean) < mean / 2]
        self._period = float(steady.mean()) if 2 * len(steady) > len(intervals) else mean
        return interval > 2.5 * self._period > 0

    def _behind(self) -> float:
        """Periods from where the count puts the bunch's last frame to when that arrived."""
        return (self._bunch[-1].time - self._captured) / self._period - len(self._bunch)

    def _release(self, ready: list[PoseFrame]) -> None:
        behind, count, before = self._behind(), len(self._bunch), self._captured
        end, spacing = self._bunch[-1].time, self._period
        if behind < 0:  # more frames than the gap has room for at this rate
            spacing = (end - before) / count
        elif behind < 1.25:  # none was lost, and the last was held for a part of a period
            end = before + count * spacing
        bunch, self._bunch = self._bunch, []
        for later, frame in zip(range(count - 1, -1, -1), bunch, strict=True):
            self._hand_on(replace(frame, captured=min(end - later * spacing, frame.time)), ready)

    def _hand_on(self, frame: PoseFrame, ready: list[PoseFrame]) -> None:
        if frame.dated >= self._captured or frame.dated == frame.time:
            self._captured = frame.dated
            ready.append(frame)
