"""Whether a drone can fly, from what `Fleet.status` read. The judges are preflight's own."""

from typing import Any

from cfswarm.backends.firmware.findings import estimator_findings, landing_findings, plan_drone
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.vehicle import vehicle_findings
from cfswarm.backends.onboard.systems import system_of
from cfswarm.core.findings import Finding
from cfswarm.core.observation import Supervisor
from cfswarm.mission.schema.mission import Drone
from cfswarm.supervision.checks.health import battery_findings, supervisor_findings


def status_findings(name: str, drone: Drone, status: dict[str, Any]) -> list[Finding]:
    """For a drone that answered. What takes a parameter write or a position is left to `check`."""
    plan, bits = plan_drone(name, drone), status["supervisor"]
    report = LinkReport(
        uri=status["uri"],
        release=status["firmware"],
        device=status["device"],
        protocol=status["protocol"],
        big_quad=status["big_quad"],
        gains_left=status["gains_left"],
        decks=status["decks"],
        auto_arms=None if bits is None else bool(bits & Supervisor.AUTO_ARM),
    )
    findings = plan.refusals + vehicle_findings(name, drone.airframe, report)
    findings += landing_findings(name, report)
    if not (drone.tracking == "onboard" and system_of(report.decks, report.uri)):
        findings += estimator_findings(name, drone, plan.params, report)
    if (volts := status["battery_v"]) is not None:
        findings += battery_findings(name, volts, drone.airframe.battery_critical)
    return findings if bits is None else findings + supervisor_findings(name, bits)
