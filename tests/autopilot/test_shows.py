"""Shows and paths that start, rest or end on the floor."""

import numpy as np
import pytest
from support.flights import flown, true_path
from support.mission_files import mission_with, waypoint_file

from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import apply_overrides
from cfswarm.mission.planning import floor

ROW = [(x, 0, 0) for x in (-1.2, -0.6, 0, 0.6)]


def show_of(folder, tracks, header="t,x,y,z"):
    for number, rows in enumerate(tracks, 1):
        waypoint_file(folder / f"Drone {number}.csv", rows, header)
    return {"show": str(folder)}


def safely_flown(mission):
    summary, ticks = flown(mission)
    assert summary.outcome == "completed", (summary.events, summary.findings)
    assert summary.touch_down_m_s < 0.7 and summary.locked == []
    return ticks


def worst_miss(ticks):
    """From the tracks, wherever those are clear of the floor."""
    ticks = [tick for tick in ticks if tick.outputs.phase == "show"]
    goals = np.array([tick.outputs.goal for tick in ticks])
    return np.linalg.norm(true_path(ticks) - goals, axis=2)[goals[..., 2] > 0.2].max()


def test_each_drone_lifts_rests_and_lands_when_its_track_does(tmp_path):
    hops = [(0, 0, 0), (1.5, 0, 0.5), (3, 0, 0), (6, 0, 0), (7.5, 0, 0.5), (9, 0.4, 0.5)]
    late = [(0, 0, 0), (2, 0, 0), (3.5, 0, 0.5), (5, -0.5, 0.5), (6.5, -0.5, 0)]
    tracks = [
        [(t, x, y, z, 0, 20 * t, 255) for t, y, z in rows] for x, rows in ((1, hops), (-1, late))
    ]
    mission = mission_with([show_of(tmp_path, tracks, "t,x,y,z,red,green,blue")])
    ticks = safely_flown(apply_overrides(mission, ["drones.*.airframe=cf21brushless"]))
    clock = {round(t.outputs.setpoints.light[0, 1] / 20, 1): t for t in ticks[60:]}  # by its colour
    running = [(clock[time].outputs.setpoints.thrust > 0).tolist() for time in (1, 2.5, 5, 8.5)]
    assert running == [[True, False], [True, True], [False, True], [True, False]]
    assert clock[5].true_position[1] == pytest.approx((-1, -0.5, 0.5), abs=0.06)
    assert true_path(ticks)[-1] == pytest.approx(np.array([(1, 0.4, 0), (-1, -0.5, 0)]), abs=0.06)


@pytest.mark.parametrize("turn_time", [floor._TURN_TIME, 0.05], ids=["on time", "late"])
def test_tracks_that_rise_together_are_flown_together_though_drones_lift_in_turn(
    tmp_path, monkeypatch, turn_time
):
    monkeypatch.setattr(floor, "_TURN_TIME", turn_time)
    tracks = [[(0, x + 0.1, 0, 0), (2, x + 0.1, 0, 1), (4, x, 0.6, 1)] for x, _, _ in ROW]
    ticks = safely_flown(mission_with([show_of(tmp_path, tracks)], ROW))
    started = np.argmax([tick.outputs.setpoints.thrust > 0 for tick in ticks], axis=0)
    assert np.diff(np.sort(started)).min() >= 8
    assert worst_miss(ticks) < 0.12
    assert "lifting off" in {tick.outputs.phase for tick in ticks}
    assert len({round(tick.outputs.progress, 1) for tick in ticks}) == 11  # of its one step


def test_single_markers_find_their_headings_before_their_tracks_leave_sideways(tmp_path):
    tracks = [[(0, x, 0, 0), (2, x, 1.2, 0.8), (4, x, 1.2, 0)] for x, _, _ in ROW]
    single = ["drones.*.tracking=markers", "drones.*.markers=[[0, 0, 0.02]]"]
    headings = "sim.heading_deg={cf1: 180, cf2: 90, cf3: -120, cf4: 170}"
    mission = mission_with([show_of(tmp_path, tracks)], ROW)
    assert worst_miss(safely_flown(apply_overrides(mission, [*single, headings]))) < 0.12


def test_drones_that_stand_elsewhere_fly_to_their_tracks_first(tmp_path):
    tracks = [[(0, 0, y, 0), (2, 0, y, 0.6), (4, 0, y, 0)] for y in (-0.5, 0.5)]
    ticks = safely_flown(mission_with([show_of(tmp_path, tracks)]))
    assert np.abs(true_path(ticks)[-1]) == pytest.approx(np.array([(0, 0.5, 0)] * 2), abs=0.06)


def test_the_last_path_of_a_sequence_lands_its_drone(tmp_path):
    down = waypoint_file(tmp_path / "down.csv", [(0, 1, 0, 0.5), (2, 0.6, 0.4, 0)])
    steps = [{"takeoff": 0.5}, {"follow": {"cf1": str(down)}}]
    ticks = safely_flown(mission_with([*steps, "land"], [(1, 0, 0)]))
    assert true_path(ticks)[-1, 0] == pytest.approx((0.6, 0.4, 0), abs=0.06)
    with pytest.raises(InputError, match="A path that ends on the floor lands its drone"):
        mission_with([*steps, {"goto": {"cf1": [0, 0, 1]}}])
