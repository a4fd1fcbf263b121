"""The tracked bodies that are no drones: where each is, and whether the cameras see it."""

import math

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.mission.schema.sim import SimBody

_ACCELERATION = 3.0  # m/s^2 of a hand that starts and stops


class MovingBody:
    """`time` is the lab's, and `flown` is s since the first thrust; -inf before that."""

    def __init__(self, body: SimBody) -> None:
        self._body, self._points = body, np.array(body.path or [body.center], dtype=float)
        self._lengths = np.linalg.norm(np.diff(self._points, axis=0), axis=1) + 1e-12
        self._speeds = np.minimum(body.speed, np.sqrt(_ACCELERATION * self._lengths))
        durations = self._lengths / self._speeds + self._speeds / _ACCELERATION
        self._times = body.at + np.concatenate([[0], durations.cumsum()])

    def position(self, time: float, flown: float) -> Floats:
        body, points, times = self._body, self._points, self._times
        if not body.path:
            angle = body.speed / body.radius * time if body.radius else 0.0
            return points[0] + body.radius * np.array([math.cos(angle), math.sin(angle), 0])
        if not times[0] < flown < times[-1]:
            return points[0 if flown <= times[0] else -1]
        leg = int(times.searchsorted(flown)) - 1
        speed, since, left = self._speeds[leg], flown - times[leg], times[leg + 1] - flown
        ramp = speed / _ACCELERATION
        lost = max(ramp - since, 0) ** 2 - max(ramp - left, 0) ** 2
        along = speed * (since - ramp / 2) + _ACCELERATION / 2 * lost
        return points[leg] + (points[leg + 1] - points[leg]) * along / self._lengths[leg]

    def yaw(self, flown: float) -> float:
        body = self._body
        return math.radians(body.yaw_deg + body.yaw_rate_deg * max(flown - body.at, 0.0))

    def is_hidden(self, flown: float) -> bool:
        start, end = self._body.hidden or (math.inf, math.inf)
        return start <= flown < end
