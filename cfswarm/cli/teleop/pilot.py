"""Turns what a person does with sticks and buttons into orders for the autopilot."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np

from cfswarm.autopilot.records import Mode, StepOutput, Tick
from cfswarm.core.arrays import Floats
from cfswarm.core.events import FlightCommand, Target
from cfswarm.flightlog.duties import post_of
from cfswarm.mission.schema.mission import Mission

Button = Literal["next", "previous", "all", "resume", "land", "stop"]

_PERIOD = 0.05  # s between orders
_CLIMB_SHARE = 0.5  # of the speed
_TURN_RATE = math.radians(90)  # rad/s
_ROOM = 0.3  # m kept to the faces of the arena
_APPROACH = 1.5  # m/s for each metre that is left


class Sticks(NamedTuple):
    """Each from -1 to 1, in the world frame."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    turn: float = 0.0  # counter-clockwise


class Device(Protocol):
    @property
    def sticks(self) -> Sticks: ...


class Pilot:
    """`press` and `choose` may come from any thread, and `steer` is a listener of the loop."""

    def __init__(
        self,
        mission: Mission,
        submit: Callable[[FlightCommand], None],
        speed: float,
        drone: int | None,
    ) -> None:
        """`drone` is the one to steer first; None is the whole swarm."""
        self.devices: list[Device] = []
        self._names, self._arena = mission.names, mission.arena
        # A spare that takes over is steered under the name of the drone that it replaces.
        self._posts = [i for i, each in enumerate(mission.drones.values()) if not each.spare]
        self._submit, self._speed, self._drone = submit, speed, drone
        self._moving: Sequence[int] = ()  # those that last had a velocity
        self._flying = self._held = self._landing = False
        self._due = 0.0  # s

    @property
    def steered(self) -> str:
        return "the whole swarm" if self._drone is None else self._names[self._drone]

    @property
    def status(self) -> str:
        if self._landing:
            return "Landing"
        if self._flying:
            return f"Steering {self.steered}"
        return f"After take-off you steer {self.steered}"

    def choose(self, drone: int | None) -> None:
        if drone is None or drone in self._posts:
            self._drone = drone

    def press(self, button: Button, source: str) -> None:
        posts = self._posts
        place = None if self._drone is None else posts.index(self._drone)
        match button:
            case "next":
                self.choose(posts[0 if place is None else (place + 1) % len(posts)])
            case "previous":
                self.choose(posts[(place or 0) - 1])
            case "all":
                self.choose(None)
            case "land" if not self._held:  # the flight's regular end
                self._landing = True
                self._submit(FlightCommand("finish", source))
            case "resume" | "land" | "stop":
                self._submit(FlightCommand(button, source))

    def hold(self, source: str) -> None:
        if not self._landing:
            self._submit(FlightCommand("hold", source))

    def steer(self, tick: Tick) -> None:
        now = tick.outputs
        if now.time < self._due:
            return
        self._due = now.time + _PERIOD - 1e-6
        self._held = bool((now.mode == Mode.HOLDING).any())
        # An order would cut the take-off short.
        post = post_of(now)
        self._flying = self._flying or bool((now.mode[post >= 0] == Mode.FLYING).all())
        if self._landing or not self._flying:
            return
        sticks = Sticks(*np.clip(np.sum([d.sticks for d in self.devices], axis=0), -1, 1))
        drone = self._drone
        chosen: Sequence[int] = self._posts if drone is None else [drone]
        flown = np.flatnonzero(np.isin(post, chosen)).tolist()
        if self._held or not (any(sticks) and flown):
            chosen = ()
        targets = [Target(i, velocity=(0.0, 0.0, 0.0)) for i in self._moving if i not in chosen]
        if chosen:
            velocity = tuple(self._velocity(sticks, now, flown).tolist())
            turn = float(sticks.turn * _TURN_RATE)
            targets += [Target(i, velocity=velocity, yaw_rate=turn) for i in chosen]
        if targets:
            self._submit(FlightCommand("stream", "teleop", targets=tuple(targets)))
        self._moving = chosen

    def _velocity(self, sticks: Sticks, now: StepOutput, drones: list[int]) -> Floats:
        """All slow down when the first nears a face of the arena, so that they keep their shape."""
        level = self._speed / max(math.hypot(sticks.x, sticks.y), 1.0)
        asked = [level * sticks.x, level * sticks.y, _CLIMB_SHARE * self._speed * sticks.z]
        goals = now.goal[drones]
        below = np.maximum(goals.min(axis=0) - self._arena.min - _ROOM, 0)
        above = np.maximum(self._arena.max - goals.max(axis=0) - _ROOM, 0)
        return np.clip(asked, -_APPROACH * below, _APPROACH * above)
