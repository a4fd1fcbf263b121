"""What to set on each drone, and what its link report means for the flight."""

import platform
import re
from typing import NamedTuple

from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.vehicle import vehicle_findings
from cfswarm.backends.onboard.findings import onboard_findings
from cfswarm.backends.radio.rounds import ONE_PACKET, Load, Round, by_dongle
from cfswarm.core.findings import Finding
from cfswarm.mission.schema.firmware_rules import may_work, objection
from cfswarm.mission.schema.mission import Drone
from cfswarm.mission.schema.uri import parse_radio_uri

# These decide what a setpoint means. They are set even if no file names them, since an earlier
# client may have left anything behind, and the flight is refused unless they read back.
_FLIGHT_PARAMS = {
    "stabilizer.controller": 1.0,
    "stabilizer.estimator": 1.0,
    "flightmode.stabModeRoll": 1.0,
    "flightmode.stabModePitch": 1.0,
    "flightmode.stabModeYaw": 0.0,
    "flightmode.yawMode": 2.0,
    "flightmode.althold": 0.0,
    "flightmode.poshold": 0.0,
    "flightmode.posSet": 0.0,
}
# Anything but 0 here turns the motors with no setpoint.
_MOTOR_PARAMS = ("health.startPropTest", "health.startBatTest")
_WEAK_LINK = 0.7  # of transmissions acknowledged
_CONSOLE_LINES = 8
_REHEARSE = "to rehearse with no lab, use --sim"
ALLOW_DONGLE = "close any other program that uses it, and allow the accessory if the system asks"
UNFLASHED_DONGLE = "a Crazyradio 2.0 is in its bootloader, or has firmware that cflib cannot use"
FLASH_DONGLE = (
    "hold its button while you plug it in, and copy Bitcraze's firmware 5.1 or later to the "
    "drive that appears"
)


class DronePlan(NamedTuple):
    uri: str | None  # None: do not connect
    params: dict[str, float]
    refusals: list[Finding]


def plan_drone(name: str, drone: Drone) -> DronePlan:
    if drone.uri is None:
        mend = f"give it one, such as radio://0/80/2M/E7E7E7E701; {_REHEARSE}"
        return DronePlan(None, {}, [Finding(name, "it has no uri", mend)])
    if drone.airframe.attitude_controller != "firmware_pid" and not drone.uri.startswith("udp://"):
        cause = f"the airframe {drone.airframe.name} exists only in the simulator"
        mend = "name a Crazyflie airframe, or use --sim"
        return DronePlan(None, {}, [Finding(name, cause, mend)])
    params = _FLIGHT_PARAMS | drone.parameters
    findings = []
    for key, value in params.copy().items():
        idles = key == "powerDist.idleThrust" and not drone.airframe.needs_arming
        reason = None if may_work(key, value) else objection(key, value, drone.tracking)
        if value != 0 and (key in _MOTOR_PARAMS or idles):
            reason = f"{key} = {value:g} would turn the motors before the flight"
        if reason:
            findings.append(Finding(name, reason, "take it out of `firmware_params`"))
            del params[key]
    return DronePlan(drone.uri, params, findings)


def measured_rounds(reports: dict[str, LinkReport], load: Load = ONE_PACKET) -> list[Round]:
    times = {name: report.round_time for name, report in reports.items() if report.round_time}
    uris = {name: uri for name in times if (uri := parse_radio_uri(reports[name].uri))}
    return [
        Round(dongle, links, {n: times[n] for n in links}, reports[min(links)].inline, True, load)
        for dongle, links in by_dongle(uris).items()
    ]


def dongle_findings(reports: dict[str, LinkReport]) -> list[Finding]:
    """One finding for each dongle that did not open, not one for each of its drones."""
    missing: dict[tuple[str, str], list[str]] = {}
    for name, report in reports.items():
        if report.no_dongle and (uri := parse_radio_uri(report.uri)):
            missing.setdefault((uri.dongle, report.failure), []).append(name)
    return [
        Finding(
            None,
            f"no Crazyradio dongle {dongle}, for {', '.join(names)}: {failure}",
            f"{dongle_mend(failure)}; {_REHEARSE}",
        )
        for (dongle, failure), names in missing.items()
    ]


def dongle_mend(failure: str) -> str:
    from cfswarm.backends.radio.dongle import count_unflashed  # loads cflib

    if re.search("denied|permission|langid", failure, re.IGNORECASE):
        if platform.system() != "Linux":
            return ALLOW_DONGLE
        return "give your user access to it with a udev rule for USB id 1915:7777"
    if "busy" in failure.lower():
        return "close the other program that uses it"
    if count_unflashed():
        return f"{UNFLASHED_DONGLE}: {FLASH_DONGLE}"
    return "plug it in; dongles count from 0"


