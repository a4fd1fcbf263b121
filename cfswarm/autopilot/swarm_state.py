"""What a user's controller is shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cfswarm.core.airspace import Obstacles
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.reference import Bodies
from cfswarm.mission.planning.legs import ReferenceFunction

# The columns of `state["obstacles"]`, and the fields of `state.obstacles`.
SHOWN_OBSTACLE = np.dtype(
    [
        ("center", "f8", 3),  # of a sphere, or of the base of a cylinder or a box
        ("velocity", "f8", 3),
        ("radius", "f8"),  # 0 for a box
        ("height", "f8"),  # 0 for a sphere
        ("half_size", "f8", 2),  # of a box, along its own x and y
        ("yaw", "f8"),
    ]
)
_TIMES = ("time", "flight_time")
_ARRAYS = (
    *("position", "velocity", "attitude", "angular_velocity", "mass", "disturbance", "bound"),
    *("goal", "goal_velocity", "goal_acceleration", "default"),
)


def obstacle_table(obstacles: Obstacles, ahead: float) -> Floats:
    """(m, 11), as they will be in `ahead` seconds."""
    center = obstacles["center"] + ahead * obstacles["velocity"]
    rest = (obstacles[name] for name in ("velocity", "radius", "height", "half"))
    return np.column_stack([center, *rest, np.angle(obstacles["heading"])])


def _records(table: ArrayLike = ()) -> np.recarray:
    return np.ravel(np.asarray(table, dtype=float)).view(SHOWN_OBSTACLE).view(np.recarray)


@dataclass(frozen=True)
class Outlook:
    """How the goals will move. Plain data, so that another process can be told."""

    legs: list[ReferenceFunction]  # those that are being flown
    clocks: Floats  # (legs, 2) s: each one's time now, and the time at which it starts
    leg: Ints  # (n,) that each drone flies; -1 if its goal just moves on at its velocity
    post: Ints  # (n,) its row in that leg
    bodies: Floats  # (2, b, 3) the position and velocity of each tracked body
    arena: Floats  # (2, 3) its corners

    def goals(self, goal: Floats, velocity: Floats, times: Floats) -> Floats:
        """(times, n, 3) m, for goals that are at `goal` now."""
        goals = np.clip(goal + times[:, None, None] * velocity, *self.arena)
        position, rate = self.bodies.reshape(2, -1, 3)
        for number, (leg, (now, start)) in enumerate(zip(self.legs, self.clocks, strict=True)):
            own = self.leg == number
            places = [
                leg(max(now + time, start), Bodies(position + time * rate, rate)).position
                for time in (0.0, *times.tolist())
            ]
            path = np.array(places)[:, self.post[own]]
            goals[:, own] = goal[own] + (path[1:] - path[0])
        return goals


def _unknown() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class SwarmState(dict[str, Floats]):
    """What a controller sees. Arrays are (drones, 3) in the world frame, in SI units.

    The state and the goals are predicted for the moment at which the answer will be felt. It is
    also a dictionary of its numbers, which makes it an observation for Gymnasium.
    """

    time: float  # s since the present step began
    names: tuple[str, ...]
    position: Floats
    velocity: Floats
    goal: Floats
    goal_velocity: Floats
    default: Floats  # the acceleration that the navigation function asks for
    flight_time: float = 0.0  # s since the first tick, as in the log
    attitude: Floats = field(default_factory=_unknown)  # (drones, 4) x, y, z, w; to world
    angular_velocity: Floats = field(default_factory=_unknown)  # rad/s, in the body frame
    mass: Floats = field(default_factory=_unknown)  # (drones,) kg
    disturbance: Floats = field(default_factory=_unknown)  # m/s^2
    bound: Floats = field(default_factory=_unknown)  # (drones,) m/s^2, on its error
    goal_acceleration: Floats = field(default_factory=_unknown)
    obstacles: np.recarray = field(default_factory=_records)  # (m,) `SHOWN_OBSTACLE`
    _outlook: Outlook | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self.update({name: np.array(getattr(self, name), dtype=float) for name in _TIMES})
        self.update({name: getattr(self, name) for name in _ARRAYS})
        if count := len(self.obstacles):  # Gymnasium's spaces cannot be empty
            self["obstacles"] = np.frombuffer(self.obstacles).reshape(count, -1)

    def reference(self, times: ArrayLike) -> Floats:
        """(len(times), drones, 3) m: the goals at these seconds from now, in the present step."""
        seconds = np.ravel(np.asarray(times, dtype=float))
        if self._outlook is None:
            return self.goal + seconds[:, None, None] * self.goal_velocity
        return self._outlook.goals(self.goal, self.goal_velocity, seconds)

    @classmethod
    def _of(cls, names: Sequence[str], numbers: Mapping[str, Any], outlook: Outlook) -> Self:
        """From its dictionary, which it copies: a controller may change what it is given."""
        own: dict[str, Any] = {name: np.array(numbers[name]) for name in _ARRAYS}
        own |= {name: float(numbers[name]) for name in _TIMES}
        obstacles = _records(np.array(numbers.get("obstacles", ())))
        return cls(names=tuple(names), obstacles=obstacles, _outlook=outlook, **own)
