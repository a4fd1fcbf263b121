"""What people tell a flight, and what it tells them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple


@dataclass(frozen=True)
class Command:
    """From the operator, or from a script: `step` appends a mission step, `finish` ends them."""

    kind: Literal["hold", "resume", "land", "stop", "step", "finish"]
    source: str = ""  # such as "Ctrl-C"
    step: str = ""  # JSON of the resolved step


@dataclass(frozen=True)
class Event:
    time: float  # s since the first step
    kind: str
    message: str
    drone: str | None = None
    level: Literal["info", "warning", "fault"] = "info"


class Fault(NamedTuple):
    """A failsafe's cause, met by a stage that is no monitor."""

    cause: str  # one of the failsafes' rules
    reason: str = ""  # for the operator, in place of the rule's own words
    drone: int | None = None  # None: the whole swarm
