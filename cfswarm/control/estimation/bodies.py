"""Follows the tracked bodies that are not drones, such as one that the swarm orbits."""

import math
from collections.abc import Sequence

import numpy as np

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.observation import PoseFrame
from cfswarm.core.reference import Bodies

_BANDWIDTH = 8.0  # rad/s of the critically damped filter
_JUMP = 0.3  # m
_FASTEST = 3.0  # m/s, widens the gate during a dropout
_COAST = 0.3  # s for which an unseen body keeps moving
_LOST = 1.0  # s


class BodyTracker:
    def __init__(self, drones: int, bodies: int, bandwidth: float = _BANDWIDTH) -> None:
        self._first_row, self._bandwidth = drones, bandwidth
        self._position, self._velocity = np.zeros((2, bodies, 3))
        self._seen = np.full(bodies, -math.inf)
        self._none = Bodies(self._position, self._velocity)

    def update(self, frames: Sequence[PoseFrame]) -> None:
        for body in range(len(self._seen)):
            for frame in frames:
                self._fuse(body, frame)

    def at(self, time: float) -> Bodies:
        """`time` is on the frames' clock."""
        if not len(self._seen):
            return self._none
        age = (time - self._seen)[:, None]
        position = self._position + self._velocity * np.minimum(age, _COAST)
        return Bodies(position, self._velocity * (age < _COAST))

    def lost(self, time: float) -> Bools:
        return self.unseen_for(time) > _LOST

    def unseen_for(self, time: float) -> Floats:
        """(b,) s; infinite for a body that was never seen."""
        return time - self._seen

    def _fuse(self, body: int, frame: PoseFrame) -> None:
        measured = frame.position[self._first_row + body]
        if not np.isfinite(measured).all():
            return
        age = max(frame.dated - self._seen[body], 0.0)
        if age > _LOST:
            self._position[body], self._velocity[body] = measured, 0.0
        else:
            predicted = self._position[body] + self._velocity[body] * min(age, _COAST)
            miss = measured - predicted
            if np.linalg.norm(miss) > _JUMP + _FASTEST * age:
                return
            memory = math.exp(-self._bandwidth * age)
            self._position[body] = predicted + (1 - memory**2) * miss
            self._velocity[body] += (1 - memory) ** 2 / max(age, 1e-6) * miss
        self._seen[body] = frame.dated
