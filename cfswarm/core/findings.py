"""What the checks before a flight report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """Something wrong before flight. Unless it is only a warning, the flight is refused."""

    drone: str | None  # None: the lab as a whole
    cause: str
    mend: str
    warning: bool = False
