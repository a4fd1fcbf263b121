"""A spare takes over a post: its goal, path, colour, parameters and later steps."""

import numpy as np
import pytest
from support.crews import crew, last_in, time_without_a_drone, told
from support.flights import flown
from support.mission_files import waypoint_file

import cfswarm
from cfswarm.core.setpoints import ParamWrite
from cfswarm.mission.files.load import with_only

LOW = {"kind": "low_battery", "drone": "cf2", "at": 3}
ORBIT = {"orbit": {"center": [0, 0, 1.1], "radius": 1, "speed": 0.4, "duration": 40}}


def test_it_waits_on_the_floor_in_no_step():
    summary, ticks = flown(crew([{"light": [9, 9, 9]}, "takeoff", {"formation": "line"}], spares=1))
    assert summary.outcome == "completed"
    assert not any(t.outputs.setpoints.thrust[4] or t.outputs.setpoints.arm[4] for t in ticks)
    assert ticks[-1].outputs.setpoints.light[:, 0].tolist() == [9, 9, 9, 9, -1]


@pytest.mark.parametrize("kind", ["low_battery", "body_missing", "body_frozen"])
def test_it_takes_over_the_path_the_colour_and_the_later_steps(tmp_path, kind):
    path = waypoint_file(tmp_path / "a.csv", [(0, 0, -0.6, 1), (6, 0, -1.4, 1.2), (12, 1, -1.4, 1)])
    steps = [
        {"light": {"cf2": [0, 200, 0]}},
        {"params": {"cf2": {"sound.effect": 1}}},
        "takeoff",
        {"follow": {"cf2": str(path)}},
        {"goto": {"cf2": [1.5, 1, 0.8]}},
    ]
    summary, ticks = flown(crew(steps, LOW | {"kind": kind}, spares=1))
    assert (summary.outcome, summary.dropped_out, summary.exit_status) == ("partial", ["cf2"], 0)
    assert told(summary, "took_over") == [("took_over", "cf7")]
    late = [tick for tick in ticks if tick.outputs.phase == "follow"][-60]
    assert late.true_position[4] == pytest.approx(late.outputs.goal[4], abs=0.05)
    assert late.true_position[4, 1] == pytest.approx(-1.4, abs=0.15)
    end = last_in(ticks, "goto")
    assert end.true_position[4] == pytest.approx((1.5, 1, 0.8), abs=0.05)
    assert end.outputs.setpoints.light[[1, 4]].tolist() == [[0, 0, 0], [0, 200, 0]]
    writes = [write for tick in ticks for write in tick.outputs.setpoints.params]
    assert writes == [ParamWrite(drone, "sound.effect", 1) for drone in (1, 4)]


def test_for_a_battery_that_runs_down_it_leaves_early():
    mission = crew(["takeoff", ORBIT], spares=1, sim={"endurance": 50})
    summary, ticks = flown(mission)
    first = next(e for e in summary.events if e["kind"] == "dropped_out")
    row, until = mission.names.index(first["drone"]), first["time"] + 6
    assert "running low" in first["message"] and (first["drone"], "battery_low") not in {
        (e["drone"], e["kind"]) for e in summary.events if e["level"] == "fault"
    }
    assert 0 < time_without_a_drone([t for t in ticks if 10 < t.outputs.time < until], row) < 2
    # It lands where the spare stood, away from the others, for someone to pick up.
    assert ticks[-1].true_position[row] == pytest.approx((-2, 1.5, 0), abs=0.15)


def test_it_replaces_a_drone_that_fell_out_of_sight_within_a_tight_time_limit():
    gone = [LOW | {"kind": "tumbled", "at": 1.8}, LOW | {"kind": "body_missing", "at": 1.9}]
    steps = [{"takeoff": 1, "time_limit": 5}, {"hold": 2}]
    summary, ticks = flown(crew(steps, *gone, spares=1))
    assert summary.outcome == "partial" and told(summary, "took_over") == [("took_over", "cf7")]
    assert last_in(ticks, "hold").true_position[4] == pytest.approx((0, -0.6, 1), abs=0.06)


def test_a_script_that_may_lose_drones_starts_without_a_flat_one():
    with cfswarm.Swarm(crew([], LOW | {"at": None}), log=False) as swarm:
        assert swarm.available == ("cf1", "cf3", "cf4")
        swarm.takeoff()
        assert swarm.positions[:, 2] == pytest.approx([1, 0, 1, 1], abs=0.05)
    assert swarm.summary.dropped_out == ["cf2"]


