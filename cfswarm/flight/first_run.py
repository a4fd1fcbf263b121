"""On the first run, compiles the step's largest stages side by side, each in a process.

Numba compiles on one core. The processes only fill its cache, so if one fails, the warm-up
compiles that stage itself.
"""

import gc
import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cfswarm.backends.workers import Child, Parent
from cfswarm.control.estimation import estimator
from cfswarm.control.estimation.outputs import blank_state
from cfswarm.control.learning import calibration
from cfswarm.control.learning.learner import Learner
from cfswarm.control.learning.settings import LearnerSettings
from cfswarm.control.navigation import steering
from cfswarm.control.navigation.settings import NavigationSettings
from cfswarm.control.safety import ascent, force
from cfswarm.control.safety.inputs import FilterInput
from cfswarm.control.safety.settings import SafetySettings
from cfswarm.core.airspace import Airspace
from cfswarm.core.kernel_cache import is_compiled
from cfswarm.core.observation import Observation, PoseFrame
from cfswarm.core.reference import Reference, Steering, Task
from cfswarm.core.state import Feedback
from cfswarm.core.vehicle import Vehicle

NOTICE = "Compiling the controller. That takes a minute or so, once after installing."
_ROOM = Airspace.box(low=(-2, -2, 0), high=(2, 2, 2), radii=(0.24, 0.24, 0.6))
_TWO = [Vehicle(), Vehicle()]
_PLACES = np.array([[0.0, 0, 0], [1, 0, 0]])


def _estimator() -> None:
    frame = PoseFrame(0.0, _PLACES, np.tile([0.0, 0, 0, 1], (2, 1)))
    estimator.Estimator(_TWO, _PLACES).update(Observation(0.0, [frame]), Feedback.nothing(2))


def _filter() -> None:
    swarm = FilterInput.flying(_PLACES, 0 * _PLACES)
    force.ForceFilter(_TWO, _ROOM, SafetySettings()).solve(swarm, 0 * _PLACES)


def _navigation() -> None:
    navigation = steering.Navigation(_TWO, _ROOM, steering.Gains(), NavigationSettings())
    goals = Reference(_PLACES, 0 * _PLACES, 0 * _PLACES, np.zeros(2), np.zeros(2))
    tasks = np.full(2, Task.NAVIGATE.value)
    navigation.update(
        blank_state(2, 0.0, 0.01, 0.0, 0.0), Steering.straight(tasks, goals, _ROOM.obstacles)
    )


def _learner() -> None:
    Learner([LearnerSettings()], [_TWO[0].mass])


# Each stage's largest kernel, and what compiles the stage.
STAGES: dict[str, tuple[Any, Callable[[], None]]] = {
    "estimator": (estimator._estimate, _estimator),
    "filter": (ascent.ascend, _filter),
    "learner": (calibration.learn, _learner),
    "navigation": (steering._steer, _navigation),
}


def uncompiled_stages() -> list[str]:
    return [stage for stage, (kernel, _) in STAGES.items() if not is_compiled(kernel)]


class Compilers:
    def __init__(self) -> None:
        self._children: list[Child] = []

    def start(self) -> None:
        if not self._children:
            self._children = [Child(__name__, {"stage": name}, {}) for name in uncompiled_stages()]

    def wait(self) -> None:
        for child in self._children:
            if child.exit_status(wait=math.inf):
                logging.getLogger("cfswarm").debug("A compiler failed: %s", child.last_words())

    def close(self) -> None:
        for child in self._children:
            child.kill()


if __name__ == "__main__":
    gc.disable()  # the process is short-lived
    parent = Parent()
    parent.die_together()
    STAGES[parent.settings["stage"]][1]()
