"""Whole flights through rooms: routes, and turns at the narrow places."""

import math

import numpy as np
import pytest
from support.cases import first
from support.flights import assert_arrived, faults_of, flown
from support.mission_files import brisk_mission, mission_with, waypoint_file

import cfswarm
from benchmarks import rooms
from benchmarks.room_search import cross, fly_room
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader
from cfswarm.mission.planning.feasibility import check_plan

START, GOAL = [(-1.5, -0.8, 0)], [1.5, -0.8, 1.0]


def posts(places):
    return [{"center": [x, y, 0], "radius": 0.14, "height": 2.5} for x, y in places]


def crossing(obstacles, **options):
    steps = [{"takeoff": 1}, {"goto": {"cf1": GOAL}} | options]
    return brisk_mission(steps, START, obstacles=obstacles)


def kinds(summary):
    return [event["kind"] for event in summary.events if event["kind"] not in ("step", "landed")]


@pytest.mark.parametrize(
    "obstacles",
    [
        posts((0, y) for y in np.arange(-3, 3.1, 0.25) if not 0 < y < 1),
        posts([(0.4, y) for y in np.arange(-1.6, 0.1, 0.2)])
        + posts((x, y) for x in np.arange(-0.8, 0.3, 0.2) for y in (-1.6, 0)),
    ],
    ids=["a gap to the side", "a U"],
)
def test_a_drone_finds_its_way_with_no_detour(obstacles):
    flight, summary = cross(crossing(obstacles))
    assert_arrived(summary)
    assert flight.time < 6.5 and flight.gap > 0.25 and kinds(summary) == []


@pytest.mark.parametrize(
    "mission",
    [
        lambda: rooms.one_way(4),
        lambda: rooms.both_ways(6),
        lambda: rooms.both_ways(2, thick=2.5),
        lambda: rooms.parked_in_the_window(0.3),
    ],
    ids=["one way", "both ways", "a tunnel", "past a parked drone"],
)
def test_drones_take_turns_at_a_window(mission):
    flight, summary = cross(mission())
    assert_arrived(summary)
    assert flight.time < 14 and flight.gap > 0.15 and kinds(summary) == []


@pytest.mark.parametrize("number", first(2, of=range(3)))
def test_the_first_random_rooms_are_crossed(number):
    flight, _ = fly_room(number)
    assert flight.arrived and flight.gap > 0.12
    assert flight.drones > 1 or flight.time < flight.allowed


def test_a_formation_and_the_approach_to_a_path_are_routed_and_replay(tmp_path):
    path = waypoint_file(tmp_path / "p.csv", [(0, -1, -0.8, 1), (1, -1.2, -0.8, 1)])
    ring = {"formation": {"shape": "ring", "center": GOAL}}
    steps = [{"takeoff": 1}, ring, {"follow": {"cf1": str(path)}}]
    mission = brisk_mission(steps, START, obstacles=rooms.partition())
    summary = cfswarm.fly(mission, log=tmp_path / "f.mcap")
    assert_arrived(summary)
    log = LogReader(summary.log)
    assert sum(len(tick.inputs.routes) for tick in log.ticks()) == 2
    assert compare(log).matches


@pytest.mark.parametrize("speed", [0.7, math.inf])
def test_a_streamed_goal_is_reached_through_the_window(speed):
    with cfswarm.Swarm(mission_with([], START, obstacles=rooms.partition()), log=False) as swarm:
        swarm.takeoff(1.0)
        for k in range(1, 140):  # straight through the wall
            swarm.set_goal({"cf1": [min(-1.5 + 0.05 * k * speed, 1.5), -0.8, 1]})
            swarm.sleep(0.05)
        assert swarm.positions[0] == pytest.approx(GOAL, abs=0.05)
    assert swarm.summary.outcome == "completed"


def test_a_streamed_goal_with_no_way_to_it_is_told_once():
    shut = brisk_mission([], START, obstacles=rooms.partition(0.2))
    with cfswarm.Swarm(shut, log=False) as swarm:
        swarm.takeoff(1.0)
        swarm.set_goal({"cf1": GOAL})
        swarm.sleep(2.4)
        assert -0.4 < swarm.positions[0, 0] < -0.17
    assert kinds(swarm.summary) == ["no_route"] and swarm.summary.outcome == "completed"


def test_a_tracked_obstacle_that_stands_is_routed_round():
    screen = {"body": "screen", "box": {"min": [-0.05, -1.5, 0], "max": [0.05, 1.5, 2.5]}}
    sim = {"bodies": {"screen": {"path": [(0, -1.5, 0)]}}}
    steps = [{"takeoff": 1}, {"goto": {"cf1": GOAL}}]
    summary, _ = flown(brisk_mission(steps, START, obstacles=[screen], sim=sim))
    assert_arrived(summary)
    assert kinds(summary) == [] and summary.obstacle_distance_m > 0.25


def test_a_long_route_outlasts_the_usual_time_limit_but_not_a_given_one():
    arena = {"min": [-1, -1, 0], "max": [1, 13.5, 2]}
    screen = [{"box": {"min": [-0.05, -2, 0], "max": [0.05, 12.5, 2]}}]

    def fly(**limit):
        steps = [{"takeoff": 1}, {"goto": {"cf1": [0.5, 0, 1]}} | limit]
        sections = {"arena": arena, "obstacles": screen, "control": {"rate": 50}}
        return flown(brisk_mission(steps, [(-0.5, 0, 0)], **sections))[0]

    assert_arrived(summary := fly())
    assert summary.duration_s > 30
    assert faults_of(fly(time_limit=2)) == [("step_timeout", "cf1")]


def test_routes_that_lead_no_nearer_do_not_stretch_the_time_limit():
    pillar = {"body": "pillar", "radius": 0.3, "height": 2.5}
    sections = {"sim": {"bodies": {"pillar": {"path": [(0, -0.8, 0)]}}}, "control": {"rate": 25}}
    steps = [{"takeoff": 1}, {"goto": {"cf1": [0.1, -0.8, 1]}}]  # inside it
    summary, _ = flown(brisk_mission(steps, START, obstacles=[pillar], **sections))
    assert faults_of(summary) == [("step_timeout", "cf1")] and summary.duration_s < 38


def test_preflight_names_the_drone_that_has_no_way_and_what_blocks_it():
    starts = [(-1.5, 1, 0), *START]
    steps = [{"takeoff": 1}, {"goto": {"cf1": [-1, 0, 1], "cf2": GOAL}}]
    obstacles = [*posts([(-2.5, 2.5)]), *rooms.partition(0.3)]
    (finding,) = check_plan(brisk_mission(steps, starts, obstacles=obstacles))
    assert (finding.drone, finding.warning) == ("cf2", False)
    assert finding.cause.startswith("step 2 (goto): there is no way from (-1.5, -0.8, 1)")
    assert "obstacle 2 blocks it" in finding.cause and "0.44 m" in finding.mend


def test_preflight_allows_for_the_room_that_rough_tracking_needs():
    mission = crossing(rooms.partition(0.5))
    assert check_plan(mission) == []
    rough = mission.drones["cf1"].model_copy(update={"accuracy": 0.1})
    (finding,) = check_plan(mission.model_copy(update={"drones": {"cf1": rough}}))
    assert "no way" in finding.cause
