"""Keep a bounded picture of a stream whose length is not known in advance."""

from typing import Generic, TypeVar

import numpy as np

from cfswarm.core.arrays import Floats

Item = TypeVar("Item")


class EvenSample(Generic[Item]):
    """Evenly spaced items, with the first and the last: at most `limit` + 1."""

    def __init__(self, limit: int, stride: int = 1) -> None:
        self._limit, self._stride = limit, stride
        self._kept: list[Item] = []
        self._last: list[Item] = []
        self._seen = 0

    def add(self, item: Item) -> None:
        if self._seen % self._stride == 0 and len(self._kept) == self._limit:
            self._kept, self._stride = self._kept[::2], self._stride * 2
        if self._seen % self._stride == 0:
            self._kept.append(item)
            self._last = []
        else:
            self._last = [item]
        self._seen += 1

    @property
    def items(self) -> list[Item]:
        return self._kept + self._last


class Envelope:
    """The lowest and highest sample of each series in each of at most 2 * `pairs` equal stretches.

    So a spike of one tick shows, at its own time and value, however long the flight.
    """

    def __init__(self, series: int, pairs: int) -> None:
        # (lowest or highest, stretch, series); the lowest is kept negated, so both are maxima.
        self._value = np.full((2, 2 * pairs, series), -np.inf)
        self._time = np.full_like(self._value, np.nan)
        self._stride = 1
        self._seen = 0

    def add(self, time: Floats, values: Floats) -> None:
        """`values` is (len(time), series). Those that are not finite are left out."""
        ordinal = self._seen + np.arange(len(time))
        self._seen += len(time)
        while self._seen > self._stride * self._value.shape[1]:
            self._merge_neighbours()
        stretch = ordinal // self._stride
        known = np.isfinite(values)
        touched, firsts = np.unique(stretch, return_index=True)
        for best, when, signed in zip(self._value, self._time, (-values, values), strict=True):
            highest = np.maximum.reduceat(np.where(known, signed, -np.inf), firsts)
            best[touched] = np.maximum(best[touched], highest)
            row, column = np.nonzero(known & (signed == best[stretch]))
            when[stretch[row], column] = time[row]

    def points(self, series: int) -> tuple[Floats, Floats]:
        """Times and values, in order of time."""
        time = self._time[:, :, series].ravel()
        value = (self._value[:, :, series] * [[-1], [1]]).ravel()
        known = ~np.isnan(time)
        time, first = np.unique(time[known], return_index=True)
        return time, value[known][first]

    def _merge_neighbours(self) -> None:
        later_wins = self._value[:, 1::2] > self._value[:, ::2]
        half = later_wins.shape[1]
        for array, empty in ((self._value, -np.inf), (self._time, np.nan)):
            array[:, :half] = np.where(later_wins, array[:, 1::2], array[:, ::2])
            array[:, half:] = empty
        self._stride *= 2
