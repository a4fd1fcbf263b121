"""A manoeuvre: the legs that some drones fly together, and when each of them is over."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from cfswarm.autopilot.posts import Posts
from cfswarm.autopilot.tuning import ArrivalTuning
from cfswarm.control.geometry import worst_distance
from cfswarm.core.arrays import Bools, some
from cfswarm.core.reference import Bodies, Reference, Task
from cfswarm.mission.planning.legs import Kind, Leg
from cfswarm.mission.planning.references import wrapped

_TASKS = {"takeoff": Task.KEEP, "hold": Task.KEEP, "land": Task.KEEP}


class Manoeuvre:
    def __init__(self, legs: Sequence[Leg], tuning: ArrivalTuning) -> None:
        self.drones = legs[0].drones  # less those that have had a new order since
        self.leg: Leg | None = None  # None between legs
        self.clock = 0.0  # s on this leg
        self.excused = 0.0  # s of that in which a drone was on a route, or on its way to its post
        self.armed = False  # all that lift off at the start of this leg are ready to
        self._legs, self._tuning = deque(legs), tuning
        self._near_for = 0.0  # s for which all have been near their goals

    @property
    def done(self) -> bool:
        return self.leg is None and not self._legs

    @property
    def kind(self) -> Kind:
        """Of the present leg, or else the next."""
        return (self.leg or self._legs[0]).kind

    @property
    def lands_next(self) -> bool:
        return bool(self._legs) and self._legs[0].kind == "land"

    @property
    def share(self) -> float:
        """How much of it is done. Only a last leg with a duration can tell."""
        if self.leg is None or self._legs or not self.leg.duration:
            return float(self.done)
        share = (self.clock - self.leg.start) / (self.leg.duration - self.leg.start)
        return min(max(share, 0.0), 1.0)

    def release(self, drones: Bools) -> None:
        """The rest fly on. A manoeuvre that has lost its last drone is done."""
        if (self.drones & drones).any():
            self.drones = self.drones & ~drones
            if not self.drones.any():
                self.cancel()

    def cancel(self) -> None:
        self.leg = None
        self._legs.clear()

    def begin_leg(self, look_ahead: float) -> Leg:
        self.leg = leg = self._legs.popleft()
        # A path starts early by the look-ahead, so that its first moments are fed forward too.
        self.clock = leg.start - look_ahead if leg.kind == "track" else 0.0
        self.armed, self._near_for, self.excused = False, 0.0, 0.0
        self.tasks = np.where(leg.on_path, Task.FOLLOW, _TASKS.get(leg.kind, Task.NAVIGATE))
        if leg.placed is not None:
            self.tasks[leg.placed] = Task.LAND
        return leg

    def is_lifting_early(self, look_ahead: float) -> bool:
        """Its path has not begun, but some drones must already leave the floor."""
        return self.clock < -look_ahead

    def label(self, look_ahead: float) -> str:
        assert self.leg is not None
        if not self.armed:
            return "arming"
        return "lifting off" if self.is_lifting_early(look_ahead) else self.leg.label

    def aloft(self, ahead: float = 0.0) -> Bools:
        """Its drones that are to be in the air."""
        assert self.leg is not None
        return self.drones & self.leg.aloft(max(self.clock + ahead, self.leg.start))

    def reference(self, bodies: Bodies, ahead: float = 0.0) -> Reference:
        assert self.leg is not None
        return self.leg.reference(max(self.clock + ahead, self.leg.start), bodies)

    def has_arrived(self, posts: Posts, goal: Reference, own: Bools) -> bool:
        """For a leg whose duration has passed: whether the drones `own` are on their goals."""
        if self.kind == "hold" or not some(own):
            return True
        if some(own & posts.joining):
            return False
        miss, tuning = worst_distance(posts.at_now.position, goal.position, own), self._tuning
        self._near_for = self._near_for + posts.dt if miss < tuning.crowded else 0.0
        grown = tuning.growth * max(self._near_for - tuning.strict_time, 0.0)
        if miss < min(tuning.distance + grown, tuning.loosest):
            speed = worst_distance(posts.at_now.velocity, goal.velocity, own)
            turn = np.abs(wrapped(goal.yaw - posts.measured_yaw))[own]
            if speed < tuning.speed and not (turn > tuning.yaw).any():  # NaN: no yaw goal
                return True
        return self._near_for > tuning.crowded_time
