import json
import shlex
from dataclasses import replace

import pytest
from api import surface
from support.flights import assert_arrived
from typer.testing import CliRunner

from cfswarm import read_log
from cfswarm.analysis import paper
from cfswarm.cli.main import app
from cfswarm.core.errors import InputError
from cfswarm.flight.summary import Summary
from cfswarm.mission.files.load import load_mission
from cfswarm.mission.files.shipped import shipped_folder


def test_the_mission_has_the_constants_that_the_paper_states():
    mission = load_mission(shipped_folder("missions") / "paper.yaml")
    safety, control = mission.safety, mission.control
    assert (safety.filter, safety.robust) == ("thrust", True)
    assert (safety.separation, safety.gains) == (1.16, (1.6, 2.0))
    assert (control.rate, control.delay, control.navigation.kappa) == (100, 0, 1)
    assert (mission.mocap.latency, mission.sim.mocap_noise, mission.sim.command_delay) == (0, 0, 0)
    assert len(mission.drones) == 6
    for drone in mission.drones.values():
        airframe, gp = drone.airframe, drone.airframe.learner
        assert (airframe.mass, airframe.max_torque, airframe.min_motor_thrust) == (1.3, 9, 0)
        assert airframe.max_thrust() == pytest.approx(28, abs=1e-3)
        assert (gp.signal_variance, gp.length_scale, gp.noise_level) == (1, 2, 2.5e-4)
        assert (gp.std_floor, gp.beta, gp.update_period) == (2.2e-2, 18, 0.5)
        assert (gp.kind, gp.min_samples, gp.max_samples) == ("paper", 18, 300)


def test_the_three_results(tmp_path):
    result = CliRunner().invoke(app, ["paper", "--json", "--logs", str(tmp_path / "my logs")])
    printed = json.loads(result.stdout)
    none, nonrobust, robust = (printed["ours"][name] for name in ("none", "nonrobust", "robust"))

    assert none["min_distance_m"] < 1.16 < nonrobust["min_distance_m"] < robust["min_distance_m"]
    assert none["implementation_error_n"] > 0 and none["ticks_over_bound"] == 0
    assert none["max_correction_n"] == 0 < robust["max_correction_n"]
    assert nonrobust["outcome"] == robust["outcome"] == "completed"
    assert nonrobust["certificate_deficit"] > 1
    assert robust["certificate_deficit"] < 1e-6
    assert robust["qp_feasible"] == robust["gp_true_coverage"] == 1
    assert_arrived(Summary(**read_log(robust["log"]).summary))
    assert printed["reproduced"] and result.exit_code == 0
    assert surface.json_of_paper(printed) == surface.recorded(surface.json_of_paper)

    assert f"{robust['min_distance_m']:.3f} (1.254)" in result.stderr
    logs = [str(tmp_path / "my logs" / f"{name}.mcap") for name in paper.RUNS]
    assert shlex.split(result.stderr.splitlines()[-1])[5:8] == logs
    assert sorted(map(str, (tmp_path / "my logs").iterdir())) == sorted(logs)


def test_an_existing_log_is_refused_before_any_flight(tmp_path):
    (tmp_path / "robust.mcap").write_text("mine")
    with pytest.raises(InputError, match=r"robust\.mcap"):
        paper.fly_all(logs=tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("run", "change"),
    [
        ("none", {"outcome": "completed"}),
        ("nonrobust", {"outcome": "violated"}),
        ("nonrobust", {"certificate_deficit": 0.0}),
        ("robust", {"min_distance_m": 1.17}),
        ("robust", {"qp_feasible": 0.999}),
        ("robust", {"certificate_deficit": 1e-5}),
        ("robust", {"gp_true_coverage": 0.999}),
    ],
)
def test_a_finding_that_fails_is_told(monkeypatch, run, change):
    sound = Summary("completed", qp_feasible=1, gp_true_coverage=1, implementation_error_n=1)
    summaries = {
        "none": replace(sound, outcome="violated", min_distance_m=1.1),
        "nonrobust": replace(sound, min_distance_m=1.18, certificate_deficit=7),
        "robust": replace(sound, min_distance_m=1.25, certificate_deficit=0),
    }
    summaries[run] = replace(summaries[run], **change)
    flown = {name: paper.PaperRun(summary, 0) for name, summary in summaries.items()}
    monkeypatch.setattr(paper, "fly_all", lambda **_: flown)
    result = CliRunner().invoke(app, ["paper"])
    assert result.exit_code == 4
    assert result.stdout.count("  NO  ") == 1
