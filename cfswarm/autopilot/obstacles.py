"""The obstacles as they are on each tick: the fixed ones, and those that move with a body."""

from typing import NamedTuple

import numpy as np

from cfswarm.autopilot.tuning import ObstacleTuning
from cfswarm.control.estimation.bodies import BodyTracker
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.events import Event, FaultReport
from cfswarm.core.observation import Observation
from cfswarm.mission.schema.mission import Mission

_NOWHERE = 1e3  # m above the arena: the place of one that was never seen


class Sighting(NamedTuple):
    obstacles: Obstacles  # all, in the mission's order
    centers: Floats | None  # (m, 3) m; NaN for one that was never seen. None: none moves.
    events: list[Event]
    faults: list[FaultReport]


class ObstacleTracker:
    """One that is lost from view carries on briefly, then stays, with growing room around it."""

    def __init__(
        self, mission: Mission, airspace: Airspace, latency: float, tuning: ObstacleTuning
    ) -> None:
        drones, bodies = len(mission.drones), mission.bodies
        moving = {row: o.body for row, o in enumerate(mission.obstacles) if o.body is not None}
        self._rows, self._names = list(moving), list(moving.values())
        self._bodies = [bodies.index(name) - drones for name in self._names]
        tracked = max(self._bodies, default=-1) + 1
        self._tracker = BodyTracker(drones, tracked, tuning.body)
        self._airspace, self._latency, self._tuning = airspace, latency, tuning
        self._hidden = np.zeros(len(moving), dtype=bool)

    def update(self, observation: Observation, now: float) -> Sighting:
        """`now` is s since the first step."""
        if not self._rows:
            return Sighting(self._airspace.obstacles, None, [], [])
        self._tracker.update(observation.frames)
        position, velocity = (each[self._bodies] for each in self._tracker.at(observation.time))
        unseen = self._tracker.unseen_for(observation.time)[self._bodies]
        never, tuning = np.isinf(unseen), self._tuning

        obstacles = self._airspace.obstacles.copy()
        moving = obstacles[self._rows]
        moving["center"] += position + self._latency * velocity
        moving["center"][never, 2] = self._airspace.high[2] + _NOWHERE
        moving["velocity"], moving["bound"] = velocity, tuning.acceleration
        grown = np.clip(tuning.growth * unseen, 0, tuning.max_growth)
        moving["position_error"] = tuning.position_error + grown
        moving["velocity_error"] = tuning.velocity_error
        obstacles[self._rows] = moving

        centers = obstacles["center"].copy()
        centers[np.compress(never, self._rows)] = np.nan
        unseen = np.minimum(unseen, now)
        lost = np.flatnonzero((unseen > tuning.lost_after) & (never | self._in_arena(moving)))
        reasons = (f"motion capture has lost the obstacle {self._names[i]}" for i in lost)
        faults = [FaultReport("obstacle_lost", reason) for reason in reasons]
        return Sighting(obstacles, centers, self._news(unseen > tuning.hidden_after, now), faults)

    def _in_arena(self, obstacles: Obstacles) -> Bools:
        """Whether any part of each may be."""
        center, reach = obstacles["center"], obstacles["radius"][:, None]
        top = center + obstacles["height"][:, None] * np.array([0, 0, 1])
        inside = (top + reach > self._airspace.low) & (center - reach < self._airspace.high)
        return inside.all(axis=1)

    def _news(self, hidden: Bools, now: float) -> list[Event]:
        changed, self._hidden = np.flatnonzero(hidden != self._hidden), hidden
        events = []
        for i in changed.tolist():
            name = f"the obstacle {self._names[i]}"
            if hidden[i]:
                message = f"{name} is out of view: keeping clear of where it was"
                events.append(Event(now, "obstacle_hidden", message, None, "warning"))
            else:
                events.append(Event(now, "obstacle_hidden_over", f"{name} is in view again"))
        return list(dict.fromkeys(events))  # several may move with one body
