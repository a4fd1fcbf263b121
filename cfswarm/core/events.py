"""What people tell a flight, and what it tells them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple


@dataclass(frozen=True)
class Target:
    """What a script streams to one drone: a goal, or with none a velocity. World frame."""

    drone: int
    position: tuple[float, ...] | None = None  # m
    velocity: tuple[float, ...] | None = None  # m/s; beside a goal, None has it estimated
    yaw: float | None = None  # rad
    yaw_rate: float = 0.0  # rad/s


@dataclass(frozen=True)
class FlightCommand:
    """From the operator, or from a script: `step`, `stream` and `read`, until `finish`."""

    kind: Literal["hold", "resume", "land", "stop", "step", "stream", "read", "finish", "abort"]
    source: str = ""  # such as "Ctrl-C"; of an `abort`, what has failed in the station
    step: str = ""  # JSON of the resolved step
    targets: tuple[Target, ...] = ()  # of a `stream`
    slow: bool = False  # the step is to be read and planned off the tick
    parameter: str = ""  # of a `read`: the firmware's `group.name`


@dataclass(frozen=True)
class Event:
    time: float  # s since the first step
    kind: str
    message: str
    drone: str | None = None
    level: Literal["info", "warning", "fault"] = "info"


class FaultReport(NamedTuple):
    """A failsafe's cause, met by a stage that is no monitor."""

    cause: str  # one of the failsafes' rules
    reason: str = ""  # for the operator, in place of the rule's own words
    drone: int | None = None  # None: the whole swarm
