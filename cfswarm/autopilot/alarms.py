"""Feeds the failsafe with every cause, and puts what it decides into words."""

from collections import defaultdict

import numpy as np

from cfswarm.core.arrays import Bools
from cfswarm.core.events import Command, Event
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.failsafes.machine import ROW, RULES, Action, Failsafe
from cfswarm.supervision.failsafes.monitors import Monitors

_DRONE_WORDS = {
    Action.DRIFT: "the others keep clear",
    Action.DESCEND_BLIND: "descending blind",
    Action.CUT: "motors cut",
}
_SWARM_WORDS = {Action.HOLD: "holding", Action.LAND: "all land"}
_CLEARED = {
    "operator_hold": "resuming",
    "link_quiet": "its link is back",
    "link_lost": "its link is back",
    "disobeys": "it follows its commands again",
    "pose_lost": "motion capture has it again",
}


class Alarms:
    def __init__(self, mission: Mission, monitors: Monitors) -> None:
        self._names, self._monitors = mission.names, monitors
        self.failsafe = Failsafe(len(self._names), mission.control.rate)
        self._raised = np.zeros_like(self.failsafe.active)
        self._reasons: dict[tuple[str, int], str] = {}
        self._events: list[Event] = []
        self.now = 0.0

    def note(self, kind: str, message: str, drone: int | None = None, warn: bool = False) -> None:
        name = None if drone is None else self._names[drone]
        self._events.append(Event(self.now, kind, message, name, "warning" if warn else "info"))

    def take_events(self) -> tuple[Event, ...]:
        events, self._events = tuple(self._events), []
        return events

    def sound(self, cause: str, reason: str, drone: int | None = None) -> None:
        """A cause that the station itself has met. It stays present."""
        for index in range(len(self._names)) if drone is None else [drone]:
            self._raised[ROW[cause], index] = True
            self.explain(cause, reason, index)

    def explain(self, cause: str, reason: str, drone: int) -> None:
        self._reasons.setdefault((cause, drone), reason)

    def set_present(self, cause: str, present: bool) -> None:
        self._raised[ROW[cause]] = present

    def command(self, command: Command) -> None:
        if command.kind == "resume":
            self.set_present("operator_hold", False)
            return
        cause = f"operator_{command.kind}"
        source = f" ({command.source})" if command.source else ""
        for index in range(len(self._names)):
            self._reasons.pop((cause, index), None)
        self.sound(cause, self._monitors.reason(cause, 0) + source)

    def update(self, present: Bools) -> None:
        changes = self.failsafe.update(present | self._raised)
        if not changes:
            return
        drones = defaultdict(list)
        for cause, index, active in changes:
            drones[cause, active, self._describe(cause, index, active)].append(index)
        for (cause, active, message), struck in drones.items():
            everyone = len(struck) == len(self._names) and (len(struck) > 1 or "operator" in cause)
            grave = RULES[cause].swarm >= Action.LAND
            for name in [None] if everyone else [self._names[index] for index in struck]:
                if not active:
                    self._events.append(Event(self.now, f"{cause}_over", message, name))
                else:
                    level = "fault" if grave else "warning"
                    self._events.append(Event(self.now, cause, message, name, level))  # type: ignore[arg-type]

    def _describe(self, cause: str, index: int, active: bool) -> str:
        if not active:
            return _CLEARED[cause]
        rule = RULES[cause]
        reason = self._reasons.get((cause, index)) or self._monitors.reason(cause, index)
        actions = ", ".join(
            filter(None, (_DRONE_WORDS.get(rule.drone), _SWARM_WORDS.get(rule.swarm)))
        )
        return f"{reason}: {actions}" if actions else reason
