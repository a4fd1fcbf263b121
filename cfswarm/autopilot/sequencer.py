"""Walks through the mission's steps: each gives some drones a move, and waits for it."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from cfswarm.autopilot.moves import Move
from cfswarm.autopilot.timelines import Timelines
from cfswarm.core.events import Command
from cfswarm.core.state import State
from cfswarm.mission.planning.plan import plan_step
from cfswarm.mission.schema import steps
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.failsafes.failsafes import Actions
from cfswarm.supervision.failsafes.rules import Action

_SETTLE_TIME = 0.4  # s of poses and zero thrust before the first take-off


class Sequencer:
    """A mission with no steps is scripted: `step` commands add to it, until `finish`."""

    def __init__(self, mission: Mission, timelines: Timelines) -> None:
        self._mission, self._timelines = mission, timelines
        self._steps = deque(mission.steps)
        self._open = not mission.steps
        self._move: Move | None = None
        self._begun = 0  # steps
        self._may_go_on = False

    @property
    def done(self) -> bool:
        return not (self._busy or self._steps or self._open or self._airborne)

    @property
    def waiting(self) -> bool:
        """A script's steps are all flown, and nothing is wrong."""
        return self._may_go_on and self._open and not (self._busy or self._steps)

    @property
    def progress(self) -> float:
        """The share of the steps that is done."""
        return (self._begun - self._busy) / max(self._begun + len(self._steps), 1)

    @property
    def _busy(self) -> bool:
        return self._move is not None and not self._move.done

    @property
    def _airborne(self) -> bool:
        return bool(self._timelines.modes.any())

    def take(self, commands: Sequence[Command]) -> list[Command]:
        """Take a script's commands, and return the operator's that still mean something."""
        others = []
        for command in commands:
            if command.kind == "step":
                self._steps.append(steps.step_from_json(command.step))
            elif command.kind == "finish":
                self._open = False
            elif not self.done or command.kind == "stop":
                others.append(command)
        return others

    def update(self, state: State, actions: Actions) -> None:
        """Begin the next step, once the last is done. A mission that ends in the air lands."""
        timelines = self._timelines
        self._may_go_on = state.time >= _SETTLE_TIME and actions.swarm == Action.NONE
        while self._may_go_on and not self._busy:
            if not self._steps and self._airborne and not self._open:
                self._steps.append(steps.Land(land=steps.NoOptions()))
            if not self._steps:
                return
            timelines.place(state.now.position)
            step, goals, yaws = self._steps.popleft(), timelines.goals, timelines.yaws
            legs = plan_step(self._mission, step, goals, yaws, self._airborne)
            self._move = Move(np.ones(len(goals), dtype=bool), legs)
            self._begun += 1
            timelines.start(self._move)
