"""The absolute yaw that a trajectory needs, from the yaw rates of the setpoints.

A trajectory holds its yaw in tenths of a degree. Before 2026.08, the firmware takes that unit for
10 rad, so that whole numbers reach only 71 headings, 5 degrees apart.
"""

import math

from cfswarm.mission.schema.airframe import release_number

_TENTHS_SINCE = (2026, 8)
_HEADINGS = 71
_STEP = math.tau / _HEADINGS
_HYSTERESIS = 0.75 * _STEP
_LAG = 0.2  # s, of the firmware's PID


def _tenths(yaw: float) -> int:
    return round(10 * math.degrees(math.remainder(yaw, math.tau)))


def _in_both_units(yaw: float) -> int:
    """Read as tenths it is within 3.5 degrees too, so a build of unknown age can take it."""
    near = range(_tenths(yaw) - _HEADINGS // 2, _tenths(yaw) + _HEADINGS // 2 + 1)
    return min(near, key=lambda number: abs(math.remainder(10 * number - yaw, math.tau)))


class TrajectoryYaw:
    """Angles are those of the drone's own estimate, rad."""

    def __init__(self, release: str) -> None:
        self._is_exact = (release_number(release) or ()) >= _TENTHS_SINCE
        self.number = 0  # for the trajectory
        self._wanted = self._given = math.nan

    def forget(self) -> None:
        """With its motors off, a drone may be turned by hand."""
        self._wanted = self._given = math.nan

    def turn(self, angle: float, reported: float, age: float) -> float:
        """Turn it further. Returns the yaw that it has now, from a report that is `age` s old."""
        self._wanted = reported if math.isnan(self._wanted) else self._wanted + angle
        if self._is_exact:
            self._given, self.number = self._wanted, _tenths(self._wanted)
        elif not abs(self._wanted - self._given) < _HYSTERESIS:
            self._given = _STEP * round(self._wanted / _STEP)
            self.number = _in_both_units(self._given)
        return self._given - math.remainder(self._given - reported, math.tau) * math.exp(
            -age / _LAG
        )
