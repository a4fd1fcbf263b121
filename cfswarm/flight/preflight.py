"""Preflight: gathers every finding about the files, the links and the lab. No motor turns."""

import time
from dataclasses import dataclass, replace

import numpy as np

from cfswarm.autopilot.settings import accuracies_of, layouts_of
from cfswarm.backends.protocol import Backend
from cfswarm.backends.radio.budget import check_radio_budget
from cfswarm.core.findings import Finding
from cfswarm.core.observation import Connection, Notice, Observation
from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.planning.feasibility import check_plan
from cfswarm.mission.planning.thrust import check_firmware_thrust
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.checks.lab import Expected, Obstacle
from cfswarm.supervision.checks.resting import Resting, Stream

_WINDOW = 1.0  # s of observations that are judged together
_MOST_WINDOWS = 4  # a stream may start late, and a drone that just landed still counts as flying
_LAST_WINDOW_BY = 15.0  # s after the start, so that a refusal comes within 20 s


@dataclass(frozen=True)
class Preflight:
    connection: Connection
    findings: tuple[Finding, ...]  # refusals first, then warnings

    @property
    def refused(self) -> bool:
        return any(not finding.warning for finding in self.findings)


def offline_findings(mission: Mission, real: bool) -> list[Finding]:
    """What the files alone show. `real` is false for a simulated flight."""
    budget = check_radio_budget(mission)
    return _mission_findings(mission, real) + [
        replace(finding, warning=finding.warning or not real) for finding in budget
    ]


def _mission_findings(mission: Mission, real: bool) -> list[Finding]:
    findings = list(check_plan(mission))
    if not real:
        return findings
    if mission.safety.filter == "none":
        cause = "`safety.filter` is none, so nothing would keep the drones apart."
        findings.append(Finding(None, cause, "Set it to force or thrust, or fly with --sim."))
    if mission.safety.filter == "thrust" and all(finding.warning for finding in findings):
        from cfswarm.flight.rehearsal import rehearse  # a whole flight, with its own preflight

        findings.append(rehearse(mission))
    return findings


def run_preflight(mission: Mission, backend: Backend) -> Preflight:
    """Connects the backend and leaves it open, also after a refusal: the caller closes it."""
    if mission.tracks_markers:
        from cfswarm.control.tracking.tracker import compile_tracker

        compile_tracker()  # before the clock starts, and before frames pile up
    started = time.monotonic()
    connection = backend.connect()
    mission = mission.at_radio_rate(connection.radio_rate)
    # A backend that has timed its radios has also judged them.
    judge = offline_findings if connection.radio_rate is None else _mission_findings
    judging = time.monotonic()
    findings = judge(mission, not backend.simulated)
    started += time.monotonic() - judging  # a rehearsal takes none of the lab's time
    findings += [*connection.findings, *check_firmware_thrust(mission, connection)]
    findings += _watch_lab(mission, backend, connection, started + _LAST_WINDOW_BY)
    return Preflight(connection, tuple(sorted(dict.fromkeys(findings), key=lambda f: f.warning)))


def recheck(mission: Mission, backend: Backend, passed: Preflight) -> Preflight:
    """Look at a connected lab once more, after a wait in which anything may have happened."""
    findings = _watch_lab(mission, backend, passed.connection, time.monotonic() + _LAST_WINDOW_BY)
    return Preflight(passed.connection, tuple(dict.fromkeys([*findings, *passed.findings])))


def _watch_lab(
    mission: Mission, backend: Backend, connection: Connection, deadline: float
) -> list[Finding]:
    """The findings of the first clean window, or else of the last."""
    # Loads SciPy, which `check --offline` can spare.
    from cfswarm.supervision.checks.checklist import check_lab

    refused = any(not finding.warning for finding in connection.findings)
    notices: list[Notice] = []
    for _ in range(2 if refused else _MOST_WINDOWS):  # no long wait for a foregone refusal
        observations = _observe_window(mission, backend)
        notices += [notice for seen in observations for notice in seen.notices]
        rest = Resting.gather(observations, len(mission.bodies), backend.simulated)
        findings = check_lab(_expected(mission, connection), connection, rest)
        out_of_time = not backend.simulated and time.monotonic() > deadline
        if out_of_time or all(finding.warning for finding in findings):
            break
    mend = "If it happens again, find the cause before you fly."
    return findings + [Finding(None, notice.message, mend, warning=True) for notice in notices]


def _expected(mission: Mission, connection: Connection) -> Expected:
    drones, stream = mission.drones.values(), Stream()
    if mocap := mission.mocap:
        source = f"{mocap.type} at {mocap.hostname}"
        stream = Stream(mocap.up, mocap.scale, mocap.quaternion_order, source)
    return Expected(
        names=mission.names,
        bodies=mission.bodies,
        starts=np.array([drone.start for drone in drones], float),
        battery_critical=np.array([drone.airframe.battery_critical for drone in drones]),
        radii=np.array(mission.safety.radii),
        arena_min=np.array(mission.arena.min),
        arena_max=np.array(mission.arena.max),
        obstacles=[Obstacle(np.array(o.center), o.radius, o.height) for o in mission.obstacles],
        control_rate=mission.control.rate,
        stream=stream,
        accuracy=np.array(accuracies_of(mission, connection)),
        on_radio=any((drone.uri or "").startswith("radio") for drone in drones),
        layouts=layouts_of(mission),
        onboard=mission.onboard,
    )


def _observe_window(mission: Mission, backend: Backend) -> list[Observation]:
    observations: list[Observation] = []
    # Bounded by count as well, in case a backend's clock stands still.
    for _ in range(round(2 * _WINDOW * mission.control.rate)):
        observations.append(backend.observe())
        backend.send(Setpoints.idle(len(mission.drones)))
        if observations[-1].time - observations[0].time >= _WINDOW - 1e-6:
            break
    return observations
