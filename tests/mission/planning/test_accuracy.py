"""Preflight and the filter agree on how much room a drone's `accuracy` takes."""

import numpy as np
import pytest
from support.flights import flown
from support.mission_files import mission_with, waypoint_file

import cfswarm
from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import apply_overrides
from cfswarm.mission.planning.feasibility import check_plan

PILLAR = {"center": [1, 2, 0], "radius": 0.2, "height": 2}
# The goals that leave each drone `gap` m, beyond what it would need with no margin at all.
GOALS = {
    "wall": lambda gap: {"cf1": [3 - gap, 0, 1]},
    "ceiling": lambda gap: {"cf1": [1, 0, 2.5 - gap]},
    "floor": lambda gap: {"cf1": [1, 0, gap]},
    "obstacle": lambda gap: {"cf1": [1, 2 - 0.2 - 0.12 - gap, 1]},
    "pair": lambda gap: {"cf1": [0.12 + gap, 0, 1], "cf2": [-0.12 - gap, 0, 1]},
    "stack": lambda gap: {"cf1": [0, 0, 1.5 + gap], "cf2": [0, 0, 0.9 - gap]},
}
AMPLE = dict.fromkeys(GOALS, 0.211) | {"stack": 0.251}  # the least gap with no finding
LOCO = "drones.*.accuracy=null", "drones.*.tracking=onboard", "sim.positioning=loco"


def rough(steps, *overrides, **sections):
    mission = mission_with(steps, obstacles=[PILLAR], **sections)
    return apply_overrides(mission, ["drones.*.accuracy=0.2", *overrides])


def beside(limit, gap, *overrides):
    return rough(["takeoff", {"goto": GOALS[limit](gap)}], *overrides)


def verdict(mission):
    findings = check_plan(mission)
    assert all("accuracy" in each.cause for each in findings)
    return "refused" if any(not f.warning for f in findings) else "warned" if findings else "passed"


@pytest.mark.parametrize("limit", GOALS)
def test_the_boundaries(limit):
    gaps = 0.159, 0.16, AMPLE[limit] - 0.002, AMPLE[limit]
    verdicts = [verdict(beside(limit, gap)) for gap in gaps]
    assert verdicts == ["refused", "warned", "warned", "passed"]


def test_a_refusal_says_how_much_room_to_leave():
    (finding,) = check_plan(beside("wall", 0.15))
    assert (finding.drone, finding.cause) == (
        "cf1",
        "step 2 (goto): its goal (2.85, 0, 1) is 0.15 m from the +x wall, too close to be held "
        "with an accuracy of 0.2 m",
    )
    assert finding.mend.startswith("keep 0.26 m from the +x wall")


@pytest.mark.parametrize("limit", GOALS)
def test_the_filter_misses_what_is_refused_and_holds_what_passes(limit, monkeypatch):
    monkeypatch.setattr("cfswarm.mission.planning.feasibility.check_accuracy", lambda *_: ())
    refused, passed = (flown(beside(limit, gap))[0] for gap in (0.159, AMPLE[limit]))
    assert {"off_goal", "step_timeout"} & {event["kind"] for event in refused.events}
    assert passed.outcome == "completed" and passed.goal_error_m < 0.08
    assert "off_goal" not in [event["kind"] for event in passed.events]


@pytest.mark.parametrize("setting", ["safety.robust=false", "safety.gains=[8, 10]"])
def test_a_goal_that_a_smaller_margin_reaches_is_only_warned_of(setting):
    summary, _ = flown(beside("wall", 0.159, setting))
    assert summary.outcome == "completed" and summary.goal_error_m < 0.08
    assert [finding["warning"] for finding in summary.findings] == [True]
    assert verdict(beside("wall", 0.119, setting)) == "refused"


def test_the_margin_fades_in_an_ideal_lab_too():
    assert verdict(beside("wall", 0.159, "sim.ideal=true")) == "warned"


def test_only_the_force_filter_allows_for_it():
    assert verdict(beside("wall", 0.15, "safety.filter=thrust")) == "passed"


def test_a_good_accuracy_takes_no_room_beyond_the_usual():
    lighthouse = "drones.*.accuracy=0.02", "drones.*.tracking=onboard"
    assert verdict(beside("wall", 0.1, *lighthouse)) == "passed"
    assert verdict(beside("pair", 0.05, *lighthouse)) == "passed"


def test_starts_are_not_refused_but_a_take_offs_height_is():
    assert verdict(rough(["takeoff"], starts=[[2.88, 0, 0], [2.5, 0, 0]])) == "warned"
    assert verdict(rough([{"takeoff": 2.38}])) == verdict(rough([{"takeoff": 0.12}])) == "refused"


def test_a_path_may_touch_the_floor_and_must_hold_only_its_last_point(tmp_path):
    def following(*rows):
        return rough([{"follow": {"cf1": waypoint_file(tmp_path / "a.csv", rows)}}])

    assert verdict(following((0, 1, 0, 0), (3, 1, 0, 1), (6, 1, 0, 0))) == "passed"
    assert verdict(following((0, 1, 0, 0), (3, 1, 0, 1), (7, 2.88, 0, 1))) == "refused"
    inward = waypoint_file(tmp_path / "b.csv", [(0, 2.88, 0, 1), (4, 1, 0, 1)])
    assert verdict(rough(["takeoff", {"follow": {"cf1": inward}}])) == "warned"


def test_a_decks_accuracy_counts_once_the_drone_has_reported_it():
    mission = beside("wall", 0.15, *LOCO)
    summary, _ = flown(mission)
    assert (verdict(mission), summary.outcome) == ("passed", "refused")
    assert "an accuracy of 0.2 m" in summary.findings[0]["cause"]


def test_a_formation_at_the_default_spacing_is_warned_of():
    mission = rough(["takeoff", {"formation": "line"}], "drones.*.tracking=onboard")
    (finding,) = check_plan(mission)
    assert finding.warning and "0.60 m apart" in finding.cause and "0.96 m apart" in finding.mend


def test_a_scripts_goal_is_refused_too():
    with cfswarm.Swarm(rough([]), log=False) as swarm:
        swarm.takeoff(0.5)
        with pytest.raises(InputError, match=r"an accuracy of 0\.2 m"):
            swarm.go_to(GOALS["wall"](0.15))
        np.testing.assert_allclose(swarm.positions[0], [1, 0, 0.5], atol=0.08)
