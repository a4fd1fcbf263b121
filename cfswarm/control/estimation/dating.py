"""Gives every frame its capture time, and hands the frames on in that order.

A frame whose source gave no date is dated by the stream's steady rate. After a gap, the frames
were either lost or held back. Held ones come in a bunch, of which only the last is fresh, so the
first frame after a gap waits until it is known whether more follow at once.
"""

import math
from collections import deque
from dataclasses import replace
from operator import is_

import numpy as np

from cfswarm.control.estimation.tuning import DatingTuning
from cfswarm.core.observation import Observation, PoseFrame

_DEFAULT = DatingTuning()


class FrameDating:
    def __init__(self, tuning: DatingTuning = _DEFAULT) -> None:
        self._tuning = tuning
        self._intervals: deque[float] = deque(maxlen=tuning.intervals)
        self._arrival = -math.inf  # of the newest frame
        self._captured = -math.inf  # of the newest that was handed on
        self._bunch: list[PoseFrame] = []  # the frames since a gap, not yet dated
        self._period = math.inf  # as it was at that gap

    def update(self, observation: Observation) -> Observation:
        """The observation with the frames that are ready, dated. An overtaken one is dropped."""
        ready: list[PoseFrame] = []
        for frame in observation.frames:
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
            if interval < self._tuning.outage:
                self._intervals.append(interval)
        quiet = observation.time - self._arrival
        if self._bunch and (self._behind() < 1 or quiet >= self._period / 2):
            self._release(ready)
        if len(ready) == len(observation.frames) and all(map(is_, ready, observation.frames)):
            return observation
        return replace(observation, frames=ready)

    def _is_gap(self, interval: float) -> bool:
        tuning = self._tuning
        if interval < tuning.shortest_gap or len(self._intervals) < tuning.fewest_intervals:
            return False
        intervals = np.array(self._intervals)
        mean = float(intervals.mean())
        steady = intervals[np.abs(intervals - mean) < mean / 2]
        self._period = float(steady.mean()) if 2 * len(steady) > len(intervals) else mean
        return interval > tuning.gap_periods * self._period > 0

    def _behind(self) -> float:
        """Periods from where the count puts the bunch's last frame to when that arrived."""
        return (self._bunch[-1].time - self._captured) / self._period - len(self._bunch)

    def _release(self, ready: list[PoseFrame]) -> None:
        behind, count, before = self._behind(), len(self._bunch), self._captured
        end, spacing = self._bunch[-1].time, self._period
        if behind < 0:  # more frames than the gap has room for at this rate
            spacing = (end - before) / count
        elif behind < self._tuning.held_periods:  # none was lost, and the last was held briefly
            end = before + count * spacing
        bunch, self._bunch = self._bunch, []
        for later, frame in zip(range(count - 1, -1, -1), bunch, strict=True):
            self._hand_on(replace(frame, captured=min(end - later * spacing, frame.time)), ready)

    def _hand_on(self, frame: PoseFrame, ready: list[PoseFrame]) -> None:
        if frame.dated >= self._captured or frame.dated == frame.time:
            self._captured = frame.dated
            ready.append(frame)
