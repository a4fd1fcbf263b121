"""Preflight: gathers every finding about the files, the links and the lab. No motor turns."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from cfswarm.backends.protocol import Backend
from cfswarm.backends.radio.budget import check_radio_budget
from cfswarm.core.findings import Finding
from cfswarm.core.landings import Landings
from cfswarm.core.observation import Connection, Notice, Observation
from cfswarm.core.setpoints import Setpoints
from cfswarm.flight.roll_call import Standing, roll_call
from cfswarm.mission.files.landings import recall_landings
from cfswarm.mission.planning.feasibility import Judge, check_plan
from cfswarm.mission.planning.room import tracked_with
from cfswarm.mission.planning.roster import ever_flown
from cfswarm.mission.planning.thrust import check_firmware_thrust
from cfswarm.mission.schema.mission import MOST_NOISE, Mission
from cfswarm.supervision.checks.lab import Expected
from cfswarm.supervision.checks.resting import Resting, Stream

_WINDOW = 1.0  # s of observations that are judged together
_MOST_WINDOWS = 4  # a stream may start late, and a drone that just landed still counts as flying
_LAST_WINDOW_BY = 15.0  # s after the start, so that a refusal comes within 20 s


@dataclass(frozen=True)
class Preflight:
    connection: Connection
    findings: tuple[Finding, ...]  # refusals first, then warnings
    # The drones that start from where the last flight left them, each with that x and y, and z if
    # it stands on another surface than its `start` does.
    moved: dict[str, list[float]] = field(default_factory=dict)
    drones: tuple[Standing, ...] = ()  # of a real lab
    errors: dict[str, dict[str, float]] = field(default_factory=dict)  # for `tracked_with`
    seen_at: float = field(default_factory=time.monotonic)  # s, when the lab was last looked at

    @property
    def refused(self) -> bool:
        return any(not finding.warning for finding in self.findings)


def offline_findings(mission: Mission, real: bool, judge: Judge | None = None) -> list[Finding]:
    """What the files alone show. `real` is false for a simulated flight."""
    budget = check_radio_budget(mission)
    return _mission_findings(mission, real, judge) + [
        replace(finding, warning=finding.warning or not real) for finding in budget
    ]


def _mission_findings(mission: Mission, real: bool, judge: Judge | None = None) -> list[Finding]:
    findings = list(check_plan(mission, judge))
    if not real:
        return findings
    if mission.safety.filter == "none":
        cause = "`safety.filter` is none, so nothing would keep the drones apart."
        findings.append(Finding(None, cause, "Set it to force or thrust, or fly with --sim."))
    if mission.safety.filter == "thrust" and all(finding.warning for finding in findings):
        from cfswarm.flight.rehearsal import rehearse  # loads Numba

        findings.append(rehearse(mission))
    return findings


def run_preflight(mission: Mission, backend: Backend, judge: Judge | None = None) -> Preflight:
    """Connects the backend and leaves it open, also after a refusal: the caller closes it."""
    if mission.tracks_markers:
        from cfswarm.control.tracking.tracker import compile_tracker

        compile_tracker()  # before the clock starts, and before frames pile up
    started = time.monotonic()
    connection = backend.connect()
    mission = mission.at_radio_rate(connection.radio_rate)
    landings = None if backend.simulated else recall_landings(mission)
    lab = _watch_lab(mission, backend, connection, started + _LAST_WINDOW_BY, landings)
    # A backend that has timed its radios has also judged them.
    of_files = offline_findings if connection.radio_rate is None else _mission_findings
    as_found = tracked_with(mission.starting_at(lab.moved), lab.errors)
    findings = of_files(as_found, not backend.simulated, judge)
    findings += [*connection.findings, *check_firmware_thrust(mission, connection), *lab.findings]
    return replace(lab, findings=tuple(sorted(dict.fromkeys(findings), key=lambda f: f.warning)))


def recheck(mission: Mission, backend: Backend, passed: Preflight) -> Preflight:
    """Look at a connected lab once more, after a wait in which anything may have happened.

    `mission` has the starts that were passed.
    """
    lab = _watch_lab(mission, backend, passed.connection, time.monotonic() + _LAST_WINDOW_BY)
    findings = tuple(dict.fromkeys([*lab.findings, *passed.findings]))
    return replace(lab, findings=findings, moved=passed.moved, errors=passed.errors)


def _watch_lab(
    mission: Mission,
    backend: Backend,
    connection: Connection,
    deadline: float,
    landings: Landings | None = None,
) -> Preflight:
    """What the first clean window shows, or else the last."""
    # These load SciPy, which `check --offline` can spare.
    from cfswarm.backends.tracking.starts import moved_starts
    from cfswarm.supervision.checks.checklist import check_lab
    from cfswarm.supervision.checks.markers import find_marker_drones

    refused = any(not finding.warning for finding in connection.findings)
    notices: list[Notice] = []
    for _ in range(2 if refused else _MOST_WINDOWS):  # no long wait for a foregone refusal
        observations = _observe_window(mission, backend)
        notices += [notice for seen in observations for notice in seen.notices]
        frames = [frame for seen in observations for frame in seen.frames]
        moved = moved_starts(mission, frames, landings) if landings else {}
        expected = _expected(mission.starting_at(moved), connection, landings)
        rest = Resting.gather(observations, len(mission.bodies), backend.simulated)
        rest = find_marker_drones(expected, rest)
        findings = check_lab(expected, connection, rest)
        out_of_time = not backend.simulated and time.monotonic() > deadline
        if out_of_time or all(finding.warning for finding in findings):
            break
    mend = "If it happens again, find the cause before you fly."
    findings += [Finding(None, notice.message, mend, warning=True) for notice in notices]
    drones = () if backend.simulated else roll_call(expected, connection, rest)
    sound = all(finding.warning for finding in findings)
    errors = _tracking_errors(mission, expected, rest if sound else None)
    return Preflight(connection, tuple(findings), moved, drones, errors)


def _tracking_errors(
    mission: Mission, expected: Expected, rest: Resting | None
) -> dict[str, dict[str, float]]:
    """Each drone's accuracy, and its noise unless the stream is amiss."""
    errors = {}
    for i, (name, drone) in enumerate(mission.drones.items()):
        errors[name] = {"accuracy": expected.accuracy.item(i)}
        if rest is not None:
            measured = min(round(rest.noise(i), 4), MOST_NOISE)
            errors[name]["noise"] = max(measured, drone.noise or 0.0)
    return errors


def _expected(mission: Mission, connection: Connection, landings: Landings | None) -> Expected:
    from cfswarm.autopilot.settings import accuracies_of, airspace_of, layouts_of  # loads Numba

    drones, stream = mission.drones.values(), Stream()
    if mocap := mission.mocap:
        source = f"{mocap.type} at {mocap.hostname}"
        stream = Stream(mocap.up, mocap.scale, mocap.quaternion_order, source)
    return Expected(
        names=mission.names,
        bodies=mission.bodies,
        starts=np.array([drone.start for drone in drones], float),
        battery_critical=np.array([drone.airframe.battery_critical for drone in drones]),
        airspace=airspace_of(mission),
        fixed_obstacles=list(mission.fixed_obstacles),
        control_rate=mission.control.rate,
        stream=stream,
        accuracy=np.array(accuracies_of(mission, connection)),
        on_radio=any((drone.uri or "").startswith("radio") for drone in drones),
        layouts=layouts_of(mission),
        onboard=mission.onboard,
        landed=landings.place if landings else None,
        parked=np.flatnonzero(~ever_flown(mission)).tolist(),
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
