"""The exchange on a plant that is not ours, through the public API alone."""

import runpy

import pytest
from support.simlab import CHECKOUT

import cfswarm


def test_the_exchange_completes_on_rotorpy(tmp_path, monkeypatch):
    pytest.importorskip("rotorpy")
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(CHECKOUT / "examples" / "rotorpy_backend.py"))
    mission = cfswarm.load_mission(CHECKOUT / "missions" / "exchange.yaml")
    backend = example["RotorPyBackend"](mission)
    summary = cfswarm.fly(mission, backend=backend)
    assert summary.outcome == "completed"
    assert summary.min_separation >= 1
    assert summary.goal_error_m < 0.08
    assert 0 < backend.impact_speed.max() < 0.7
    assert backend.column("x")[0] == pytest.approx([-1.3, 0, 0], abs=0.15)
