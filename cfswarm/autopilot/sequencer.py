"""Walks through the mission's steps, and decides when each is done."""

from collections import deque

import numpy as np

from cfswarm.control.geometry import distances
from cfswarm.core.arrays import Floats
from cfswarm.core.reference import Bodies, Reference
from cfswarm.mission.planning.legs import Leg
from cfswarm.mission.planning.plan import plan_step
from cfswarm.mission.planning.references import wrapped
from cfswarm.mission.schema import steps
from cfswarm.mission.schema.mission import Mission

_ARRIVED = 0.035  # m
_ARRIVED_SPEED = 0.2  # m/s
_ARRIVED_YAW = 0.05  # rad
_TOLERANCE_GROWTH = 0.02  # m/s; in gusts, a large swarm is never all within the first tolerance
_LOOSEST = 0.07  # m
_CROWDED = 0.35  # m; this close, only the filter or the wind can be holding a drone off
_CROWDED_TIME = 6.0  # s


class Sequencer:
    """A mission with no steps is scripted: it waits for `append`, until `finish`."""

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self.look_ahead = 0.0  # s until a command is felt
        self._steps = deque(mission.steps)
        self._legs: deque[Leg] = deque()
        self._open = not mission.steps
        self._near_for = 0.0
        self.steps_done = 0
        self.leg: Leg | None = None
        self.clock = 0.0  # s on this leg
        self.airborne = False  # as planned, once the present leg is over
        self.goals = np.array([drone.start for drone in mission.drones.values()], dtype=float)
        self.yaws = np.full(len(self.goals), np.nan)

    @property
    def done(self) -> bool:
        return not (self.leg or self._legs or self._steps or self._open or self.airborne)

    @property
    def waiting(self) -> bool:
        return self._open and not (self.leg or self._legs or self._steps)

    @property
    def progress(self) -> float:
        left = len(self._steps) + bool(self.leg or self._legs)
        return self.steps_done / max(self.steps_done + left, 1)

    def append(self, step: steps.Step) -> None:
        self._steps.append(step)

    def finish(self) -> None:
        self._open = False

    def begin_next(self, position: Floats) -> Leg | None:
        """Start the next leg, if there is one. A mission that ends in the air lands."""
        while not self._legs:
            if not self._steps and self.airborne and not self._open:
                self._steps.append(steps.Land(land=steps.NoOptions()))
            if not self._steps:
                return None
            if not self.airborne:
                self.goals = position.copy()
            step = self._steps.popleft()
            self._legs.extend(plan_step(self._mission, step, self.goals, self.yaws, self.airborne))
            self.steps_done += not self._legs
        self.leg = self._legs.popleft()
        self.airborne = {"takeoff": True, "land": False}.get(self.leg.kind, self.airborne)
        # A path starts early by the look-ahead, so that its first moments are fed forward too.
        self.clock = -self.look_ahead if self.leg.kind == "track" else 0.0
        self._near_for = 0.0
        return self.leg

    def reference(self, bodies: Bodies, ahead: bool = False) -> Reference:
        """The present leg's, now or when the next command will be felt."""
        assert self.leg is not None
        return self.leg.reference(max(self.clock + self.look_ahead * ahead, 0.0), bodies)

    def has_arrived(
        self, dt: float, goal: Reference, position: Floats, velocity: Floats, yaw: Floats
    ) -> bool:
        """For a leg in the air: whether it is over."""
        assert self.leg is not None
        if self.clock < self.leg.duration:
            return False
        if self.leg.kind == "hold":
            return True
        error = worst_distance(position, goal.position)
        self._near_for = self._near_for + dt if error < _CROWDED else 0.0
        tolerance = min(_ARRIVED + _TOLERANCE_GROWTH * max(self._near_for - 1.5, 0.0), _LOOSEST)
        if error < tolerance and worst_distance(velocity, goal.velocity) < _ARRIVED_SPEED:
            turn = np.abs(wrapped(goal.yaw - yaw))
            if not (turn > _ARRIVED_YAW).any():  # NaN: no yaw goal
                return True
        return self._near_for > _CROWDED_TIME

    def end_leg(self, goal: Reference) -> bool:
        """Returns whether that was the step's last."""
        self.goals = np.array(goal.position, dtype=float)
        self.yaws = np.where(np.isnan(goal.yaw), self.yaws, goal.yaw)
        self.leg = None
        self.steps_done += not self._legs
        return not self._legs


def worst_distance(these: Floats, those: Floats) -> float:
    these, those = np.array((these, those), dtype=float)
    return max(distances(these, those).tolist())
