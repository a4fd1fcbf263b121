"""What the link process does about a drone that is gone or has restarted, for `SimBackend`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cfswarm.backends.firmware.returning import BOOT_WAIT, GONE_AFTER, Refusals
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.findings import Finding
from cfswarm.core.observation import Notice, Supervisor
from cfswarm_sim.lab import Lab
from cfswarm_sim.link import SimLink
from cfswarm_sim.reports import Reports

_CONNECTING = 1.0  # s


@dataclass
class _Absence:
    silent_at: float  # when it last could not be reached
    findings: list[Finding] | None = None  # of setting it up; None until that is done


class SimReturns:
    """`set_up` connects one drone again, and returns what it finds."""

    def __init__(
        self, lab: Lab, link: SimLink, reports: Reports, set_up: Callable[[int], list[Finding]]
    ) -> None:
        self._lab, self._link, self._reports, self._set_up = lab, link, reports, set_up
        self._starts = lab.starts.copy()
        self._absences: dict[int, _Absence] = {}
        self._refusals = [Refusals() for _ in lab.drones]

    def update(self, connected: Bools, heard_at: Floats) -> tuple[Notice, ...]:
        lab, link = self._lab, self._link
        restarted, self._starts = lab.starts != self._starts, lab.starts.copy()
        silent = ~lab.radio.alive & (heard_at < lab.time - GONE_AFTER)
        for i in np.flatnonzero((restarted | silent) & connected & ~link.away).tolist():
            if restarted[i] or link.stream(i).rests(lab.time):
                link.lose(i)
                self._absences[i] = _Absence(lab.time)
        notices: tuple[Notice, ...] = ()
        for i, absence in list(self._absences.items()):
            if restarted[i] or not lab.radio.alive[i]:
                self._absences[i] = _Absence(lab.time)
            elif not link.descending:
                notices += self._reconnect(i, absence)
        return notices

    def _reconnect(self, i: int, absence: _Absence) -> tuple[Notice, ...]:
        lab, d = self._lab, self._lab.drones[i]
        booted = lab.time > absence.silent_at + BOOT_WAIT + _CONNECTING and not d["calibrating"]
        if not booted or d["info"] & Supervisor.FLYING or not self._link.stream(i).rests(lab.time):
            return ()
        if absence.findings is None:
            absence.findings = self._set_up(i)
            self._reports.reset(i)
        if (unsettled := self._reports.settling_findings(i)) is None:
            return ()
        accepted, notices = self._refusals[i].accept(absence.findings + unsettled)
        if accepted:
            del self._absences[i]
            self._link.regain(i)
        else:
            self._absences[i] = _Absence(lab.time)
        return notices
