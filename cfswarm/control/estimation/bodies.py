"""Follows the tracked bodies that are not drones, such as one that the swarm orbits."""

import math
from collections.abc import Sequence

import numpy as np

from cfswarm.control.estimation.tuning import BodyTuning
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.observation import PoseFrame
from cfswarm.core.reference import Bodies

_DEFAULT = BodyTuning()


class BodyTracker:
    def __init__(self, drones: int, bodies: int, tuning: BodyTuning = _DEFAULT) -> None:
        self._first_row, self._tuning = drones, tuning
        self._position, self._velocity = np.zeros((2, bodies, 3))
        self._pose_time = np.full(bodies, -math.inf)
        self._none = Bodies(self._position, self._velocity)

    def update(self, frames: Sequence[PoseFrame]) -> None:
        for body in range(len(self._pose_time)):
            for frame in frames:
                self._fuse(body, frame)

    def at(self, time: float) -> Bodies:
        """Positions and velocities at `time`, which is on the frames' clock."""
        if not len(self._pose_time):
            return self._none
        age = (time - self._pose_time)[:, None]
        position = self._position + self._velocity * np.minimum(age, self._tuning.coast)
        return Bodies(position, self._velocity * (age < self._tuning.coast))

    def lost(self, time: float) -> Bools:
        return self.unseen_for(time) > self._tuning.lost

    def unseen_for(self, time: float) -> Floats:
        """(b,) s; infinite for a body that was never seen."""
        return time - self._pose_time

    def _fuse(self, body: int, frame: PoseFrame) -> None:
        measured = frame.position[self._first_row + body]
        if not np.isfinite(measured).all():
            return
        age = max(frame.dated - self._pose_time[body], 0.0)
        if age > self._tuning.lost:
            self._position[body], self._velocity[body] = measured, 0.0
        else:
            coasted = min(age, self._tuning.coast)
            predicted = self._position[body] + self._velocity[body] * coasted
            miss = measured - predicted
            if np.linalg.norm(miss) > self._tuning.jump + self._tuning.fastest * age:
                return
            memory = math.exp(-self._tuning.bandwidth * age)
            self._position[body] = predicted + (1 - memory**2) * miss
            self._velocity[body] += (1 - memory) ** 2 / max(age, 1e-6) * miss
        self._pose_time[body] = frame.dated


class BodyHeadings:
    """Likewise their headings: the turn about the vertical, however a body is tilted."""

    def __init__(self, drones: int, bodies: int, tuning: BodyTuning = _DEFAULT) -> None:
        self._first_row, self._tuning = drones, tuning
        self._yaw, self._spin = np.zeros((2, bodies))
        self._pose_time = np.full(bodies, -math.inf)

    def update(self, frames: Sequence[PoseFrame]) -> None:
        for body in range(len(self._pose_time)):
            for frame in frames:
                self._fuse(body, frame)

    def at(self, time: float) -> tuple[Floats, Floats]:
        """(b,) rad and (b,) rad/s."""
        age, coast = self.unseen_for(time), self._tuning.coast
        return self._yaw + self._spin * np.minimum(age, coast), self._spin * (age < coast)

    def unseen_for(self, time: float) -> Floats:
        return time - self._pose_time

    def _fuse(self, body: int, frame: PoseFrame) -> None:
        _, _, z, w = frame.quaternion[self._first_row + body].tolist()
        if not math.isfinite(measured := 2 * math.atan2(z, w)):
            return
        age, tuning = max(frame.dated - self._pose_time[body], 0.0), self._tuning
        if age > tuning.coast:
            self._yaw[body], self._spin[body] = measured, 0.0
        else:
            predicted = self._yaw[body] + self._spin[body] * age
            miss = math.remainder(measured - predicted, math.tau)
            if abs(miss) > tuning.turn + tuning.fastest_turn * age:
                return
            memory = math.exp(-tuning.bandwidth * age)
            self._yaw[body] = predicted + (1 - memory**2) * miss
            self._spin[body] += (1 - memory) ** 2 / max(age, 1e-6) * miss
        self._pose_time[body] = frame.dated
