import numpy as np
import pytest
from support.mission_files import ROOT, mission_with, shared_data, waypoint_file

from cfswarm.mission.files.load import apply_overrides, load_mission, parse_step
from cfswarm.mission.planning.feasibility import check_plan, check_step
from cfswarm.mission.planning.room import LEAST_ROOM

LOOP = ROOT / "missions" / "trajectories" / "loop.csv"
HELD = 0.24 + LEAST_ROOM
PILLAR = {"center": [0, 0, 0], "radius": 0.3, "height": 1.5}


def causes(mission, warning=False):
    return [f"{f.drone}: {f.cause}" for f in check_plan(mission) if f.warning == warning]


def after_takeoff(*steps, **sections):
    return mission_with(["takeoff", *steps], **sections)


@pytest.mark.parametrize("path", sorted((ROOT / "missions").glob("*.yaml")), ids=lambda p: p.stem)
def test_shipped_missions_have_no_findings(path):
    assert len(check_plan(load_mission(path))) == (path.stem == "head_on")  # meant to collide


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        ([0, 4, 1], "cf1: step 2 (goto): its goal (0, 4, 1) is outside the arena, 1.00 m past"),
        ([2.95, 0, 1], "only 0.05 m from the +x wall"),
        ([0, 1, 2.45], "only 0.05 m from the ceiling"),
        ([0, 1, 0], "only 0.00 m from the floor"),
        ([0.1, 0, 1], "inside obstacle 1"),
        ([0.45, 0, 1], "only 0.15 m from obstacle 1"),
        ([-1, 0.2, 1], "the goals of cf1 and cf2 are 0.20 m apart"),
        ([-1, 0, 1.5], "within the separation limit"),
        ([-1, HELD - 0.01, 1], "too close to be held"),
        ([0, 0, 2], "obstacle 1 is in its way down"),
    ],
)
def test_a_goal_that_cannot_be_held_is_refused(goal, cause):
    assert cause in causes(after_takeoff({"goto": {"cf1": goal}}, obstacles=[PILLAR]))[0]


def test_a_stack_may_land_wherever_the_floor_has_room_for_it():
    stack = {"goto": {"cf1": [0, 0, 0.5], "cf2": [0, 0, 2.2]}}
    assert check_plan(after_takeoff(stack, "land", "takeoff")) == []
    shaft = {"min": [-0.17, -0.17, 0], "max": [0.17, 0.17, 2.5]}
    tight = after_takeoff(stack, starts=[[0.1, 0.1, 0], [-0.1, -0.1, 0]], arena=shaft)
    step, goals = parse_step(tight, "land"), np.array([[0, 0, 0.5], [0, 0, 2.2]])
    assert "the landing spots of cf1 and cf2" in check_step(tight, step, goals)[0].cause


def test_starts_need_less_room_than_goals():
    assert check_plan(after_takeoff(starts=[[0, 0, 0], [0.29, 0, 0]])) == []
    assert "starts of cf1 and cf2" in causes(after_takeoff(starts=[[0, 0, 0], [0.25, 0, 0]]))[0]


def test_a_drone_on_the_floor_is_in_the_way_of_a_goal():
    def beside(goal):
        return mission_with([{"takeoff": 1, "drones": ["cf1"]}, {"goto": {"cf1": goal}}])

    assert "goals of cf1 and cf2" in causes(beside([-1, 0, 0.5]))[0]
    assert check_plan(beside([-1, 0, 0.8])) == []


def test_the_steps_of_a_together_are_judged_by_where_they_all_end():
    def both(one, other):
        return after_takeoff({"together": [{"goto": {"cf1": one}}, other]})

    assert check_plan(both([-1, 0, 1], {"goto": {"cf2": [1, 0, 1]}})) == []
    assert check_plan(both([-1, 0, 1], {"land": None, "drones": ["cf2"]})) == []
    for other in ({"goto": {"cf2": [-1, 0.1, 1]}}, {"hold": 1, "drones": ["cf2"]}):
        assert "goals of cf1 and cf2" in causes(both([-1, 0, 1], other))[0]


def test_goals_right_at_the_margins_are_accepted():
    there = [{"goto": {"cf1": goal}} for goal in ([2.9, -2.9, 2.4], [-1, 0, 2.2], [-1, HELD, 1])]
    assert check_plan(after_takeoff(*there, "land", "takeoff", "swap")) == []


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ([-1, 0, 0], "the starts of cf1 and cf2 are 0.00 m apart"),
        ([4, 0, 0], "its start (4, 0, 0) is outside the arena"),
        ([0.1, 0, -0.02], "inside obstacle 1"),
        ([1, 0, 1], "not on the floor"),
    ],
)
def test_a_bad_start_is_refused(start, cause):
    [found] = causes(mission_with([], [start, [-1, 0, 0]], obstacles=[PILLAR]))
    assert cause in found


