import json

import pytest
from support.flights import EXCHANGE, ROOT, assert_arrived, exchange, flown
from typer.testing import CliRunner

from cfswarm.cli.main import app
from cfswarm.flight import rehearsal
from cfswarm.flight.preflight import offline_findings
from cfswarm.flight.run import Options, run_flight
from cfswarm.mission.files.load import load_mission
from cfswarm_sim.backend import SimBackend

LAYERS = ROOT / "missions" / "layers.yaml"


def test_level_drones_are_refused_a_real_flight_and_told_why():
    mission = exchange("safety.filter=thrust")
    backend = SimBackend(mission)
    backend.simulated = False
    summary = run_flight(mission, Options(backend, log=False, operated=False))
    assert summary.outcome == "refused" and not backend.lab.drones["thrust_time"].max() > 0
    (cause,) = [each["cause"] for each in summary.findings if not each["warning"]]
    assert "only upward and downward" in cause and "was flown into the floor after" in cause


def test_check_rehearses_too_in_the_usual_lab_whatever_the_sim_section_says():
    def check(*words):
        result = CliRunner().invoke(app, ["check", *map(str, words), "--offline", "--json"])
        return result.exit_code, json.loads(result.stdout)["findings"][0]["cause"]

    status, cause = check(EXCHANGE, "--set", "safety.filter=thrust")
    assert status == 3 and "rehearsal" in cause
    status, cause = check(LAYERS, "--set", "sim.faults=[{kind: motor_failure, at: 3}]")
    assert status == 0 and "It flew this mission" in cause


def test_the_shipped_mission_suits_the_filter_and_uses_it():
    summary, _ = flown(load_mission(LAYERS), seed=7)
    assert_arrived(summary)
    assert summary.thrust_correction_n["max"] > 0


@pytest.mark.parametrize(
    ("override", "real"),
    [("safety.filter=thrust", False), ("safety.filter=force", True), ("arena.max=[1,1,1]", True)],
)
def test_nothing_else_is_rehearsed(monkeypatch, override, real):
    rehearsed = []
    monkeypatch.setattr(rehearsal, "rehearse", rehearsed.append)
    offline_findings(load_mission(LAYERS, [override]), real)
    assert not rehearsed
