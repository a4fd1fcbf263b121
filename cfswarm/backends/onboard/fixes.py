"""A drone's reports of its own pose, and whether its estimate can be believed. Time is passed in.

The firmware does nothing when it loses its base stations or anchors: the estimate coasts on the
inertial sensors and drifts ever faster. Only its variance and the deck's status show that, and the
status takes 0.5 to 1 s.
"""

import math
from collections import deque
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cfswarm.backends.onboard.systems import SYSTEMS
from cfswarm.core.observation import PoseFrame

CONVERGENCE_LIMIT = 8.0  # s
_WIDEST_DEVIATION = 0.1  # m, or the accuracy if that is wider
_GROWTH = 3.0  # times its settled value, at which a deviation shows that measurements have stopped
_LEAST_ALARM = 0.007  # m; a variance comes as half a float, which resolves no smaller deviation
_SETTLING_LAG = 5.0  # s in which a wider deviation becomes the settled one
_STEADY_FOR = 0.5  # s
_STEADY = 0.02  # m, or half of the accuracy


class Lighthouse(IntEnum):
    """The firmware's `lighthouse.status`."""

    NO_STATION = 0
    NO_GEOMETRY = 1
    IN_USE = 2


class Fix(NamedTuple):
    """One report, in the positioning system's axes. What a drone does not report is NaN."""

    arrival: float  # s
    sampled: float  # s, by its stamp
    x: float  # m
    y: float
    z: float
    qx: float  # body to world
    qy: float
    qz: float
    qw: float
    deviation: float  # m, the larger horizontal standard deviation
    lighthouse: float  # `Lighthouse`
    stations: float = math.nan  # how many base stations it uses
    settled: float = math.nan  # m, its usual deviation, from `following`

    @property
    def position(self) -> tuple[float, float, float]:
        return self.x, self.y, self.z

    def following(self, last: "Fix | None") -> "Fix":
        """With the settled deviation, which falls at once and rises slowly."""
        settled = self.deviation
        if last and last.settled < settled:
            share = min(max(self.sampled - last.sampled, 0.0) / _SETTLING_LAG, 1.0)
            settled = last.settled + share * min(settled - last.settled, _WIDEST_DEVIATION)
        return self._replace(settled=settled)

    def is_sound(self, accuracy: float) -> bool:
        unfed = self.lighthouse in (Lighthouse.NO_STATION, Lighthouse.NO_GEOMETRY)
        # A lone base station hardly measures its distance, so the deviation grows as in the dark.
        # But its light keeps the count of stations fresh, which darkness does not.
        grown = self.deviation > _GROWTH * self.settled and self.stations != 1
        alarm = max(_LEAST_ALARM, accuracy / _GROWTH) if grown else max(_WIDEST_DEVIATION, accuracy)
        return not (unfed or self.deviation > alarm)


def pose_frame(fix: Fix, drone: int, bodies: int, system: str, accuracy: float) -> PoseFrame:
    """An estimate that cannot be believed is a body that is not seen."""
    position, quaternion = np.full((bodies, 3), np.nan), np.full((bodies, 4), np.nan)
    if fix.is_sound(accuracy):
        position[drone] = fix.position
        if SYSTEMS[system].gives_heading:
            quaternion[drone] = fix.qx, fix.qy, fix.qz, fix.qw
    return PoseFrame(fix.arrival, position, quaternion, fix.sampled, reporter=drone)


class Convergence:
    """Watches the estimate of a standing drone after a reset."""

    def __init__(self, accuracy: float) -> None:
        self.newest: Fix | None = None
        self._accuracy = accuracy
        self._steady: deque[Fix] = deque()  # sound, and all close together

    def add(self, fix: Fix) -> None:
        self.newest, steady, reach = fix, self._steady, max(_STEADY, self._accuracy / 2)
        if not fix.is_sound(self._accuracy):
            steady.clear()
            return
        while any(math.dist(fix.position, old.position) > reach for old in steady):
            steady.popleft()
        steady.append(fix)

    @property
    def reached(self) -> bool:
        steady = self._steady
        return bool(steady) and steady[-1].sampled - steady[0].sampled >= _STEADY_FOR
