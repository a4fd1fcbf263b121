"""One drone's trouble, with the rest flying on."""

import numpy as np
import pytest
from support.cases import half_of
from support.crews import crew, last_in, told
from support.flights import commanded, faults_of, flown
from support.mission_files import waypoint_file

import cfswarm
from cfswarm.autopilot.records import Mode
from cfswarm.core.events import FlightCommand

RING = ["takeoff", {"hold": 4}, {"formation": {"shape": "ring", "radius": 1.2}}, "land"]
OTHERS = [0, 2, 3]


def fault(kind, at=3, drone="cf2", **keys):
    return {"kind": kind, "drone": drone, "at": at} | keys


@pytest.mark.parametrize(
    ("struck", "cause", "crashes"),
    [
        (fault("low_battery"), "battery_low", False),
        (fault("body_missing"), "pose_lost", False),
        (fault("weak_thrust", factor=0.68), "weak_thrust", False),
        (fault("never_arms", at=None), "not_ready", False),
        (fault("heading_offset", at=None), "wrong_heading", False),
        (fault("link_dead"), "link_lost", True),
        (fault("tumbled"), "tumbled", True),
    ],
    ids=lambda each: each["kind"] if isinstance(each, dict) else "",
)
def test_the_others_close_ranks_and_finish(struck, cause, crashes):
    airframe = {"airframe": "cf21brushless"} if cause == "not_ready" else None
    if cause == "not_ready":  # its supervisor says that it can arm, so preflight lets it pass
        struck = {"kind": "never_arms", "drone": "cf2"}
    summary, ticks = flown(crew(RING, struck, drone=airframe))
    assert (summary.outcome, summary.dropped_out) == ("partial", ["cf2"])
    assert faults_of(summary)[0] == (cause, "cf2")
    assert (summary.crashed, summary.exit_status) == ((["cf2"], 4) if crashes else ([], 0))
    ring = last_in(ticks, "ring").true_position[OTHERS]
    sides = np.linalg.norm(ring - np.roll(ring, 1, axis=0), axis=1)
    assert sides == pytest.approx(1.2 * np.sqrt(3), abs=0.1) and summary.goal_error_m < 0.08


def test_by_default_one_low_battery_lands_them_all():
    summary, _ = flown(crew(RING, fault("low_battery"), scope="swarm", failsafes={}))
    assert (summary.outcome, summary.dropped_out, summary.exit_status) == ("aborted", [], 4)


@pytest.mark.parametrize("hidden_for", [0.5, 1.0, 1.6])
def test_a_drone_whose_pose_comes_back_rejoins(hidden_for):
    summary, ticks = flown(crew(RING, fault("body_missing", duration=hidden_for)))
    assert any(tick.outputs.mode[1] == Mode.BLIND_DESCENT for tick in ticks)
    assert (summary.outcome, summary.dropped_out, summary.crashed) == ("completed", [], [])
    ring = last_in(ticks, "ring").true_position
    assert np.hypot(*ring[:, :2].T) == pytest.approx(1.2, abs=0.06) and ring[:, 2].min() > 0.9


def test_two_that_are_hidden_together_both_rejoin():
    hidden = (fault("body_missing", drone=name, duration=0.6) for name in ("cf1", "cf2"))
    summary, _ = flown(crew(["takeoff", {"hold": 4}], *hidden))
    assert summary.outcome == "completed" and len(told(summary, "pose_lost_over")) == 2


def test_one_that_keeps_losing_its_pose_stays_down():
    losses = (fault("body_missing", at, duration=0.5) for at in (3, 5, 7))
    summary, _ = flown(crew(["takeoff", {"hold": 8}], *losses))
    assert (summary.outcome, summary.dropped_out) == ("partial", ["cf2"])
    assert told(summary, "pose_lost") == [("pose_lost", "cf2")] * 3


@pytest.mark.parametrize(
    "struck",
    [
        fault("stream_dead", drone=None, duration=0.6),
        fault("body_frozen", drone=None, duration=0.6),
        fault("dongle_unplugged"),
        fault("playback", at=2, drone=None, rewind=0.5),
        fault("station_hang", drone=None, duration=0.5),
    ],
    ids=lambda each: each["kind"],
)
def test_a_fault_of_the_lab_still_lands_all_and_calls_no_spare(struck):
    summary, ticks = flown(crew(RING, struck, spares=1))
    assert summary.outcome in ("aborted", "violated") and summary.exit_status == 4
    assert "ring" not in {tick.outputs.phase for tick in ticks}
    assert not any(tick.outputs.setpoints.thrust[4] for tick in ticks)


