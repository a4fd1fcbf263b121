"""Gives out a mission's steps one after another, and a script's orders as they come."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from cfswarm.autopilot.cues import Cues
from cfswarm.autopilot.moves import Move
from cfswarm.autopilot.timelines import Timelines
from cfswarm.core.events import Command
from cfswarm.core.state import State
from cfswarm.mission.planning.plan import plan_step
from cfswarm.mission.planning.roster import airborne_after, drones_of
from cfswarm.mission.schema import steps
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import Step
from cfswarm.supervision.failsafes.failsafes import Actions
from cfswarm.supervision.failsafes.rules import Action

_SETTLE_TIME = 0.4  # s of poses and zero thrust before the first take-off
_LAND = steps.Land(land=steps.NoOptions())


class Sequencer:
    """A mission with no steps is scripted: it takes `step` and `stream` orders until `finish`."""

    def __init__(self, mission: Mission, timelines: Timelines, cues: Cues) -> None:
        self._mission, self._timelines, self._cues = mission, timelines, cues
        self._steps = deque(mission.steps)
        self._orders: deque[Command] = deque()
        self._open = not mission.steps
        self._airborne = np.zeros(len(mission.drones), dtype=bool)  # once all moves are done
        self._running: dict[int, list[Move]] = {}  # by their step's number
        self.begun = 0  # steps and orders; the first has the number 1
        self.settled = False

    @property
    def done(self) -> bool:
        left = self._steps or self._orders or self._open
        return not (left or self.unfinished or self._airborne.any())

    @property
    def unfinished(self) -> list[int]:
        """The numbers of the steps that are being flown."""
        return [n for n, moves in self._running.items() if not all(move.done for move in moves)]

    @property
    def progress(self) -> float:
        """The share of the steps that is done. A show may be the only one, so parts count."""
        left = sum(1 - min(move.share for move in self._running[n]) for n in self.unfinished)
        return (self.begun - left) / max(self.begun + len(self._steps), 1)

    def take(self, commands: Sequence[Command]) -> list[Command]:
        """Take a script's commands, and return the operator's that still mean something."""
        others = []
        for command in commands:
            if command.kind in ("step", "stream", "finish"):
                self._orders.append(command)
            elif not self.done or command.kind == "stop":
                others.append(command)
        return others

    def update(self, state: State, actions: Actions) -> None:
        """A mission that ends in the air lands, and so does a script, whatever it was flying."""
        self.settled = state.time >= _SETTLE_TIME
        if not self.settled or actions.swarm >= Action.LAND:
            return
        while self._orders:
            self._obey(self._orders.popleft(), state)
        while actions.swarm == Action.NONE and not (self._open or self.unfinished):
            if not (self._steps or self._airborne.any()):
                return
            self._begin(self._steps.popleft() if self._steps else _LAND, state)

    def _obey(self, order: Command, state: State) -> None:
        if order.kind == "step":
            self._begin(steps.step_from_json(order.step), state)
        elif order.kind == "stream":
            self.begun += 1
            self._timelines.stream([t for t in order.targets if self._airborne[t.drone]], state)
        else:
            self._open = False
            self._timelines.cancel_waits()
            self._timelines.release(self._airborne, state)

    def _begin(self, step: Step, state: State) -> None:
        mission, timelines, airborne = self._mission, self._timelines, self._airborne
        if isinstance(step, steps.Land):  # it also waits for those that are on their way down
            airborne = airborne | timelines.powered
        timelines.release(drones_of(mission, step, airborne), state)
        parts = steps.parts_of(step)
        for part in parts:
            self._cues.take(part)
        plans = [plan_step(mission, p, timelines.goals, timelines.yaws, airborne) for p in parts]
        self._airborne = airborne_after(mission, step, self._airborne)
        self.begun += 1
        self._running = {number: self._running[number] for number in self.unfinished}
        self._running[self.begun] = [timelines.start(legs) for legs in plans if legs]
