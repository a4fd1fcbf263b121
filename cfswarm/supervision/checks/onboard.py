"""Preflight: each drone that flies on its own estimate reports a sound one, and has room for it."""

import numpy as np

from cfswarm.core.findings import Finding
from cfswarm.core.observation import LONGEST_REPORT_WAIT
from cfswarm.supervision.checks.lab import LabView
from cfswarm.supervision.checks.resting import Resting
from cfswarm.supervision.checks.stream import shortfall_of

_LOWEST_RATE = 14.0  # Hz, of the 20 that the most crowded dongle carries


def check_onboard(lab: LabView) -> list[Finding]:
    expected, rest, findings = lab.expected, lab.rest, []
    refused = {finding.drone for finding in lab.connection.findings if not finding.warning}
    for drone in expected.onboard:
        name, seen = expected.names[drone], rest.seen(drone)
        if name in refused or not lab.connection.drones[drone].connected:
            continue
        if late := _lateness(rest, drone):
            mend = "Move the dongle closer, use a quieter channel, or put fewer drones on it."
            findings.append(Finding(name, f"Its report of its position {late}.", mend))
        elif shortfall := shortfall_of(rest.times[seen], rest, _LOWEST_RATE):
            cause = (
                f"A sound estimate of its position {shortfall if seen.any() else 'never comes'}."
            )
            mend = "Check that its base stations or anchors reach it."
            findings.append(Finding(name, cause, mend))
    return findings


def _lateness(rest: Resting, drone: int) -> str | None:
    """What is wrong with the way that its reports come, whatever they hold."""
    own = rest.reporters == drone
    if not own.any():
        return "never comes"
    age, period = np.median(rest.ages[own]), (rest.end - rest.start) / own.sum()
    late = f"is {age:.2f} s old when it arrives" if age + period > LONGEST_REPORT_WAIT else None
    return shortfall_of(rest.times[own], rest, _LOWEST_RATE) or late


def check_accuracy(lab: LabView) -> list[Finding]:
    """The filter keeps two drones apart by the separation and both of their accuracies."""
    expected, position = lab.expected, lab.reading.poses.position
    gaps = np.linalg.norm((position[:, None] - position)[..., :2], axis=2)
    separation = expected.airspace.radii[0]
    kept = separation + expected.accuracy[:, None] + expected.accuracy
    findings = []
    for a, b in np.argwhere(np.triu((gaps < kept) & (gaps > separation), 1))[:1]:
        cause = (
            f"{expected.names[a]} and {expected.names[b]} stand {gaps[a, b]:.2f} m apart, and "
            f"their positions' accuracy needs {kept[a, b]:.2f} m."
        )
        mend = "Spread the starts and goals, or state a better `accuracy` if you have measured one."
        findings.append(Finding(expected.names[a], cause, mend, warning=True))
    return findings
