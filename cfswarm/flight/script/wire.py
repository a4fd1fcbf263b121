"""What a script and its station's process tell each other. All of it is JSON.

`orders` carries `FlightCommand`s to the station. On `status` only the newest `Status` counts, so a
script that was busy reads no backlog. `reports` carries all else that the script must hear.
"""

from dataclasses import dataclass
from typing import Any

from cfswarm.flight.script.status import News


@dataclass(frozen=True)
class Report:
    """One of these is given. All but the first three end the flight."""

    errors: dict[str, dict[str, float]] | None = None  # those of `Preflight`
    news: News | None = None
    warning: str | None = None
    summary: dict[str, Any] | None = None
    bad_input: str | None = None
    crash: str | None = None