def test_starts_a_little_off_the_floor_are_accepted():
    assert check_plan(after_takeoff(starts=[[1, 0, 0.11], [-1, 0, -0.03]])) == []


def test_a_crowds_findings_are_summed_up():
    found = causes(mission_with([], np.zeros((40, 3))))
    assert len(found) == 7
    assert "774 more" in found[-1]


@pytest.mark.parametrize(
    ("override", "cause", "warning"),
    [
        ("airframe.mass=0.05", "cannot hover", False),
        ("airframe.mass=0.045", "little thrust to spare", True),
        ("firmware_params.stabilizer.controller=4", "stabilizer.controller must be 1", False),
        ("firmware_params.stabilizer.controller=2", "stabilizer.controller must be 1", True),
        ("firmware_params.flightmode.stabModeRoll=0", "stabModeRoll must be 1", False),
    ],
)
def test_a_drone_that_cannot_fly_is_named(override, cause, warning):
    [finding] = check_plan(apply_overrides(after_takeoff(), [f"drones.cf2.{override}"]))
    assert (finding.drone, finding.warning) == ("cf2", warning)
    assert cause in finding.cause


def test_a_trajectory_that_leaves_the_arena_is_named():
    [found] = causes(after_takeoff({"follow": {"cf1": {"file": LOOP, "offset": [2.5, 0, 1]}}}))
    assert "loop.csv leaves the arena: 0.50 m past the +x wall at 4.0 s" in found


@pytest.mark.parametrize(("end", "lacks"), [((0, 0, 1), "N of thrust"), ((1, 0, 0), "of tilt")])
def test_a_trajectory_that_is_too_fast_gets_a_time_scale_that_works(tmp_path, end, lacks):
    path = {"file": waypoint_file(tmp_path / "a.csv", [(0, 0, 0, 0), (0.8, *end)])}
    path["offset"] = [1, 0, 1]
    [finding] = check_plan(after_takeoff({"follow": {"cf1": path}}))
    assert lacks in finding.cause
    assert not finding.warning
    path["time_scale"] = float(finding.mend.split()[-1])
    assert 1 < path["time_scale"] < 2
    assert check_plan(after_takeoff({"follow": {"cf1": path}})) == []


def test_paths_at_the_limit_or_on_a_collision_course_are_only_warned_of(tmp_path):
    east = waypoint_file(tmp_path / "east.csv", [(0, -1, 0, 1), (5, 1, 0, 1)])
    west = waypoint_file(tmp_path / "west.csv", [(0, 1, 0, 1), (5, -1, 0, 1)])
    abreast = after_takeoff(
        {"follow": {"cf1": east, "cf2": {"file": east, "offset": [0, 0.24, 0]}}}
    )
    head_on = after_takeoff({"follow": {"cf1": east, "cf2": west}})
    assert causes(abreast) == causes(head_on) == []
    assert "first points of cf1 and cf2" in causes(abreast, warning=True)[0]
    assert "come within the separation limit at 2.5 s" in causes(head_on, warning=True)[0]
    assert "first points" in causes(after_takeoff({"follow": {"cf1": east, "cf2": east}}))[0]


def test_moving_goals_and_orbits_are_checked_along_their_way():
    drift = {"goto": {"cf1": [0, 1, 1]}, "velocity": [1, 0, 0], "duration": 4}
    assert "leaves the arena" in causes(after_takeoff(drift))[0]
    spin = {"orbit": {"center": [0, 0, 1], "radius": 0.5, "speed": 2}}
    assert "of tilt" in causes(after_takeoff(spin))[0]
    wide = {"orbit": {"body": "rover", "radius": 3.5}}
    assert "outside the arena" in causes(after_takeoff(wide))[0]


def test_a_scripted_step_is_checked_from_the_present_goals():
    mission, goals = mission_with([]), np.array([[0, 0, 1], [1, 1, 1]])
    step = parse_step(mission, {"goto": {"cf1": [1, 1, 1]}})
    assert "goals of cf1 and cf2" in check_step(mission, step, goals)[0].cause
    assert check_step(mission, step, goals * [2, 2, 1]) == []
    assert "on the floor" in check_step(mission, step, goals, airborne=False)[0].cause
    assert "ceiling" in check_step(mission, parse_step(mission, {"takeoff": 3}), goals)[0].cause


@pytest.mark.parametrize("pattern", ["figure8.csv", "crossing4_pps/*", "multi_trajectory/*"])
def test_crazyswarms_trajectories_can_be_flown_once_lifted(pattern):
    files = sorted(shared_data("trajectories").glob(pattern))
    starts = [[index - 2, -2, 0] for index in range(len(files))]

    def lifted(height):
        paths = {f"cf{i}": {"file": f, "offset": [0, 0, height]} for i, f in enumerate(files, 1)}
        return after_takeoff({"follow": paths}, starts=starts)

    assert causes(lifted(1)) == []
    assert "floor" in causes(lifted(0))[0]
