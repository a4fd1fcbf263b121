"""The onboard filter's drift is measured in flight, and a blind descent answers it."""

import json

import numpy as np
import pytest
from support.cases import half_of
from support.flights import ROOT

from benchmarks.faults import CASES
from cfswarm.core.descent import LastKnown
from cfswarm.flight.run import Options, run_flight
from cfswarm.mission.files.load import load_mission
from cfswarm_sim.backend import SimBackend

MARKER = ["drones.*.tracking=markers", "drones.*.markers=[[0, 0, 0.02]]"]
BRAKING = 7.6  # s after the first thrust, when the drones slow down for their goals
# The settings, and the drift that they give.
LABS = {
    "bodies": ([], 0.4),
    "any heading": (["sim.heading_deg=random"], 0.4),
    "no drift": (["sim.tilt_drift=0", "sim.attitude=identified"], 0),
    "single markers": (MARKER, 0.4),
    "kalman": (["drones.*.tracking=onboard"], 0),
}


@pytest.mark.parametrize(("lab", "fault"), half_of(LABS, ["station raises", "station hangs"]))
def test_drones_that_go_blind_after_a_move_do_not_fly_back(lab, fault):
    """Unanswered, the drift carries them about a metre, and together in the middle."""
    overrides, drift = LABS[lab]
    faults = [CASES[fault].fault | {"at": BRAKING}]
    overrides = [*overrides, f"sim.faults={json.dumps(faults)}"]
    mission = load_mission(ROOT / "missions/exchange.yaml", overrides)
    backend, ticks = SimBackend(mission), []
    summary = run_flight(mission, Options(backend, log=False, operated=False), ticks.append)
    last = [tick for tick in ticks if tick.outputs.phase == "goto"][-1]
    measured = [LastKnown(*row).drift for row in last.outputs.setpoints.last_known]
    assert np.median(measured) == pytest.approx(drift, abs=0.1)
    short_of_goal = (backend.lab.truth().position - last.outputs.goal)[:, :2]
    assert np.linalg.norm(short_of_goal, axis=1).mean() < 0.45
    assert summary.outcome == "aborted" and summary.min_separation > 1.5
