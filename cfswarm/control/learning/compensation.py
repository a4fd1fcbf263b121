"""The disturbance that the controller cancels: the learner's mean wherever it can learn.

The learner needs samples, and takes none near the floor. Until its first fit the thrust gain
adapts by itself, since mass and thrust scale are off from the first instant; near the floor
the Kalman filter's estimate fills in.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from cfswarm.control.estimation.estimator import Estimate
from cfswarm.control.estimation.motion_model import COASTING_AGE, Beliefs
from cfswarm.control.geometry import blend, clamp
from cfswarm.control.learning.learner import Learner, Lesson, Refit
from cfswarm.core.arrays import GRAVITY, Bools, Floats
from cfswarm.mission.schema.mission import Mission

_LEARNING_HEIGHT = 0.12  # m above where the drone rests: clear of most ground effect
_GAIN_TIME = 0.8  # s after lift-off that belongs to the thrust gain alone
_GAIN_LAG = 0.25  # s
_GAIN_RANGE = (0.5, 1.7)
_FILL_LAG = 0.3  # s
_LARGEST_FILL = 3.0  # m/s^2


@dataclass(slots=True)
class Disturbance:
    mean: Floats  # (n, 3) m/s^2
    bound: Floats  # (n,) m/s^2
    learning: Bools  # (n,)
    lesson: Lesson


@njit(cache=True)
def _can_learn(drones: Beliefs, trusted: Bools, pose_age: Floats, now: float) -> Bools:
    learn = np.empty(len(drones), dtype=np.bool_)
    for i in range(len(drones)):
        drone = drones[i]
        flying = drone["lifted"] and now - drone["lifted_at"] > _GAIN_TIME
        clear = drone["position"][2] - drone["ground"] > _LEARNING_HEIGHT
        learn[i] = flying and clear and trusted[i] and pose_age[i] < COASTING_AGE
    return learn


@njit(cache=True)
def _fill_in(
    drones: Beliefs,
    fill: Floats,
    handover: Floats,
    learned: Floats,
    ready: Bools,
    learning: Bools,
    trusted: Bools,
    unexplained: Floats,
    pose_age: Floats,
    dt: float,
) -> None:
    for i in range(len(drones)):
        drone = drones[i]
        if drone["thrust"] == 0 or (ready[i] and learning[i]):
            for k in range(3):
                fill[i, k] *= 1 - blend(dt, handover[i]) if drone["thrust"] > 0 else 0.0
            continue
        if not trusted[i] or pose_age[i] > COASTING_AGE:
            continue
        adapts_gain = not ready[i] and not learning[i]
        if adapts_gain:
            lift = drone["thrust"] / drone["mass"]
            wanted = drone["thrust_gain"] + blend(dt, _GAIN_LAG) * drone["force"][2] / GRAVITY
            gain = clamp(wanted, _GAIN_RANGE[0], _GAIN_RANGE[1])
            drone["force"][2] -= (gain - drone["thrust_gain"]) * lift
            drone["thrust_gain"] = gain
        for k in range(3):
            if drone["lifted"] or k == 2:
                known = k == 2 and adapts_gain
                target = -drone["drag"][k] * drone["velocity"][k] if known else unexplained[i, k]
                moved = fill[i, k] + blend(dt, _FILL_LAG) * (target - learned[i, k] - fill[i, k])
                fill[i, k] = clamp(moved, -_LARGEST_FILL, _LARGEST_FILL)


class Compensation:
    def __init__(self, mission: Mission, beliefs: Beliefs) -> None:
        self.learner = Learner([drone.airframe for drone in mission.drones.values()])
        self._beliefs = beliefs
        self._seen, self._measured = beliefs["seen"], beliefs["pose"][:, :3]
        self._fill = np.zeros((len(beliefs), 3))
        # The fill gives way as quickly as the learner's mean sets in: the paper's at once.
        kinds = [drone.airframe.learner.kind for drone in mission.drones.values()]
        self._handover = np.array([0.0 if kind == "paper" else _FILL_LAG / 2 for kind in kinds])

    def update(
        self, now: float, dt: float, estimate: Estimate, trusted: Bools, refits: Sequence[Refit]
    ) -> Disturbance:
        """`trusted` drones have their motors on and are doing as they are told."""
        learning = _can_learn(self._beliefs, trusted, estimate.pose_age, now)
        self.learner.adopt(refits)
        lesson = self.learner.observe(
            now,
            self._seen.copy(),
            self._measured.copy(),
            estimate.velocity,
            estimate.measured_explained,
            learning,
        )
        learned = self.learner.predict(estimate.next_position, estimate.next_velocity)
        _fill_in(
            self._beliefs,
            self._fill,
            self._handover,
            learned.mean,
            learned.ready,
            learning,
            trusted,
            estimate.unexplained,
            estimate.pose_age,
            dt,
        )
        return Disturbance(learned.mean + self._fill, learned.bound, learning, lesson)
