"""The learner must do no worse than a plain disturbance observer."""

from pathlib import Path

import numpy as np
import pytest
from support.mission_files import waypoint_file

from benchmarks import downwash, scenarios
from benchmarks.learner import following, misses
from cfswarm.analysis.identify.fit import Grid, fit_plant
from cfswarm.analysis.identify.read import read_recording
from cfswarm.analysis.identify.score import score_learner
from cfswarm.mission.files.load import load_airframe

NANOBENCH = Path(__file__).parents[4] / "shared/data/nanobench"


@pytest.fixture
def eight(tmp_path):
    times = np.linspace(0, 7, 29)
    angle = np.pi * (1 - np.cos(np.pi * times / 7))
    rows = np.column_stack([times, np.sin(angle), 0.4 * np.sin(2 * angle), 0 * times])
    return waypoint_file(tmp_path / "eight.csv", rows.tolist())


def test_along_a_path_with_a_wrong_mass_and_drag(eight):
    lab = ["sim.mass_scale=1.1", "sim.drag_scale=2"]
    learner, observer = misses(following(eight, lab), "follow")
    assert learner < observer


def test_along_a_path_while_the_onboard_level_drifts(eight):
    learner, observer = misses(following(eight), "follow")
    assert learner < min(observer, 0.015)


def test_in_gusts():
    gusty = scenarios.build([[0, 0]], hold=3, overrides=["sim.wind=1.5", "sim.gust=0.6"])
    learner, observer = misses(gusty, "hold")
    assert learner < observer


def test_under_a_passing_drone():
    learner, observer = misses(downwash.passes(1), "goto", controller=downwash.straight, axes=[2])
    assert learner < 0.7 * observer


@pytest.mark.skipif(not NANOBENCH.is_dir(), reason="the NanoBench flights are not here")
def test_on_a_real_flight():
    flight = read_recording(NANOBENCH / "B3_figure8_fast_rep1.csv")
    given = flight, fit_plant(flight, Grid(flight)).thrust, load_airframe("cf21plus")
    scores = [score_learner(*given, each).summary() for each in (None, "observer", "none")]
    learned, observed, unlearned = (each["learned_rms_m_s2"] for each in scores)
    assert learned < observed < unlearned == pytest.approx(scores[0]["residual_rms_m_s2"])
    assert min(each["split_coverage"] for each in scores) > 0.98
