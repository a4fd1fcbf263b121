"""Feeds the state machine with every cause, and puts what it decides into words."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Bools, Ints
from cfswarm.core.events import Command, Event, FaultReport
from cfswarm.core.observation import Observation
from cfswarm.core.state import Feedback, State
from cfswarm.supervision.failsafes.machine import StateMachine
from cfswarm.supervision.failsafes.monitors import Limits, Monitors
from cfswarm.supervision.failsafes.rules import OF_THE_LAB, ROW, RULES, Action
from cfswarm.supervision.failsafes.tuning import FailsafeTuning

_COMMANDED = {"hold": "operator_hold", "land": "operator_land", "stop": "operator_stop"}
_DRONE_WORDS = {
    Action.DRIFT: "the others keep clear",
    Action.DESCEND_BLIND: "descending blind",
    Action.CUT: "motors cut",
}
_SWARM_WORDS = {Action.HOLD: "all pause", Action.LAND: "all land"}


class Actions(NamedTuple):
    """The gravest action in force, for the swarm and for each drone."""

    swarm: Action
    drones: Ints  # (n,) `Action`
    all_well: bool  # none is in force
    urgent: Bools  # (n,) it cannot stay up for long
    may_fall: Bools  # (n,) nothing is known to be bringing it down gently
    stop: Bools  # (n,) its action is the emergency stop


class Failsafes:
    def __init__(
        self,
        names: Sequence[str],
        limits: Sequence[Limits],
        airspace: Airspace,
        rate: float,
        tuning: FailsafeTuning,
    ) -> None:
        self._names = names
        self._monitors = Monitors(limits, airspace, rate, tuning)
        self._machine = StateMachine(len(names), rate, tuning.timings)
        self._reported = np.zeros_like(self._machine.active)  # a reported fault stays present
        self._reasons: dict[tuple[str, int | None], str] = {}  # by drone; None for the swarm
        self._in_force = self._actions()

    def reset(self, drones: Bools) -> None:
        """Clear their own faults. A swarm that was told to land still does."""
        of_all = [cause in OF_THE_LAB or (cause, None) in self._reasons for cause in RULES]
        own = np.outer(np.logical_not(of_all), drones)
        self._reported &= ~own
        self._reasons = {
            (c, i): why for (c, i), why in self._reasons.items() if i is None or not drones[i]
        }
        self._machine.flip(own & self._machine.active)
        self._monitors.reset(drones)
        self._in_force = self._actions()

    def update(
        self,
        state: State,
        observation: Observation,
        previous: Feedback,
        commands: Sequence[Command],
        faults: Sequence[FaultReport] = (),
    ) -> tuple[Actions, list[Event]]:
        """`faults` are those that earlier stages have met on this tick."""
        self._reported[ROW["infeasible"]] = previous.breached
        for fault in (*previous.faults, *faults):
            self._report(fault)
        for command in commands:
            if command.kind == "stop" or not previous.done:  # else it comes too late to matter
                self._obey(command)
        present = self._reported.copy()
        self._monitors.look(state, observation, previous, present)
        changes = self._machine.update(present)
        if not changes:
            return self._in_force, []
        self._in_force = self._actions()
        return self._in_force, list(self._events(changes, state, observation))

    def _report(self, fault: FaultReport) -> None:
        self._reported[ROW[fault.cause], slice(None) if fault.drone is None else fault.drone] = True
        self._reasons.setdefault((fault.cause, fault.drone), fault.reason)

    def _obey(self, command: Command) -> None:
        if command.kind == "resume":
            self._reported[ROW["operator_hold"]] = False
            self._reasons.pop(("operator_hold", None), None)
        elif command.kind == "abort":
            self._report(FaultReport("station_fault", command.source))
        elif cause := _COMMANDED.get(command.kind):
            source = f" ({command.source})" if command.source else ""
            self._report(FaultReport(cause, RULES[cause].reason + source))

    def _actions(self) -> Actions:
        swarm, drones, active = self._machine.swarm, self._machine.drones, self._machine.active
        # A link that has only just gone quiet does not yet clear the air under its drone.
        may_fall = (drones >= Action.DRIFT) & (swarm >= Action.LAND) & ~active[ROW["taken_over"]]
        urgent = active[ROW["battery_critical"]] | active[ROW["weak_thrust"]]
        all_well = swarm == Action.NONE and not drones.any()
        return Actions(swarm, drones, all_well, urgent, may_fall, drones == Action.STOP)

    def _events(
        self, changes: list[tuple[str, int, bool]], state: State, observation: Observation
    ) -> Iterator[Event]:
        """What strikes every drone alike is told once. A fault of the lab may explain the rest."""
        struck = defaultdict(list)
        for cause, index, active in sorted(changes, key=lambda each: each[0] not in OF_THE_LAB):
            if not (active or self._has_recovered(cause, index, state, observation)):
                continue
            message = self._describe(cause, index, state) if active else RULES[cause].cleared
            struck[cause, active, message].append(self._names[index])
        for (cause, active, message), names in struck.items():
            of_swarm = len(names) > 1 or cause in _COMMANDED.values()
            for name in [None] if of_swarm and len(names) == len(self._names) else names:
                if not active:
                    yield Event(state.time, f"{cause}_over", message, name)
                elif RULES[cause].swarm >= Action.LAND:
                    yield Event(state.time, cause, message, name, "fault")
                else:
                    yield Event(state.time, cause, message, name, "warning")

    def _has_recovered(
        self, cause: str, index: int, state: State, observation: Observation
    ) -> bool:
        if cause in ("link_quiet", "disobeys") and self._machine.active[ROW["link_lost"], index]:
            return False  # it gets no commands to follow, and its link is told of when that clears
        return self._monitors.shows_recovery(cause, index, state, observation)

    def _describe(self, cause: str, index: int, state: State) -> str:
        rule = RULES[cause]
        reported = self._reasons.get((cause, index)) or self._reasons.get((cause, None))
        reason = reported or self._monitors.reason(cause, index, state)
        words = ", ".join(
            filter(None, (_DRONE_WORDS.get(rule.drone), _SWARM_WORDS.get(rule.swarm)))
        )
        return f"{reason}: {words}" if words else reason
