"""Turns the goals and velocities that a script streams into references."""

import math
from collections.abc import Sequence

import numpy as np

from cfswarm.autopilot.orders import Aim
from cfswarm.autopilot.posts import Posts
from cfswarm.autopilot.tuning import StreamTuning
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Floats
from cfswarm.core.events import Target
from cfswarm.core.reference import Reference, Task
from cfswarm.mission.planning.clearance import WALL_MARGIN
from cfswarm.mission.planning.references import wrapped


def _capped(vectors: Floats, most: float) -> Floats:
    size = np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))
    return vectors * (most / np.maximum(size, most))


class MovingGoal:
    """One drone's streamed goal, with its motion found by a fading-memory g-h-k filter."""

    def __init__(self, tuning: StreamTuning) -> None:
        self._tuning = tuning
        self.position = self._smooth = np.full(3, np.nan)
        self.velocity, self.acceleration = np.zeros((2, 3))
        self.time = self.until = -math.inf  # s: of the newest goal, and when it comes to rest
        self._gap: float | None = None  # s, usually, between goals; None until it moves

    def take(self, position: Floats, velocity: Floats | None, now: float) -> None:
        dt, life = now - self.time, self._tuning.life
        if velocity is not None:
            steady = 0 < dt < life and self._gap is not None
            rate = (velocity - self.velocity) / dt if steady else np.zeros(3)
            self.acceleration = steady * (self.acceleration + rate) / 2
            self._smooth, self.velocity, self._gap = position, velocity, dt if steady else life
        elif (position == self.position).all():
            return  # it may only repeat a source that is slower than the script
        elif dt > 0 and not self._follows(position, dt, now):
            self._smooth, self._gap = position, None
            self.velocity, self.acceleration = np.zeros((2, 3))
        self.position, self.time = position, now
        self.until = now + min(self._tuning.missed_goals * (self._gap or 0.0), life)

    def _follows(self, position: Floats, dt: float, now: float) -> bool:
        """Take the goal as the last one, moved on. False if it cannot be that."""
        if dt > self._tuning.life:
            return False
        miss = position - self._smooth - dt * (self.velocity + dt / 2 * self.acceleration)
        if math.hypot(*miss) > self._tuning.jump + dt * (self._gap is None):
            return False
        if self._gap is None:
            self._smooth, self.velocity, self._gap = position, miss / dt, dt
            return True
        memory = math.exp(-self._tuning.bandwidth * dt)
        self._smooth = position - memory**3 * miss
        gain = 1.5 * (1 - memory) ** 2 * (1 + memory) / dt
        self.velocity = self.velocity + dt * self.acceleration + gain * miss
        self.acceleration = self.acceleration + (1 - memory) ** 3 / dt**2 * miss
        self._gap = max(dt, (self._gap + dt) / 2)
        return True


class Streams:
    """A drone stays here from its first target until it gets another order."""

    def __init__(
        self, count: int, airspace: Airspace, max_speed: float, tuning: StreamTuning
    ) -> None:
        self.drones = np.zeros(count, dtype=bool)
        self._low, self._high = airspace.low + WALL_MARGIN, airspace.high - WALL_MARGIN
        self._floor = airspace.low[2]
        self._fastest, self._tuning = max(max_speed, tuning.fastest), tuning
        self._goals: dict[int, MovingGoal] = {}  # the others have a velocity
        self._position, self._velocity, self._asked = np.zeros((3, count, 3))
        self._yaw, self._yaw_rate = np.full(count, np.nan), np.zeros(count)
        self._until = np.zeros(count)  # s at which a velocity and a yaw rate lapse

    def take(self, targets: Sequence[Target], posts: Posts) -> None:
        for target in targets:
            i = target.drone
            if not self.drones[i]:
                self._goals.pop(i, None)
                self._yaw[i] = np.nan
            velocity = None if target.velocity is None else np.array(target.velocity)
            if target.position is not None:
                goal = self._goals.setdefault(i, MovingGoal(self._tuning))
                goal.take(np.array(target.position), velocity, posts.time)
            else:
                if self._goals.pop(i, None) or not self.drones[i]:
                    self._position[i] = posts.after_tilt_lag.position[i]
                    self._velocity[i] = posts.after_tilt_lag.velocity[i]
                self._asked[i] = _capped(np.array(target.velocity), self._fastest)
            if target.yaw is not None:
                self._yaw[i] = target.yaw
            elif target.yaw_rate and math.isnan(self._yaw[i]):
                self._yaw[i] = posts.yaw[i]
            self._yaw_rate[i], self._until[i] = target.yaw_rate, posts.time + self._tuning.life
            self.drones[i] = True

    def aim(self, posts: Posts) -> Aim:
        """Only the rows of `drones` mean anything."""
        live, lead = self._until > posts.time, posts.look_ahead
        low = np.tile(self._low, (len(live), 1))
        # The filter keeps a drone off a table, with no jump in its goal at the edge.
        low[:, 2] = self._floor + posts.ground - posts.surface + self._tuning.lowest
        position, velocity, acceleration = self._drive(self._asked * live[:, None], low, posts)
        now, task = position - lead * velocity, np.full(len(live), Task.KEEP.value)
        for i, goal in self._goals.items():
            moving, age = posts.time < goal.until, posts.time - goal.time
            rate = _capped(goal.velocity, self._fastest) * moving
            acceleration[i] = bend = _capped(goal.acceleration, self._tuning.acceleration) * moving
            now[i], age = goal.position + age * rate, age + lead
            position[i] = goal.position + age * (rate + age / 2 * bend)
            velocity[i] = rate + age * bend
            # No detours in pursuit of a goal that only seems to stay as far away.
            task[i] = Task.FOLLOW if moving and posts.airborne[i] else Task.NAVIGATE
        inside = np.clip(position, low, self._high)
        free, yaw_rate = inside == position, self._yaw_rate * live
        turned = wrapped(self._yaw + yaw_rate * posts.dt - posts.yaw)
        leash = self._tuning.yaw_leash
        leashed = wrapped(posts.yaw + np.clip(turned, -leash, leash))
        self._yaw = np.where(yaw_rate != 0, leashed, self._yaw)
        ahead = Reference(inside, velocity * free, acceleration * free, self._yaw.copy(), yaw_rate)
        return Aim(task, np.clip(now, low, self._high), ahead)

    def _drive(self, asked: Floats, low: Floats, posts: Posts) -> tuple[Floats, Floats, Floats]:
        """Move a point on at the asked velocity, as far as a drone and the arena allow."""
        position, dt = self._position, max(posts.dt, 1e-6)
        below, above = np.maximum(position - low, 0), np.maximum(self._high - position, 0)
        braking = self._tuning.braking
        asked = np.clip(asked, -np.sqrt(2 * braking * below), np.sqrt(2 * braking * above))
        change = _capped(asked - self._velocity, self._tuning.acceleration * dt)
        self._velocity = self._velocity + change
        drone = posts.after_tilt_lag.position
        position = drone + _capped(position + dt * self._velocity - drone, self._tuning.leash)
        # At rest it stays where it is, so that a drone that is pushed away comes back.
        moving = self._velocity.any(axis=1, keepdims=True)
        self._position = np.clip(np.where(moving, position, self._position), low, self._high)
        return self._position.copy(), self._velocity.copy(), change / dt
