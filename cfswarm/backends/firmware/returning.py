"""When a drone counts as gone during a flight, and whether it is taken back.

The simulator judges by this too, so nothing here needs cflib.
"""

from collections.abc import Iterable

from cfswarm.backends.firmware.report import LinkReport
from cfswarm.core.findings import Finding
from cfswarm.core.observation import Notice
from cfswarm.mission.schema.airframe import Airframe

GONE_AFTER = 1.0  # s of silence from a drone at rest
# s from the first sign of its radio chip until it is spoken to. An older chip passes packets on
# while the flight controller starts, whose queue then overflows.
BOOT_WAIT = 3.0


def change_findings(
    name: str, airframe: Airframe, first: LinkReport, again: LinkReport
) -> list[Finding]:
    """The flight still relies on what the drone was at its start."""
    causes = []
    if again.device != first.device:
        causes.append(f"it is now a {again.device or 'vehicle with no name'}")
    if airframe.full_scale_thrust(again.release) != airframe.full_scale_thrust(first.release):
        causes.append(f"its firmware {again.release} has another thrust scale")
    if again.positioning != first.positioning:
        causes.append("it has another positioning deck")
    mend = "bring it back as it was at the start of the flight, or begin a new flight"
    return [Finding(name, cause, mend) for cause in causes]


class Refusals:
    """One drone's. Each is told once, however often it is restarted, until it is taken back."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def accept(self, findings: Iterable[Finding]) -> tuple[bool, tuple[Notice, ...]]:
        """Whether the drone is taken back, and what to tell."""
        first = next((finding for finding in findings if not finding.warning), None)
        if first is None:
            self._told.clear()
            return True, ()
        if first.mend in self._told:  # a cause may hold a measurement, which differs each time
            return False, ()
        self._told.add(first.mend)
        message = f"{first.drone} is back, but cannot fly: {first.cause}; {first.mend}"
        return False, (Notice("reconnect_refused", message),)
