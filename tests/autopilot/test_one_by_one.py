from dataclasses import replace

import numpy as np
import pytest
from support.flights import ROOT, assert_arrived, faults_of, flown, true_path
from support.mission_files import brisk_mission, mission_with, waypoint_file

from cfswarm.autopilot.records import Mode
from cfswarm.mission.files.load import apply_overrides, load_mission
from cfswarm.mission.planning import plan
from cfswarm.mission.planning.floor import Spans
from cfswarm.mission.planning.plan import plan_step
from cfswarm_sim.backend import SimBackend

ROW = [(-0.8, 0, 0), (0, 0, 0), (0.8, 0, 0)]


def only(drone, **step):
    return step | {"drones": [drone]}


def column(ticks, name):
    return np.array([getattr(tick.outputs.setpoints, name) for tick in ticks])


def test_drones_on_the_floor_get_no_thrust_and_are_never_armed():
    over = {"goto": {"cf1": [1.6, 0, 0.3]}}  # straight through the other two
    mission = brisk_mission([only("cf1", takeoff=0.3), over, "land"], ROW)
    summary, ticks = flown(apply_overrides(mission, ["drones.*.airframe=cf21brushless"]))
    assert_arrived(summary)
    assert column(ticks, "thrust")[:, 0].any() and column(ticks, "arm")[:, 0].any()
    assert not column(ticks, "thrust")[:, 1:].any() and not column(ticks, "arm")[:, 1:].any()
    assert true_path(ticks)[-1] == pytest.approx(np.array([(1.6, 0, 0), *ROW[1:]]), abs=0.06)


def test_the_shipped_relay_lands_one_while_another_lifts():
    summary, ticks = flown(load_mission(ROOT / "missions" / "one_by_one.yaml"))
    assert_arrived(summary)
    modes = {tuple(tick.outputs.mode[:2]) for tick in ticks}
    assert {(Mode.FLYING, Mode.GROUNDED), (Mode.FLYING, Mode.TAKING_OFF)} <= modes
    assert {(Mode.LANDING, Mode.FLYING), (Mode.GROUNDED, Mode.FLYING)} <= modes


# The firmware disarms a drone 5 s after its last thrust.
@pytest.mark.parametrize(
    ("airframe", "rest"),
    [("cf21plus", 0), ("cf21plus", 4.95), ("cf21brushless", 4.95), ("cf21brushless", 6)],
)
def test_a_drone_that_has_landed_flies_again(airframe, rest):
    steps = [{"takeoff": 0.4}, only("cf1", land=None), {"hold": rest}, {"takeoff": 0.5}]
    mission = apply_overrides(brisk_mission(steps), [f"drones.*.airframe={airframe}"])
    summary, ticks = flown(mission)
    assert_arrived(summary)
    last = [tick for tick in ticks if tick.outputs.goal_error is not None][-1]
    assert last.true_position[:, 2] == pytest.approx([0.5, 0.4], abs=0.06)


def test_a_drone_takes_off_and_lands_past_one_that_hovers_over_its_place():
    above = {"goto": {"cf2": [1, 0, 0.9]}}
    steps = [only("cf2", takeoff=0.9), above, only("cf1", takeoff=1.8), only("cf1", land=None)]
    summary, _ = flown(brisk_mission(steps))
    assert_arrived(summary)


def test_a_formation_of_some_drones_leaves_the_others_be():
    line = {"formation": {"shape": "line", "center": [0, 1, 1], "spacing": 1}}
    summary, ticks = flown(brisk_mission(["takeoff", line | {"drones": ["cf1", "cf3"]}], ROW))
    assert_arrived(summary)
    ends = np.array([(-0.5, 1, 0), (0, 0, 0), (0.5, 1, 0)])
    assert true_path(ticks)[-1] == pytest.approx(ends, abs=0.06)


def test_a_crossed_address_is_caught_though_the_other_drone_was_not_to_fly():
    mission = brisk_mission([only("cf1", takeoff=1)])

    class Crossed(SimBackend):
        def send(self, setpoints):
            super().send(replace(setpoints, thrust=setpoints.thrust[::-1]))

    summary, ticks = flown(mission, backend=Crossed(mission))
    assert ("crossed", "cf1") in faults_of(summary)
    assert true_path(ticks)[..., 2].max() < 0.3


def test_a_stack_spreads_out_to_land_and_takes_off_again():
    stack = {"goto": {"cf1": [0, 0, 0.5], "cf2": [0, 0, 1.25], "cf3": [0, 0, 2]}}
    summary, _ = flown(brisk_mission(["takeoff", stack, "land", {"takeoff": 0.5}], ROW))
    assert_arrived(summary)


@pytest.mark.parametrize("pitch", [0.3, 0.35])
def test_a_tight_grid_spreads_out_as_it_takes_off(pitch):
    grid = np.array([(x, y, 0) for x in range(3) for y in range(3)]) * pitch
    grid[:, :2] += np.random.default_rng(0).uniform(-0.01, 0.01, (9, 2))
    summary, _ = flown(brisk_mission([{"takeoff": 0.8}, {"hold": 1}], grid))
    assert_arrived(summary)


def test_a_path_may_lift_and_land_each_drone_at_its_own_time(tmp_path, monkeypatch):
    def hop(x, at):
        rows = [(0, x, 0, 0), (at, x, 0, 0), (at + 2, x, 0, 0.6), (at + 4, x, 1, 0.6)]
        return waypoint_file(tmp_path / f"{at}.csv", [*rows, (at + 6, x, 1, 0)])

    def floor_to_floor(mission, step, goals, yaws, airborne, absent):
        path = plan_step(mission, paths.steps[1], goals, yaws, True)[1]
        grounded = Spans(np.array([[-1, 6.7], [-1, 9.7]]), np.array([[1, 99], [4, 99]]))
        return [replace(path, grounded=grounded)]

    paths = mission_with(["takeoff", {"follow": {"cf1": hop(1, 1), "cf2": hop(-1, 4)}}])
    monkeypatch.setattr(plan, "plan_step", floor_to_floor)
    mission = apply_overrides(mission_with([{"hold": 1}]), ["drones.*.airframe=cf21brushless"])
    summary, ticks = flown(mission)
    assert summary.outcome == "completed" and summary.touch_down_m_s < 0.7
    thrust, arm = column(ticks, "thrust") > 0, column(ticks, "arm")
    assert np.diff(thrust.argmax(axis=0)) == pytest.approx(300, abs=5)
    assert (thrust.argmax(axis=0) - arm.argmax(axis=0)).max() < 210
    assert not thrust[-350:, 0].any()
    assert true_path(ticks)[-1] == pytest.approx(np.array([(1, 1, 0), (-1, 1, 0)]), abs=0.08)
    assert true_path(ticks)[..., 2].max(axis=0) == pytest.approx([0.6, 0.6], abs=0.08)
