"""Safe plans are flown nearly unchanged."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support.flights import assert_arrived, flown, true_path
from support.mission_files import shared_data

from benchmarks import scenarios, tightness

PLANS = {
    "side by side": lambda folder: tightness.grazing(folder, 0.24, 0),
    "one over another": lambda folder: tightness.grazing(folder, 0, 0.6),
    "a ring": tightness.roundabout,
    "published": lambda _: sorted(shared_data("trajectories/crossing4_pps").glob("*.csv")),
}


@pytest.mark.parametrize("plan", PLANS)
def test_paths_that_just_touch_the_separation_are_followed_within_6_cm(plan, tmp_path):
    rms, _, summary = tightness.off_path(tightness.following(PLANS[plan](tmp_path)))
    assert_arrived(summary)
    assert rms < 0.06


@pytest.mark.parametrize("start", [0.3, 0.6])
def test_a_grid_of_nine_at_30_cm_passes_preflight_forms_and_holds(start):
    steps = "steps=[takeoff, {formation: {shape: grid, spacing: 0.3}}, {hold: 3}]"
    summary, ticks = flown(scenarios.build(scenarios.grid_points(9, start), overrides=[steps]))
    held = [tick for tick in ticks if tick.outputs.phase == "hold"]
    assert_arrived(summary)
    assert not summary.findings and pdist(held[0].outputs.goal).min() == pytest.approx(0.3)
    assert np.linalg.norm(true_path(held) - held[0].outputs.goal, axis=2).max() < 0.04
