"""The thrust that each link was lately sent, and the climb that it would give a drone."""

from collections.abc import Sequence

import numpy as np

from cfswarm.core.arrays import GRAVITY, Floats, Ints
from cfswarm.core.vehicle import Vehicle, column

_MEMORY = 1.0  # s, longer than any delay and any burst of frames


def _after(rows: Floats, lag: Floats, span: Floats | float) -> Floats:
    """Rows of height, speed, acceleration and the commanded one, `span` s later."""
    height, speed, acceleration, sent = rows
    gap, done = acceleration - sent, -np.expm1(-span / lag)
    height = height + (speed + sent * span / 2) * span + gap * lag * (span - lag * done)
    return np.array([height, speed + sent * span + gap * lag * done, sent + gap * (1 - done), sent])


class Thrusts:
    """Each climb is that of the stated mass and lag, with no floor. It begins with motors off."""

    def __init__(self, vehicles: Sequence[Vehicle]) -> None:
        self._mass, self._link_delay = column(vehicles, "mass"), column(vehicles, "link_delay")
        self._lag = np.maximum(column(vehicles, "thrust_lag"), 1e-3)
        self._times, self._rows = np.zeros(0), np.zeros((4, 0, len(vehicles)))

    def forget(self) -> None:
        self._times, self._rows = self._times[:0], self._rows[:, :0]

    def add(self, time: float, thrust: Floats) -> None:
        """`thrust`, (n,) N, was sent at `time`."""
        if len(self._times):
            row = _after(self._rows[:, -1], self._lag, time - self._times[-1])
        else:
            row = np.outer((0.0, 0.0, -GRAVITY, 0.0), np.ones(len(thrust)))
        row[3] = thrust / self._mass - GRAVITY
        first = max(int(self._times.searchsorted(time - _MEMORY)) - 1, 0)
        self._times = np.append(self._times[first:], time)
        self._rows = np.concatenate([self._rows[:, first:], row[:, None]], axis=1)

    def most(self, until: float) -> Floats:
        """(n,) the most thrust that each has lately had `until` a time, as a share of weight."""
        lately = self._rows[2, : self._times.searchsorted(until, "right")]
        return 1 + lately.max(axis=0, initial=-GRAVITY) / GRAVITY

    def climb(self, links: Ints, times: Floats) -> Floats:
        """(2, links, times) m and m/s, by the setpoints that had reached the links by then."""
        sent = np.maximum(times - self._link_delay[links, None], self._times[0])
        slot = self._times.searchsorted(sent, "right") - 1
        rows = self._rows[:, slot, links[:, None]]
        return _after(rows, self._lag[links, None], sent - self._times[slot])[:2]
