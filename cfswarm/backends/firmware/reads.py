"""Parameter reads under way, at both ends of the link. Time is passed in.

Each has a number, so that the station gives one `Reading` for it whatever the link process does.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfswarm.core.observation import Reading

_DRONE_PATIENCE = 1.0  # s for the oldest read, since those behind it have to wait
_LINK_PATIENCE = 1.5  # s


@dataclass
class Answer:
    """One drone's."""

    value: float = math.nan
    is_final: bool = False


class _Read(NamedTuple):
    number: int
    answers: Sequence[Answer]  # by drone


class LinkReads:
    def __init__(self) -> None:
        self._reads: deque[_Read] = deque()
        self._give_up = math.inf

    def add(self, number: int, answers: Sequence[Answer], now: float) -> None:
        if not self._reads:
            self._give_up = now + _DRONE_PATIENCE
        self._reads.append(_Read(number, answers))

    def finished(self, now: float) -> list[tuple[int, list[float]]]:
        reads, finished = self._reads, []
        if reads and now > self._give_up:
            silent = [i for i, answer in enumerate(reads[0].answers) if not answer.is_final]
            for answer in (read.answers[i] for read in reads for i in silent):
                answer.is_final = True
        while reads and all(answer.is_final for answer in reads[0].answers):
            number, answers = reads.popleft()
            finished.append((number, [answer.value for answer in answers]))
            self._give_up = now + _DRONE_PATIENCE
        return finished


class StationReads:
    def __init__(self, drones: int) -> None:
        self._drones, self._count = drones, 0
        self._names: dict[int, str] = {}
        self._readings: list[Reading] = []
        self._give_up = math.inf

    def add(self, name: str, now: float) -> int:
        if not self._names:
            self._give_up = now + _LINK_PATIENCE
        self._count += 1
        self._names[self._count] = name
        return self._count

    def answer(self, number: int, values: Sequence[float], now: float) -> None:
        if number in self._names:
            self._readings.append(Reading(self._names.pop(number), np.array(values, dtype=float)))
            self._give_up = now + _LINK_PATIENCE

    def take(self, now: float) -> tuple[Reading, ...]:
        for number in list(self._names) if now > self._give_up else ():
            self.answer(number, [math.nan] * self._drones, now)
        readings, self._readings = self._readings, []
        return tuple(readings)