def drone_findings(
    name: str, drone: Drone, params: dict[str, float], report: LinkReport
) -> list[Finding]:
    if report.failure:
        return [] if report.no_dongle else [failure_finding(name, report)]
    return [
        *vehicle_findings(name, drone.airframe, report),
        *_param_findings(name, params, report),
        *estimator_findings(name, drone, params, report),
        *landing_findings(name, report),
        *_telemetry_findings(name, report),
        *_link_findings(name, report),
        *report.extras_findings,
    ]


def failure_finding(name: str, report: LinkReport) -> Finding:
    if report.in_use_mend:
        return Finding(name, report.failure, report.in_use_mend)
    if report.self_test_failed:
        return self_test_finding(name, report.console)
    if report.dongle_lacks:
        mend = (
            "set the drone and its uri to 2M and a channel up to 100, with a Crazyradio PA or USB"
        )
        return Finding(name, f"no link to {report.uri}: {report.dongle_lacks}", mend)
    mend = "switch it on, and check its battery and its uri (`cfswarm fleet status`)"
    if report.stalled:
        mend = "plug the dongle in again, and try once more"
    return Finding(name, f"no link to {report.uri}: {report.failure}", mend)


def self_test_finding(name: str, console: str) -> Finding:
    lines = [line.strip() for line in console.splitlines() if line.strip()]
    failed = [line for line in lines if re.search("fail|error|assert", line, re.IGNORECASE)]
    shown = " / ".join((failed or lines)[-_CONSOLE_LINES:])
    said = f"its console says: {shown}" if shown else "restart it to see its console"
    mend = "reseat its decks, check its motors, and switch it on while it stands still"
    return Finding(name, f"it failed its self-test, so it will not start; {said}", mend)


def _param_findings(name: str, params: dict[str, float], report: LinkReport) -> list[Finding]:
    findings = []
    for key in report.params_unfit:
        cause = f"{key} cannot hold {params[key]:g}"
        findings.append(Finding(name, cause, "correct it in firmware_params"))
    for key, held in report.params_wrong.items():
        result = "could not be read back" if held is None else f"reads back as {held:g}"
        cause = f"{key} was set to {params[key]:g} but {result}"
        mend = "restart the drone, and check that its firmware lets this be set"
        # Some others are read-only, or are triggers that clear themselves.
        findings.append(Finding(name, cause, mend, warning=key not in _FLIGHT_PARAMS))
    if report.params_absent:
        absent = [
            f"{key} (did you mean {similar}?)" if similar and similar not in params else key
            for key, similar in report.params_absent.items()
        ]
        cause = f"its firmware has no parameter {', '.join(absent)}"
        findings.append(Finding(name, cause, "check firmware_params", warning=True))
    return findings


def estimator_findings(
    name: str, drone: Drone, params: dict[str, float], report: LinkReport
) -> list[Finding]:
    if drone.tracking == "onboard":
        system, decks = report.positioning, report.decks
        return onboard_findings(name, system, decks, report.last_fix, report.converged)
    kalman = params.get("stabilizer.estimator", 1) != 1
    if kalman and not report.decks and "stabilizer.estimator" not in report.params_absent:
        cause = "its stabilizer.estimator (Kalman) needs a position source, and it has no such deck"
        mend = "set it to 1 in firmware_params: cfswarm sends the drones no poses"
        mend += "; for CrazySim, set `tracking: onboard`" * report.uri.startswith("udp://")
        return [Finding(name, cause, mend)]
    return []


def landing_findings(name: str, report: LinkReport) -> list[Finding]:
    if report.cannot_land:
        mend = "restart it, or flash a stock release, or remove `radio.on_link_loss: land`"
        return [Finding(name, f"it cannot land by itself: {report.cannot_land}", mend)]
    cause = "it still has an earlier flight's gains for landing by itself, and its own are lost"
    mend = "restart it before any other software flies it"
    return [Finding(name, cause, mend, warning=True)] if report.gains_left else []


def _link_findings(name: str, report: LinkReport) -> list[Finding]:
    if report.link_quality is None or report.link_quality >= _WEAK_LINK:
        return []
    cause = f"its link is weak: only {report.link_quality:.0%} of transmissions get through"
    mend = "move the dongle nearer and clear of USB 3 ports, or use a quieter channel"
    return [Finding(name, cause, mend, warning=True)]


def _telemetry_findings(name: str, report: LinkReport) -> list[Finding]:
    if not report.unreported:
        return []
    cause = f"it does not report its {', '.join(report.unreported)}, so that goes unchecked"
    return [Finding(name, cause, "flash a recent firmware release", warning=True)]
