"""Formations of any points."""

import numpy as np
import pytest
from support.mission_files import MISSION, mission_with, write

import cfswarm
from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import load_mission
from cfswarm.mission.planning.feasibility import check_plan
from cfswarm.mission.planning.plan import plan_step

POINTS = [(-1, 1, 1), (1, 1, 1.5), (0, 2, 1)]
STARTS = np.array([(1.0, 0, 0), (-1, 0, 0), (0, -1, 0)])


def formed(starts=STARTS[:2], absent=None, **options):
    mission = mission_with(["takeoff", {"formation": {"points": POINTS} | options}], starts)
    up = np.ones(len(starts), dtype=bool)
    (leg,) = plan_step(mission, mission.steps[1], np.add(starts, (0, 0, 1)), 0.0 * up, up, absent)
    return leg.reference(0.0, None).position


@pytest.mark.parametrize(
    ("options", "goals"),
    [
        ({}, [(1, 1, 1.5), (-1, 1, 1)]),
        ({"center": (1, 0, 0.5)}, [(2, 1, 2), (0, 1, 1.5)]),
        ({"rotation_deg": 180}, [(1, 2, 1), (-1, 2, 1.5)]),
        ({"rotation_deg": 180, "center": (0, 0, 0)}, [(1, -1, 1), (-1, -1, 1.5)]),
    ],
)
def test_the_first_points_are_shared_out_for_the_least_travel(options, goals):
    assert formed(**options) == pytest.approx(np.array(goals))


def test_the_rest_close_ranks_when_one_has_dropped_out():
    assert sorted(map(tuple, formed(STARTS))) == sorted(POINTS)
    goals = formed(STARTS, absent=np.array([False, True, False]))
    assert goals[[0, 2]] == pytest.approx(np.array([POINTS[1], POINTS[0]]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("{points: [[0, 0, 1]]}", "has 1 of the 2 places"),
        ("{points: [[0, 0, 1], [1, 0]]}", "points.1"),
        ("{points: [[0, 0, 1], [1, 0, 1]], shape: ring}", "either a `shape`"),
        ("{points: [[0, 0, 1], [1, 0, 1]], spacing: 1}", "`spacing` is for"),
        ("{}", "either a `shape`"),
    ],
)
def test_a_mistake_names_its_line(tmp_path, options, words):
    path = write(tmp_path / "m.yaml", MISSION.replace("hold: 1", f"formation: {options}"))
    with pytest.raises(InputError, match=f"m.yaml:22.*{words}"):
        load_mission(path)


@pytest.mark.parametrize(
    ("point", "words"),
    [((0, 9, 1), "outside the arena"), ((0, 0.1, 1), "separation"), ((0, 2, 1), "obstacle 1")],
)
def test_preflight_checks_the_points(point, words):
    steps = ["takeoff", {"formation": {"points": [(0, 0, 1), point]}}]
    wall = {"box": {"min": (-1, 1.9, 0), "max": (1, 2.1, 2)}}
    findings = check_plan(mission_with(steps, obstacles=[wall]))
    assert any("(formation)" in f.cause and words in f.cause for f in findings if not f.warning)


def test_a_script_gives_an_array():
    points = np.array([(-0.8, 0.2, 0.5), (0.8, 0.2, 0.7)])
    with cfswarm.Swarm(mission_with([]), backend="sim", log=False) as swarm:
        swarm.takeoff(0.5)
        with pytest.raises(InputError, match="1 of the 2 places"):
            swarm.formation(points=points[:1])
        swarm.formation(points=points, yaw_deg=20)
        assert swarm.positions == pytest.approx(points[::-1], abs=0.08)
        assert swarm.yaws_deg == pytest.approx(20, abs=5)
