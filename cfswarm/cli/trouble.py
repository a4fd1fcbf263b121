"""Which drones are in trouble, for the dashboard and the 3D view to mark alike."""

from collections.abc import Iterable, Sequence

from cfswarm.autopilot.records import Mode
from cfswarm.core.events import Event
from cfswarm.flightlog.story import CRASH

STATES = {int(mode): mode.name.lower().replace("_", " ") for mode in Mode}
STATES[Mode.HOLDING] = "paused"  # by the operator; in a `hold` step a drone just flies
_FAILED = (Mode.BLIND_DESCENT, Mode.ADRIFT, Mode.CUT, Mode.STOPPED)


class Troubles:
    """A fault marks its drone until it is over, and a crash until it passes its own preflight."""

    def __init__(self, names: Sequence[str]) -> None:
        self._drones = {name: index for index, name in enumerate(names)}
        self._faults: dict[int, list[str]] = {}  # kinds, oldest first

    def take(self, events: Iterable[Event]) -> None:
        for event in events:
            if (drone := self._drones.get(event.drone or "")) is not None:
                kinds = self._faults.get(drone, [])
                kinds = [kind for kind in kinds if event.kind not in (kind, f"{kind}_over")]
                kinds = [kind for kind in kinds if (kind, event.kind) != ("unfit", "handled")]
                marks = event.level == "fault" or event.kind in (CRASH, "unfit")
                mended = event.kind in ("available", "rejoined")
                self._faults[drone] = [] if mended else kinds + [event.kind] * marks

    def words(self, modes: Sequence[int]) -> dict[int, str]:
        """By drone: that it crashed, or else its first fault, or else its state."""
        words = {drone: STATES[mode] for drone, mode in enumerate(modes) if mode in _FAILED}
        for drone, kinds in self._faults.items():
            if kinds:
                words[drone] = CRASH if CRASH in kinds else kinds[0].replace("_", " ")
        return words
