"""Feeds the state machine with every cause, and puts what it decides into words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Bools, Ints, some, which
from cfswarm.core.events import Event, FaultReport, FlightCommand
from cfswarm.core.life import Life, Phase
from cfswarm.core.observation import Observation
from cfswarm.core.state import LONGEST_HOLD, Feedback, State
from cfswarm.supervision.failsafes.machine import StateMachine
from cfswarm.supervision.failsafes.monitors import Limits, Monitors
from cfswarm.supervision.failsafes.rules import OF_THE_LAB, ROW, RULES, Action
from cfswarm.supervision.failsafes.tuning import FailsafeTuning

_COMMANDED = {"hold": "operator_hold", "land": "operator_land", "stop": "operator_stop"}
_DRONE_WORDS = {
    Action.LAND: "it stays down until it is restarted",
    Action.DRIFT: "the others keep clear",
    Action.DESCEND_BLIND: "descending blind",
    Action.CUT: "motors cut",
}
_SWARM_WORDS = {Action.HOLD: "all pause", Action.LAND: "all land"}
_BATTERY = [ROW["battery_low"], ROW["battery_critical"]]


class Actions(NamedTuple):
    """The gravest action in force, for the swarm and for each drone."""

    swarm: Action
    drones: Ints  # (n,) `Action`
    all_well: bool  # none is in force
    urgent: Bools  # (n,) it cannot stay up for long
    may_fall: Bools  # (n,) nothing is known to be bringing it down gently
    stop: Bools  # (n,) its action is the emergency stop
    out: Bools  # (n,) it lands, and stays down until it is restarted
    reasons: Mapping[int, str]  # for each of those, unless its battery ran low as it landed


def _are_most(struck: Bools, flying: Bools) -> bool:
    """Two of two, or else three or more that are over half: one person can hide two."""
    count, total = np.count_nonzero(struck & flying), np.count_nonzero(flying)
    return bool(count > total / 2 and count >= (2 if total <= 2 else 3))


class Failsafes:
    def __init__(
        self,
        names: Sequence[str],
        limits: Sequence[Limits],
        airspace: Airspace,
        rate: float,
        tuning: FailsafeTuning,
        by_drone: bool = False,
    ) -> None:
        self._names, self._tuning, self._by_drone = names, tuning, by_drone
        self._in_mocap = np.array([not each.reports_pose for each in limits])
        self._streamed_at = 0.0  # s, when motion capture last sent a frame
        self._losses = np.zeros(len(names))  # of its pose, each fading
        self._own_reasons: dict[int, str] = {}  # by drone: the fault that is taking it out
        self._monitors = Monitors(limits, airspace, rate, tuning)
        self._machine = StateMachine(len(names), rate, tuning.timings, by_drone)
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
        self._own_reasons = {i: why for i, why in self._own_reasons.items() if not drones[i]}
        self._losses[drones] = 0.0
        self._machine.set_out(self._machine.out & ~drones)
        self._machine.flip(own & self._machine.active)
        self._monitors.reset(drones)
        self._in_force = self._actions()

    def update(
        self,
        state: State,
        observation: Observation,
        previous: Feedback,
        commands: Sequence[FlightCommand],
        faults: Sequence[FaultReport] = (),
    ) -> tuple[Actions, list[Event]]:
        """`faults` are those that earlier stages have met on this tick."""
        self._reported[ROW["infeasible"]] = previous.breached
        self._reported[ROW["barrier_late"]] = False  # it is reported on every tick that it lasts
        for fault in (*previous.faults, *faults):
            self._report(fault)
        for command in commands:
            if command.kind == "stop" or not previous.done:  # else it comes too late to matter
                self._obey(command)
        present = self._reported.copy()
        self._monitors.look(state, observation, previous, present)
        if some(present):
            self._excuse_landings(present, previous.life)
        out, changes = self._machine.out, self._machine.update(present)
        if self._by_drone:
            self._watch_lab(state, observation, previous.life)
            self._follow_losses(changes, state, previous.life)
        if not changes and out is self._machine.out:
            return self._in_force, []
        self._in_force = self._actions()
        return self._in_force, list(self._events(changes, state, observation))

    def _excuse_landings(self, present: Bools, life: Life) -> None:
        """A low battery on a drone that is landing anyway only keeps it down."""
        if self._machine.swarm < Action.LAND:
            landing = life.within(Phase.LANDING) & ~self._machine.out
            spent = self._machine.active[ROW["battery_spent"]]
            present[ROW["battery_spent"]] = present[_BATTERY].any(axis=0) & landing
            present[_BATTERY] &= ~(landing | spent)

    def _watch_lab(self, state: State, observation: Observation, life: Life) -> None:
        """A drone's fault is the lab's if it has struck most that fly, or what they share."""
        if any(frame.reporter is None for frame in observation.frames):
            self._streamed_at = state.time
        if self._in_force.all_well:
            return
        active, flying = self._machine.active, life.powered
        blind, deaf = active[ROW["pose_lost"]], active[ROW["link_lost"]]
        reason = ""
        if some(blind & self._in_mocap) and state.time > self._streamed_at + LONGEST_HOLD:
            reason = "motion capture has stopped"
        elif some(deaf & active[ROW["dongle_away"]]):
            reason = "a dongle is gone"
        elif np.count_nonzero(state.at_capture["track"][blind & self._in_mocap]) > 1:
            reason = "the tracks of several drones are false"
        elif any(_are_most(lost, flying) for lost in (blind, deaf)):
            reason = "most drones in the air have lost their poses, or their links"
        if reason:
            self._report(FaultReport("lab_fault", reason))

    def _follow_losses(
        self, changes: list[tuple[str, int, bool]], state: State, life: Life
    ) -> None:
        """A blind drone may rejoin, unless it has come down, or keeps losing its pose."""
        machine, tuning = self._machine, self._tuning
        self._losses *= 1 - state.dt / tuning.loss_memory
        for cause, index, active in reversed(changes):  # so that the first has the last word
            self._losses[index] += active and cause == "pose_lost"
            if active and machine.local[ROW[cause]] and index not in self._in_force.reasons:
                self._own_reasons[index] = self._reason(cause, index, state)
        lost = machine.active[ROW["pose_lost"]] | life.within(Phase.CUT)
        if some(final := lost & ~machine.out & (~life.powered | (self._losses > tuning.losses))):
            machine.set_out(machine.out | (final & np.isin(range(len(lost)), [*self._own_reasons])))

    def _report(self, fault: FaultReport) -> None:
        self._reported[ROW[fault.cause], slice(None) if fault.drone is None else fault.drone] = True
        self._reasons.setdefault((fault.cause, fault.drone), fault.reason)

    def _obey(self, command: FlightCommand) -> None:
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
        out, local = self._machine.out, active[self._machine.local].any(axis=0)
        lasting = (swarm >= Action.LAND) | out | local
        may_fall = (drones >= Action.DRIFT) & lasting & ~active[ROW["taken_over"]]
        urgent = active[ROW["battery_critical"]] | active[ROW["weak_thrust"]]
        all_well = swarm == Action.NONE and not drones.any()
        spent = active[ROW["battery_spent"]] & ~local
        reasons = {i: self._own_reasons[i] for i in which(out & ~spent)}
        stop = drones == Action.STOP
        return Actions(swarm, drones, all_well, urgent, may_fall, stop, out, reasons)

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
                    kind = "battery_low" if cause == "battery_spent" else cause
                    yield Event(state.time, kind, message, name, "warning")

    def _has_recovered(
        self, cause: str, index: int, state: State, observation: Observation
    ) -> bool:
        if cause in ("link_quiet", "disobeys") and self._machine.active[ROW["link_lost"], index]:
            return False  # it gets no commands to follow, and its link is told of when that clears
        return self._monitors.shows_recovery(cause, index, state, observation)

    def _reason(self, cause: str, index: int, state: State) -> str:
        reported = self._reasons.get((cause, index)) or self._reasons.get((cause, None))
        return reported or self._monitors.reason(cause, index, state)

    def _describe(self, cause: str, index: int, state: State) -> str:
        rule, reason = RULES[cause], self._reason(cause, index, state)
        own, of_all = _DRONE_WORDS.get(rule.drone), _SWARM_WORDS.get(rule.swarm)
        if self._machine.local[ROW[cause]] and self._machine.swarm < Action.LAND:
            own, of_all = own or "it is taken out", "the rest fly on"
        words = ", ".join(filter(None, (own, of_all)))
        return f"{reason}: {words}" if words else reason
