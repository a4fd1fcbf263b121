"""Measures how long a drone's own poses take to come, which a crowded dongle makes long.

A pose is not late until it is older than that. Motion capture is held to its design rate.
"""

import numpy as np

from cfswarm.control.estimation.tuning import CadenceTuning
from cfswarm.control.geometry import clamp
from cfswarm.core.compiled import Record, jitable

CADENCE = np.dtype(
    [
        ("dated", "f8"),  # s, of the newest report
        ("wait", "f8"),  # s, the mean age of a report when the next one arrives
        ("samples", "f8"),
    ]
)


@jitable
def note_report(
    drone: Record, cadence: Record, dated: float, now: float, tuning: CadenceTuning
) -> None:
    """Set `drone.slack`. A report counts whether or not its pose is believed."""
    wait, cadence.dated = now - cadence.dated, dated
    if wait < tuning.outage:
        cadence.samples = min(cadence.samples + 1, tuning.memory)
        cadence.wait += (wait - cadence.wait) / cadence.samples
        drone.slack = clamp(cadence.wait - tuning.prompt, 0.0, tuning.longest - tuning.prompt)
