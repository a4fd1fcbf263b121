"""The preflight checks of a lab at rest.

To add one, write a function from a `LabView` to its findings and put it in `CHECKS`. If it needs
another setting, add that to `Expected`, which `flight/preflight.py` fills in from the mission.
A check that needs only the files belongs in `mission/planning/feasibility.py`.
"""

from cfswarm.core.findings import Finding
from cfswarm.core.observation import Connection
from cfswarm.supervision.checks.attitude import check_attitude
from cfswarm.supervision.checks.axes import best_reading, check_axes
from cfswarm.supervision.checks.health import check_health
from cfswarm.supervision.checks.lab import Expected, LabView
from cfswarm.supervision.checks.markers import check_markers
from cfswarm.supervision.checks.onboard import check_accuracy, check_onboard
from cfswarm.supervision.checks.placement import check_placement
from cfswarm.supervision.checks.resting import Resting
from cfswarm.supervision.checks.stream import check_stream
from cfswarm.supervision.checks.tracking import check_tracking

# Causes come before their consequences.
CHECKS = [
    check_stream,
    check_axes,
    check_markers,
    check_onboard,
    check_tracking,
    check_placement,
    check_accuracy,
    check_attitude,
    check_health,
]


def check_lab(expected: Expected, connection: Connection, rest: Resting) -> list[Finding]:
    """`rest` has been through `find_marker_drones`."""
    lab = LabView(expected, connection, rest, best_reading(expected, rest))
    return [finding for check in CHECKS for finding in check(lab)]
