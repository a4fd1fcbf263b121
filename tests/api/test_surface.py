"""The public API is as `surface.txt` records it. `surface.py` says how to renew that record."""

import difflib
from dataclasses import replace

import numpy as np
import pytest
from api import surface
from support.flights import exchange

import cfswarm
from cfswarm_sim.backend import SimBackend

SLOW = [pytest.param(part, marks=pytest.mark.realtime) for part in surface.IN_REAL_TIME]


@pytest.mark.parametrize("part", [*surface.QUICK, *SLOW], ids=lambda part: part.__name__)
def test_nothing_has_changed_or_gone(part):
    recorded, found = surface.recorded(part), list(part())
    if recorded != found:
        diff = difflib.unified_diff(recorded, found, "surface.txt", "now", n=0, lineterm="")
        advice = "A line with - breaks users' programs. If all have +, renew: see surface.py."
        pytest.fail("\n".join([*diff, advice]), pytrace=False)


def test_a_backend_that_knows_seven_columns_of_last_known_still_brings_the_drones_down():
    """It reads them by number, and hands setpoints of that width on to one of our backends."""
    heights = []

    class SevenColumns(SimBackend):
        def send(self, setpoints):
            heights.append(setpoints.last_known[0, 6])
            super().send(replace(setpoints, last_known=setpoints.last_known[:, :7]))

    hang = "sim.faults=[{kind: missed_ticks, at: 3.5, duration: 6}]"
    mission = exchange("drones=[cf1]", "steps=[{takeoff: 0.5}, {hold: 9}]", hang)
    backend = SevenColumns(mission, 0)
    summary = cfswarm.fly(mission, backend=backend, log=False)
    assert np.max(heights) == pytest.approx(0.5, abs=0.06)
    assert summary.outcome == "aborted" and summary.touch_down_m_s < 1.5
    assert backend.lab.truth().position[0, 2] < 0.05