def test_a_mission_that_has_lost_every_drone_is_aborted():
    summary, _ = flown(crew(["takeoff", {"hold": 60}], fault("low_battery", drone=None)))
    assert summary.outcome == "aborted" and summary.duration_s < 10
    assert faults_of(summary)[-1] == ("none_left", None)


def test_no_step_waits_for_the_path_of_a_drone_that_is_gone(tmp_path):
    path = waypoint_file(tmp_path / "long.csv", [(0, 0, -0.6, 1), (60, 0, -1.5, 1)])
    steps = ["takeoff", {"follow": {"cf2": str(path)}}, {"goto": {"cf2": [2, 0, 1]}}, "swap"]
    summary, ticks = flown(crew(steps, fault("low_battery")))
    assert summary.outcome == "partial" and summary.duration_s < 15 and last_in(ticks, "swap")


def test_a_goal_that_a_dropped_drone_blocks_ends_its_step_with_a_warning():
    steps = [{"takeoff": 0.5}, {"hold": 6}, {"goto": {"cf4": [0, -0.6, 0.3], "cf2": [2, 1, 1]}}]
    summary, _ = flown(crew(steps, fault("body_missing")))
    assert summary.outcome == "partial" and told(summary, "off_goal") == [("off_goal", None)]


def test_it_lands_during_a_hold_too():
    orders = {3.5: FlightCommand("hold"), 10: FlightCommand("resume")}
    summary, ticks = commanded(crew(RING, fault("low_battery")), orders)
    held = last_in(ticks, "paused").true_position[:, 2]
    assert held == pytest.approx([1, 0, 1, 1], abs=0.08) and summary.outcome == "partial"


@pytest.mark.parametrize(("scope", "volts"), half_of(["swarm", "drone"], [3.15, 2.9]))
def test_a_low_battery_on_a_drone_that_is_landing_ends_nothing_else(scope, volts):
    mission = crew([], fault("low_battery", voltage=volts), scope=scope)
    with cfswarm.Swarm(mission, log=False) as swarm:
        swarm.takeoff(1.2, ["cf1", "cf2"])
        while swarm.batteries[1] > 3.3:
            swarm.sleep(0.05)
        swarm.land("cf2", wait=False)
        swarm.takeoff(1.0, "cf3")
        swarm.sleep(3)
        assert swarm.positions[:, 2] == pytest.approx([1.2, 0, 1, 0], abs=0.06)
        assert swarm.available == ("cf1", "cf3", "cf4")
    assert swarm.summary.outcome == "completed" and not faults_of(swarm.summary)
    assert told(swarm.summary, "battery_low") == [("battery_low", "cf2")]


@pytest.mark.parametrize(("scope", "outcome"), [("swarm", "aborted"), ("drone", "partial")])
def test_such_a_drone_is_not_flown_again(scope, outcome):
    steps = ["takeoff", {"hold": 1}, "land", "takeoff"]
    mission = crew(steps, fault("low_battery", at=4.2, duration=2), scope=scope)
    summary, ticks = flown(mission)
    powered = np.array([tick.outputs.setpoints.thrust[1] > 0 for tick in ticks])
    assert summary.outcome == outcome and np.count_nonzero(np.diff(powered)) == 2


@pytest.mark.parametrize(
    ("steps", "flat", "outcome"),
    [
        ([{"takeoff": 1, "drones": ["cf1"]}], "cf2", "completed"),
        ([{"takeoff": 1, "drones": ["cf1"]}, "land", "takeoff"], "cf2", "refused"),
        (["takeoff"], "cf7", "completed"),
    ],
)
def test_a_flat_drone_is_only_a_warning_if_no_step_flies_it(steps, flat, outcome):
    summary, _ = flown(crew(steps, fault("low_battery", None, flat), spares=1))
    [finding] = [each for each in summary.findings if each["drone"] == flat]
    assert summary.outcome == outcome and finding["warning"] == (outcome == "completed")
