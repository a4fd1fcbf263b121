"""The stage around a user's barriers: it asks for their planes, and minds that they come."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.autopilot.records import Duty
from cfswarm.autopilot.tuning import OwnCodeTuning
from cfswarm.control.safety.rows import NOBODY
from cfswarm.control.safety.tangent_messages import TangentRequest, Tangents
from cfswarm.control.safety.tangents import Fences
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Bools, Floats, Ints, some
from cfswarm.core.events import Event, FaultReport
from cfswarm.core.life import Life, Phase
from cfswarm.core.state import State
from cfswarm.core.warnings import Warnings
from cfswarm.supervision.failsafes.failsafes import Actions
from cfswarm.supervision.failsafes.rules import Action


class Fenced(NamedTuple):
    fences: Fences | None = None
    least: Floats | None = None  # (barriers,) of each one's values, as last heard
    requests: Sequence[TangentRequest] = ()
    events: Sequence[Event] = ()
    faults: Sequence[FaultReport] = ()


class OwnBarriers:
    """One request is open at a time, and the newest planes hold until others come.

    It counts time in ticks, so that a stall of the station is not blamed on a barrier.
    """

    def __init__(
        self,
        barriers: Sequence[str],
        names: Sequence[str],
        airspace: Airspace,
        period: float,
        tuning: OwnCodeTuning,
    ) -> None:
        self._barriers, self._names, self._airspace = barriers, names, airspace
        self._period, self._tuning = period, tuning
        self._planes = self._unknown = Tangents(np.full(len(barriers), np.nan))
        self._outdated = False  # the open request
        self._age = 0.0  # s since those were asked for
        self._waited: float | None = None  # s, for the open request
        self._late_for, self._failed = 0.0, False
        self._faults: list[FaultReport] = []
        self._landing_for = np.zeros(len(names))  # s
        self._warnings = Warnings(tuning.quiet_time)
        self._suspended: set[tuple[int, int]] = set()  # by barrier and drone, as told

    def forget(self) -> None:
        """The planes of where the drones were before a simulator moved them, even those to come."""
        self._planes = self._unknown
        self._outdated = self._waited is not None

    def update(
        self, state: State, life: Life, actions: Actions, duty: Ints, answers: Sequence[Tangents]
    ) -> Fenced:
        if not self._barriers:
            return Fenced()
        if not self._failed:  # after that the faults stand, and it is asked no more
            self._faults = self._hear(answers)
        requests = [self._request(state)] if self._waited is None and not self._failed else []
        planes, events = self._planes, self._broken(state.time) if some(life.powered) else []
        drones, normals = planes.drones, planes.normals
        # Nothing may draw a drone after one that is carried away, or out of control.
        astray = (duty >= Duty.OUT.value) | (state.airborne & ~life.steered & ~life.touched_down)
        kept: Bools | slice = slice(None)
        if some(astray) and some(life.steered):
            kept = ~(paired := drones[:, 1] != NOBODY) | ~astray[drones].any(axis=1)
            events += self._suspend(state.time, planes.barrier[paired], drones[paired], astray)
        else:
            self._suspended.clear()
        self._landing_for = (self._landing_for + self._period) * life.within(Phase.LANDING)
        broken = some(planes.least < -self._tuning.rounding)
        urgent = actions.out | (broken or actions.swarm >= Action.LAND)
        landing = self._landing_for > np.where(urgent, 0.0, self._tuning.landing_patience)
        fences = Fences(drones[kept], normals[kept], planes.offset[kept], landing)
        return Fenced(fences, planes.least, requests, events, self._faults)

    def _hear(self, answers: Sequence[Tangents]) -> list[FaultReport]:
        tuning, failure = self._tuning, ""
        for answer in answers:
            if not (failure := answer.failure):
                self._planes = self._unknown if self._outdated else answer
                self._age, self._waited, self._outdated = self._waited or 0.0, None, False
        self._age += self._period
        if self._waited is not None:
            self._waited += self._period
        late = self._age > tuning.stale_planes
        self._late_for = max(self._late_for + self._period * (1 if late else -0.2), 0.0)
        who = f"the barrier {' or '.join(self._barriers)}"
        if self._late_for > tuning.longest_wait:
            failure = f"{who} has not answered in time for {tuning.longest_wait:g} s"
        self._failed = bool(failure)
        slow = f"{who} takes over {tuning.stale_planes:g} s; a `gradient` would save most calls"
        faults = [FaultReport("barrier_late", slow)] * late
        return faults + [FaultReport("barrier_failed", failure)] * self._failed

    def _request(self, state: State) -> TangentRequest:
        self._waited, (position, velocity), tuning = 0.0, state.at_actuation, self._tuning
        speed = np.sqrt((velocity * velocity).sum(axis=1).max())
        ahead = position + (tuning.look_ahead + speed / tuning.braking) * velocity
        inside = ahead.clip(self._airspace.low, self._airspace.high)
        return TangentRequest(state.at_now.position, position, inside)

    def _broken(self, now: float) -> list[Event]:
        events, least = [], self._planes.least
        for index in np.flatnonzero(least < -self._tuning.rounding).tolist():
            message = f"the barrier {self._barriers[index]} is below zero"
            events += self._warnings.new(now, "barrier_broken", message, index)
        return events

    def _suspend(self, now: float, barriers: Ints, pairs: Ints, astray: Bools) -> list[Event]:
        rows, ends = np.nonzero(astray[pairs])
        found = set(zip(barriers[rows].tolist(), pairs[rows, ends].tolist(), strict=True))
        new, self._suspended = sorted(found - self._suspended), self._suspended | found
        text = "the barrier {} no longer ties the others to it, until it is back on duty"
        return [
            Event(
                now, "barrier_suspended", text.format(self._barriers[k]), self._names[i], "warning"
            )
            for k, i in new
        ]