def test_a_flat_spare_is_passed_over():
    flat = {"kind": "low_battery", "drone": "cf7"}
    summary, _ = flown(crew(["takeoff", {"hold": 8}], flat, LOW | {"drone": "cf1"}, spares=2))
    assert told(summary, "unfit", "took_over") == [("unfit", "cf7"), ("took_over", "cf8")]


def test_a_spare_that_drops_out_is_replaced_in_turn():
    again = LOW | {"drone": "cf7", "at": 9}
    summary, ticks = flown(crew(["takeoff", {"hold": 16}], LOW | {"drone": "cf1"}, again, spares=2))
    assert summary.dropped_out == ["cf1", "cf7"] and summary.outcome == "partial"
    assert last_in(ticks, "hold").true_position[5] == pytest.approx((-1, -0.6, 1), abs=0.05)


@pytest.mark.parametrize("stream", ["set_goal", "set_velocity"])
def test_a_script_goes_on_with_the_name_of_the_post_or_of_the_spare(stream):
    with cfswarm.Swarm(crew([], LOW, spares=1), log=False) as swarm:
        with pytest.raises(cfswarm.InputError, match="cf7 is a spare"):
            swarm.takeoff(drones="cf7")
        swarm.takeoff(drones=swarm.available)
        assert swarm.available == swarm.names and swarm.flown_by["cf2"] == "cf2"
        for _ in range(100):
            getattr(swarm, stream)({"cf2": (0, -0.6, 1) if stream == "set_goal" else (0, 0, 0)})
            swarm.sleep(0.1)
        assert swarm.positions[4] == pytest.approx((0, -0.6, 1), abs=0.25)
        assert swarm.flown_by["cf2"] == "cf7" and "cf2" not in swarm.available
        for name, y in (("cf2", -1.5), ("cf7", 0.0)):
            swarm.go_to({name: (0, y, 1.2)})
            assert swarm.positions[4] == pytest.approx((0, y, 1.2), abs=0.05)
        kinds = [event["kind"] for event in swarm.events]
    assert kinds.index("dropped_out") < kinds.index("took_over")
    assert swarm.events == swarm.summary.events and swarm.summary.outcome == "partial"


def test_a_script_s_orders_to_a_drone_that_is_gone_are_let_be():
    with cfswarm.Swarm(crew([], LOW), log=False) as swarm:
        swarm.takeoff()
        swarm.sleep(6)
        swarm.set_goal({"cf2": (0, 0, 1)})
        swarm.go_to({"cf1": (-1, 1, 1), "cf2": (1, 1, 1)})
        assert swarm.positions[:2, 2] == pytest.approx([1, 0], abs=0.05)
        with pytest.raises(cfswarm.InputError, match="outside the arena"):
            swarm.go_to({"cf1": (-9, 1, 1), "cf2": (1, 1, 1)})
        swarm.land()
        swarm.takeoff(0.5)
        assert swarm.positions[:, 2] == pytest.approx([0.5, 0, 0.5, 0.5], abs=0.05)
    assert swarm.summary.dropped_out == ["cf2"]


@pytest.mark.parametrize(
    "step",
    [{"goto": {"cf7": [0, 0, 1]}}, {"land": {}, "drones": ["cf7"]}, {"light": {"cf7": [1] * 3}}],
)
def test_a_mission_s_step_may_not_name_a_spare(step):
    with pytest.raises(cfswarm.InputError, match="is a spare"):
        crew(["takeoff", step], spares=1)


def test_spares_that_are_chosen_alone_fly_like_any_drone():
    mission = crew(["takeoff"], spares=2)
    assert [d.spare for d in with_only(mission, ["cf1", "cf7"]).drones.values()] == [False, True]
    assert not with_only(mission, ["cf7"]).drones["cf7"].spare


def test_spares_in_the_scope_of_the_swarm_get_a_warning():
    summary, ticks = flown(crew(["takeoff", {"hold": 5}], LOW, spares=1, scope="swarm"))
    assert "scope: drone" in summary.findings[0]["mend"] and summary.outcome == "aborted"
    assert not np.any([tick.outputs.setpoints.thrust[4] for tick in ticks])
