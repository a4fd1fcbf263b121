"""What people tell a flight, and what it tells them."""

from dataclasses import dataclass
from typing import Literal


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
