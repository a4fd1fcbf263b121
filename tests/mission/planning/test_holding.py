"""Preflight and the filter agree on how much room a drone takes."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support.flights import flown
from support.mission_files import mission_with, waypoint_file

import cfswarm
from benchmarks import scenarios
from cfswarm.core.errors import InputError
from cfswarm.flight.run import Flight, Options
from cfswarm.flight.user.code import UserCode
from cfswarm.mission.files.load import apply_overrides
from cfswarm.mission.planning.feasibility import check_plan
from cfswarm.mission.planning.room import rooms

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
# The widest gap that is refused, and the least with no finding.
SHORT, AMPLE = 0.125, dict.fromkeys(GOALS, 0.195) | {"stack": 0.235}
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
    gaps = SHORT, SHORT + 0.02, AMPLE[limit] - 0.02, AMPLE[limit]
    verdicts = [verdict(beside(limit, gap)) for gap in gaps]
    assert verdicts == ["refused", "warned", "warned", "passed"]


def test_a_refusal_says_how_much_room_to_leave():
    (finding,) = check_plan(beside("wall", 0.12))
    assert (finding.drone, finding.cause) == (
        "cf1",
        "step 2 (goto): its goal (2.88, 0, 1) is 0.12 m from the +x wall, too close to be held "
        "with an accuracy of 0.2 m",
    )
    assert finding.mend.startswith("keep 0.22 m from the +x wall")


@pytest.mark.parametrize("limit", GOALS)
def test_the_filter_misses_what_is_refused_and_holds_what_passes(limit, monkeypatch):
    monkeypatch.setattr("cfswarm.mission.planning.feasibility.check_holding", lambda *_: ())
    refused, passed = (flown(beside(limit, gap))[0] for gap in (SHORT, AMPLE[limit]))
    assert {"off_goal", "step_timeout"} & {event["kind"] for event in refused.events}
    assert passed.outcome == "completed" and passed.goal_error_m < 0.08
    assert "off_goal" not in [event["kind"] for event in passed.events]


@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["sim.mocap_noise=0.001", "safety.gains=[1, 1.5]"],
        ["sim.mocap_noise=0.004", "safety.gains=[12, 20]"],
        ["safety.robust=false", "sim.mocap_noise=0.002", "drones.*.accuracy=0.1"],
        ["control.rate=40", "control.delay=0.05"],
        ["drones.*.tracking=onboard", "sim.positioning=lighthouse"],
        LOCO,
    ],
)
def test_preflight_foresees_the_room_that_the_filter_keeps(settings):
    """One drone is pressed into the corner of a wall and the ceiling."""
    mission = scenarios.build([[0, 0]], room=0.5, ceiling=1.5, hold=8, overrides=settings)
    code, seen = (
        UserCode(lambda state: [[1, -9 * state.position[0, 1] - 6 * state.velocity[0, 1], 1]]),
        [],
    )
    with Flight(mission, Options(log=False, operated=False, code=code)) as flight:
        assert flight.get_ready()
        flight.loop.listeners.append(seen.append)
        flight.run()
    held = [tick.outputs.position[0] for tick in seen if tick.outputs.phase == "hold"]
    kept = np.median([0.5, 1.5] - np.array(held)[len(held) // 2 :, ::2], axis=0)
    assert rooms(flight.mission)[0] == pytest.approx(kept, rel=0.3, abs=0.025)


def test_measured_noise_widens_the_default_spacing_and_refuses_a_tight_one():
    def line(spacing=None):
        steps = f"steps=[takeoff, {{formation: {{shape: line, spacing: {spacing or 'null'}}}}}]"
        noisy = ["sim.mocap_noise=0.004", "safety.separation=0.1", steps]
        return flown(scenarios.build(scenarios.grid_points(6), overrides=noisy))

    (wide, ticks), (tight, _) = line(), line(0.15)
    goals = next(tick.outputs.goal for tick in ticks if tick.outputs.phase == "line")
    assert wide.outcome == "completed" and not wide.findings and 0.35 < pdist(goals).min() < 0.45
    assert "off_goal" not in [event["kind"] for event in wide.events]
    assert tight.outcome == "refused" and "mm of noise" in tight.findings[0]["cause"]


@pytest.mark.parametrize(("gains", "outcome"), [([0.5, 0.5], "completed"), ([0.4, 0.5], "refused")])
def test_soft_gains_complete_or_are_refused(gains, outcome):
    soft = [f"safety.gains={gains}", "control.max_speed=3"]
    summary, _ = flown(scenarios.ring_swap(4, overrides=soft))
    assert summary.outcome == outcome
    assert ["`safety.gains`" in each["cause"] for each in summary.findings] == [True] * (
        outcome == "refused"
    )


def test_only_the_force_filter_allows_for_it():
    assert verdict(beside("wall", 0.12, "safety.filter=thrust")) == "passed"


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
    mission = beside("wall", 0.12, *LOCO)
    summary, _ = flown(mission)
    assert (verdict(mission), summary.outcome) == ("passed", "refused")
    assert "an accuracy of 0.2 m" in summary.findings[0]["cause"]


@pytest.mark.parametrize("shape", ["line", "grid"])
def test_loco_drones_hold_a_formation_at_the_default_spacing(shape):
    steps = f"steps=[takeoff, {{formation: {shape}}}]"
    mission = scenarios.build(scenarios.ring_points(4), room=1.2, overrides=[*LOCO, steps])
    summary, _ = flown(mission)
    assert summary.outcome == "completed" and not summary.findings
    assert "off_goal" not in [event["kind"] for event in summary.events]


def test_a_long_line_misses_by_more_than_a_pair_at_the_same_spacing():
    def line(count):
        steps = "steps=[takeoff, {formation: {shape: line, spacing: 0.62}}]"
        return verdict(
            scenarios.build(
                scenarios.grid_points(count, 1), room=2, overrides=["drones.*.accuracy=0.2", steps]
            )
        )

    assert [line(count) for count in (2, 3, 6)] == ["passed", "warned", "refused"]


def test_a_scripts_goal_is_refused_too_and_by_the_decks_accuracy():
    with cfswarm.Swarm(rough([], *LOCO), log=False) as swarm:
        swarm.takeoff(0.5)
        with pytest.raises(InputError, match=r"an accuracy of 0\.2 m"):
            swarm.go_to(GOALS["wall"](0.12))
        np.testing.assert_allclose(swarm.positions[0], [1, 0, 0.5], atol=0.2)
