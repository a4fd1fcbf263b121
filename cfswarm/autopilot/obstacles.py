"""The obstacles as they are on each tick: the fixed ones, and those that move with a body."""

from typing import NamedTuple

import numpy as np

from cfswarm.autopilot.tuning import ObstacleTuning
from cfswarm.control.estimation.bodies import BodyHeadings, BodyTracker
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.events import Event, FaultReport
from cfswarm.core.observation import Observation
from cfswarm.mission.planning.carried import CarriedSolids
from cfswarm.mission.schema.mission import Mission

_NOWHERE = 1e3  # m above the arena: the place of one that was never seen


class Sighting(NamedTuple):
    obstacles: Obstacles  # all, in the mission's order
    centers: Floats | None  # (m, 3) m; NaN for one that was never seen. None: none moves.
    yaw: Floats | None  # (m,) rad, likewise
    events: list[Event]
    faults: list[FaultReport]


class ObstacleTracker:
    """One that is lost from view carries on briefly, then stays, with growing room around it."""

    def __init__(
        self, mission: Mission, airspace: Airspace, latency: float, tuning: ObstacleTuning
    ) -> None:
        drones, carried = len(mission.drones), CarriedSolids(mission)
        self._carried, self._rows, self._names = carried, carried.rows, carried.names
        self._bodies = carried.bodies
        tracked = max(self._bodies, default=-1) + 1
        self._tracker = BodyTracker(drones, tracked, tuning.body)
        self._headings = BodyHeadings(drones, tracked, tuning.body) if carried.turns.any() else None
        self._airspace, self._latency, self._tuning = airspace, latency, tuning
        self._hidden = np.zeros(len(self._rows), dtype=bool)
        self._spinning = self._hidden.copy()

    def update(self, observation: Observation, now: float) -> Sighting:
        """`now` is s since the first step."""
        if not self._rows:
            return Sighting(self._airspace.obstacles, None, None, [], [])
        self._tracker.update(observation.frames)
        position, velocity = self._tracker.at(observation.time)
        position, velocity = position + self._latency * velocity, velocity[self._bodies]
        yaw = spin = None
        if self._headings is not None:
            self._headings.update(observation.frames)
            yaw, spin = self._headings.at(observation.time)
            yaw = yaw + self._latency * spin
        unseen = self._tracker.unseen_for(observation.time)[self._bodies]
        never, tuning = np.isinf(unseen), self._tuning

        obstacles = self._airspace.obstacles.copy()
        moving = self._carried.by_bodies(position, yaw)
        moving["center"][never, 2] = self._airspace.high[2] + _NOWHERE
        moving["velocity"], moving["bound"] = velocity, tuning.acceleration
        grown = np.clip(tuning.growth * unseen, 0, tuning.max_growth)
        moving["position_error"] = tuning.position_error + grown
        moving["velocity_error"] = tuning.velocity_error
        obstacles[self._rows] = moving

        centers, yaws = obstacles["center"].copy(), np.angle(obstacles["heading"])
        if self._headings is not None and spin is not None:
            stale = self._headings.unseen_for(observation.time)[self._bodies]
            unknown = stale > unseen + tuning.body.coast
            self._allow_for_turns(moving, position[self._bodies], spin[self._bodies], unknown)
            obstacles[self._rows] = moving
        centers[np.compress(never, self._rows)] = np.nan
        unseen = np.minimum(unseen, now)
        lost = np.flatnonzero((unseen > tuning.lost_after) & (never | self._in_arena(moving)))
        reasons = (f"motion capture has lost the obstacle {self._names[i]}" for i in lost)
        faults = [FaultReport("obstacle_lost", reason) for reason in reasons]
        news = self._news(unseen > tuning.hidden_after, now)
        return Sighting(obstacles, centers, yaws, news, faults)

    def _allow_for_turns(
        self, moving: Obstacles, pivot: Floats, spin: Floats, unknown: Bools
    ) -> None:
        """A box's corners move about its middle, which the filter takes as an error of its motion.

        One that spins fast is the cylinder round it instead. So is one whose heading is `unknown`,
        with all that it could cover around its body, which is at `pivot`.
        """
        tuning, boxes = self._tuning, self._carried.turns
        spin, unknown = spin * boxes, unknown & boxes
        limit = np.where(self._spinning, tuning.settled_spin, tuning.fastest_spin)
        self._spinning = abs(spin) > limit
        x, y, _ = (moving["center"] - pivot).T
        corner = np.hypot(*moving["half"].T)
        farthest = boxes * np.hypot(x, y) + corner
        moving["velocity"][:, :2] += np.column_stack((-spin * y, spin * x))
        moving["position_error"] += tuning.yaw_error * farthest
        moving["velocity_error"] += abs(spin) * corner * ~self._spinning
        moving["bound"] += spin**2 * farthest * ~self._spinning
        moving["radius"] += np.where(unknown, farthest, corner * self._spinning)
        moving["center"][unknown, :2] = pivot[unknown, :2]
        moving["half"][unknown | self._spinning] = 0

    def _in_arena(self, obstacles: Obstacles) -> Bools:
        """Whether any part of each may be."""
        center, (long, wide) = obstacles["center"], obstacles["half"].T
        cos, sin = abs(obstacles["heading"].real), abs(obstacles["heading"].imag)
        reach = np.column_stack((long * cos + wide * sin, long * sin + wide * cos, 0 * long))
        reach += obstacles["radius"][:, None]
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
