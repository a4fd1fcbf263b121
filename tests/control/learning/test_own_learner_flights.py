"""A user's regressor and the built-in ablations in flight, and how files ask for them."""

import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from support.emulator import emulator
from support.mission_files import MISSION, write

import cfswarm
from benchmarks import scenarios
from benchmarks.learner import crossing, flown
from cfswarm.core.errors import InputWarning
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader
from cfswarm.mission.files.shipped import shipped_folder


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def told(summary):
    return [event["kind"] for event in summary.events if event["level"] != "info"]


def test_a_regressor_is_named_in_the_log_which_replays_without_it():
    summary = cfswarm.fly(scenarios.build([[0, 0]], [[1, 0, 1]]), learner=Ridge(alpha=2))
    assert summary.outcome == "completed" and not told(summary) and summary.gp_coverage > 0.98
    log = LogReader(summary.log)
    assert log.header.code.learner == "Ridge(alpha=2)"
    assert any(len(answer.drones) for tick in log.ticks() for answer in tick.inputs.regressions)
    assert compare(LogReader(summary.log)).matches


@pytest.mark.parametrize("kind", ["none", "observer"])
def test_an_ablation_takes_off_and_lands_a_heavy_drone(kind):
    summary, ticks = flown(scenarios.build([[0, 0]], overrides=["sim.mass_scale=1.1"]), kind)
    assert summary.outcome == "completed" and not told(summary)
    assert summary.gp_coverage > 0.98 and summary.touch_down_m_s < 0.5
    assert np.any([tick.outputs.disturbance for tick in ticks]) == (kind == "observer")


def test_a_regressor_that_draws_the_drones_together_endangers_none():
    summary = crossing(3)
    assert summary.outcome == "completed" and "learner_limited" in told(summary)
    assert summary.min_separation > 1 and summary.gp_coverage > 0.98
    assert summary.touch_down_m_s < 0.5


@pytest.mark.realtime
def test_a_real_flight_goes_on_while_its_regressor_hangs_and_lands_when_it_raises():
    predicting, released = threading.Event(), threading.Event()

    class Breaks(Ridge):
        def fit(self, states, disturbances):
            if predicting.is_set():
                released.wait(30)
                raise RuntimeError("broken")
            return super().fit(states, disturbances)

        def predict(self, states):
            predicting.set()
            return super().predict(states)

    file = write(Path("lab.yaml"), MISSION.replace("vicon", "optitrack"))
    with emulator(file, "control.rate=50") as lab:
        mission = cfswarm.load_mission(file, lab.overrides)
        swarm = cfswarm.Swarm(mission, backend="crazyflie", learner=Breaks())
        with pytest.raises(cfswarm.FlightError, match="RuntimeError"), swarm:
            swarm.takeoff(0.5)
            while "learner_late" not in [event["kind"] for event in swarm.events]:
                assert swarm.time < 20
                swarm.sleep(0.1)
            assert swarm.positions[:, 2] == pytest.approx([0.5, 0.5], abs=0.1)
            released.set()
            swarm.sleep(20)
        truth = lab.stop()
    assert truth["impact_speed_m_s"] < 0.7
    assert all(drone["on_floor"] for drone in truth["drones"].values())
    assert "learner_failed" in told(swarm.summary)
    assert compare(LogReader(swarm.summary.log)).matches


def loaded(learner, *overrides):
    """The kinds of learner, and the warnings, if both drones' airframe file has this line."""
    text = (shipped_folder("firmware_params") / "cf21plus.yaml").read_text()
    before, _, after = text.partition("learner:\n")
    write(Path("mine.yaml"), before + learner + "\n" + after.partition("\n")[2])
    file = write(Path("m.yaml"), MISSION)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        mission = cfswarm.load_mission(file, ["drones.*.airframe=./mine.yaml", *overrides])
    kinds = {drone.airframe.learner.kind for drone in mission.drones.values()}
    return kinds, [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("given", "place"),
    [
        (["learner: null"], "mine.yaml:24: learner"),
        (["learner:", "drones.*.airframe.mass=0.035"], "mine.yaml:24: drones.cf1.airframe.learner"),
        (["", "drones.*.airframe.learner=null"], "--set drones.*.airframe.learner=null"),
    ],
)
def test_a_null_learner_is_the_default_gp_with_one_warning(given, place):
    kinds, (warning,) = loaded(*given)
    assert kinds == {"calibrated"} and place in warning and "`learner: none`" in warning


@pytest.mark.parametrize(
    ("given", "kind"),
    [
        ([""], "calibrated"),
        (["learner: none"], "none"),
        (["learner: {kind: observer}"], "observer"),
        (["learner: observer", "drones.*.airframe.learner.window=0.1"], "observer"),
        (["learner: null", "drones.*.airframe.learner=none"], "none"),
    ],
)
def test_a_kind_may_stand_for_the_section(given, kind):
    assert loaded(*given) == ({kind}, [])
