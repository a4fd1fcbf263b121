"""Preflight: each drone reports, is charged, and its supervisor will let it fly."""

from dataclasses import replace

import numpy as np

from cfswarm.core.findings import Finding
from cfswarm.core.observation import Supervisor
from cfswarm.supervision.checks.lab import LabView

OLDEST_REPORT = 0.5  # s
# Volts per cell at rest. The airframe's limits are under load, which takes off up to 0.7 V.
EMPTY_AT_REST = 3.65
LOW_AT_REST = 3.85
_FULLEST = 4.5  # a high-voltage cell is charged to 4.35
_CELL_CRITICAL = 3.0  # V under load, which tells how many cells an airframe has

_RESTART = "Stand it level on the floor, and switch it off and on"
_BAD_STATES = (  # gravest first
    (Supervisor.TUMBLED, "It has tumbled, or lies on its side or back.", f"{_RESTART}."),
    (
        Supervisor.LOCKED,
        "Its supervisor is locked, after an emergency stop or a lost link.",
        f"{_RESTART}, or run `cfswarm fleet reboot`.",
    ),
    (Supervisor.CRASHED, "Its supervisor reports a crash.", f"Check the propellers. {_RESTART}."),
    (Supervisor.DECK_FAULT, "It reports a deck fault.", f"Reseat its decks. {_RESTART}."),
    (Supervisor.FLYING, "It reports that it is flying.", "Close any other program that flies it."),
)
READY = Supervisor.CAN_ARM | Supervisor.ARMED | Supervisor.CAN_FLY


def check_health(lab: LabView) -> list[Finding]:
    """Drones that never connected are the backend's to report."""
    telemetry = lab.rest.telemetry
    if telemetry is None:
        return []
    findings = []
    for index, name in enumerate(lab.expected.names):
        if not lab.connection.drones[index].connected:
            continue
        if not telemetry.link_up[index]:
            mend = "Check its battery and that it is in range, and restart it."
            findings.append(Finding(name, "Its link was lost after it had connected.", mend))
        elif not lab.rest.end - telemetry.last_heard[index] <= OLDEST_REPORT:
            mend = "Restart it, move the dongle closer, or use a quieter radio channel."
            findings.append(Finding(name, "It is connected, but sends no telemetry.", mend))
        else:
            findings += _backlog(name, lab.rest.end - telemetry.time[index])
            critical = lab.expected.battery_critical[index]
            for finding in battery_findings(name, float(telemetry.battery[index]), critical):
                parked = index in lab.expected.parked
                findings.append(replace(finding, warning=finding.warning or parked))
            findings += supervisor_findings(name, int(telemetry.supervisor[index]))
    return findings


def _backlog(name: str, age: float) -> list[Finding]:
    if age <= OLDEST_REPORT:
        return []
    if np.isnan(age):
        return [Finding(name, "It is connected, but sends no telemetry.", "Restart it.")]
    cause = f"Its reports arrive {age:.1f} s late, so its faults would be seen late too."
    return [Finding(name, cause, "Restart it, and close any other program that logs it.", True)]


def battery_findings(name: str, volts: float, critical: float) -> list[Finding]:
    cells = max(round(critical / _CELL_CRITICAL), 1)
    if volts > _FULLEST * cells:
        cause = (
            f"Its battery has {volts:.2f} V, which is too much for its airframe's "
            f"{cells} cell{'s' * (cells > 1)}."
        )
        mend = (
            "Correct its airframe or its uri. For a pack of more cells, set the airframe's "
            "`battery_low` and `battery_critical` for the whole pack."
        )
        return [Finding(name, cause, mend)]
    if np.isnan(volts) or volts >= LOW_AT_REST * cells:
        return []
    least = EMPTY_AT_REST * cells
    if volts < least:
        cause = f"Its battery is low: {volts:.2f} V at rest, and take-off needs {least:.2f} V."
        return [Finding(name, cause, "Charge or change the battery.")]
    cause = f"Its battery is part used: {volts:.2f} V at rest."
    return [Finding(name, cause, "Charge it before a long flight.", warning=True)]


def supervisor_findings(name: str, bits: int) -> list[Finding]:
    if bits < 0:
        return []
    for flag, cause, mend in _BAD_STATES:
        if bits & flag:
            return [Finding(name, cause, mend)]
    if not bits & READY:
        cause = "Its supervisor will not arm: the drone's own checks have not passed."
        return [Finding(name, cause, f"Unplug any charger. {_RESTART}, then leave it still.")]
    return []
