"""What preflight refuses of starts, take-offs and landing places on tables and docks."""

import numpy as np
import pytest

from cfswarm.backends.tracking.survey import BodySurvey, Survey
from cfswarm.cli.lab.seen_bodies import unfit_starts
from cfswarm.control.surfaces import surface_under
from cfswarm.core.errors import InputError
from cfswarm.core.surfaces import surfaces_under
from cfswarm.mission.files.load import mission_from_dict
from cfswarm.mission.planning.feasibility import check_plan
from cfswarm.mission.schema.obstacles import solids_of

OBSTACLES = [
    {"box": {"min": [0.4, -0.6, 0.66], "max": [1.6, 0.6, 0.7]}, "landable": True},
    {"box": {"min": [-1.075, 0.925, 0], "max": [-0.925, 1.075, 0.03]}, "landable": True},
    {"box": {"min": [0.5, 1.2, 0], "max": [1.5, 1.8, 0.5]}, "yaw_deg": 10},
    {"center": [1.45, 0.45, 0.7], "radius": 0.05, "height": 0.3},
    {"center": [-1, -1.5, 1], "radius": 0.2},
]


def mission(*steps, start=(-1, 0, 0)):
    starts = {"cf1": [*start], "cf2": [-1.5, -0.6, 0]}
    drones = {name: {"airframe": "cf21plus", "start": at} for name, at in starts.items()}
    arena = {"min": [-2, -2, 0], "max": [2, 2, 2.4]}
    data = {"arena": arena, "obstacles": OBSTACLES, "drones": drones, "steps": [*steps]}
    return mission_from_dict(data)


def refusals(*steps, **start):
    findings = check_plan(mission(*steps, **start))
    return "\n".join(f"{each.drone}: {each.cause}" for each in findings if not each.warning)


def land(**at):
    return {"land": {"at": at}}


@pytest.mark.parametrize("place", [[1, 0], [1, 0, 0], [0.5, 0, 0.7], [-1, 1], [-1.02, 1], [0, 0]])
def test_a_table_the_floor_under_it_and_a_dock_are_places(place):
    assert refusals("takeoff", land(cf1=place)) == ""


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ([0, 0, 0.7], "is not on the floor"),
        ([1, 0, 1.2], "is not on obstacle 1 at z = 0.7"),
        ([0.45, 0], "only 0.05 m from the edge of obstacle 1"),
        ([-1.04, 1], "from the edge of obstacle 2"),
        ([1, 1.5], "on obstacle 3, which is not landable"),
        ([1, 1.5, 0], "inside obstacle 3"),
        ([1.3, 0.4], "from obstacle 4"),
        ([-1, 0.8], "from obstacle 2"),
        ([2.3, 0], "outside the arena"),
    ],
)
def test_an_unfit_place_is_refused_with_the_drone_and_the_cause(place, cause):
    told = refusals("takeoff", land(cf1=place))
    assert told.startswith("cf1: step 2 (land): its place") and cause in told


def test_places_must_be_apart_and_clear_of_the_drones_that_wait_or_stand():
    assert "places of cf1 and cf2" in refusals("takeoff", land(cf1=[1, 0], cf2=[1, 0.2]))
    assert "cf1 and cf2" in refusals({"takeoff": 0.8}, land(cf1=[-1.5, -0.5]))
    alone = {"takeoff": 1, "drones": "cf1"}
    assert "places of cf1 and cf2" in refusals(alone, land(cf1=[-1.5, -0.5]))


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (land(cf3=[0, 0]), "no such drone"),
        (land(cf1=[0]), "by drone, such as"),
        (land(cf1=[0, 0]) | {"drones": ["cf2"]}, "`drones` leaves this drone out"),
        (land(cf2=[0, 0]), r"while on the floor \(cf2\)"),
        ({"land": {"at": "home"}}, "start"),
        ({"land": "start"}, "at: start"),
    ],
)
def test_a_mistaken_landing_is_bad_input(step, cause):
    with pytest.raises(InputError, match=cause):
        mission({"takeoff": 1, "drones": "cf1"}, step)


def test_a_start_must_be_on_the_floor_or_a_landable_top():
    assert refusals("takeoff", start=(1, 0, 0.73)) == ""
    assert "not landable" in refusals("takeoff", start=(1, 1.5, 0.5))
    assert "not on the floor" in refusals("takeoff", start=(0.3, 0, 0.7))


@pytest.mark.parametrize("height", [0.3, 0.68, 0.85])
def test_a_take_off_must_clear_the_top_on_which_its_drone_started_or_landed(height):
    low, over = {"takeoff": height}, {"goto": {"cf1": [1, 0, 1]}}
    assert "counts from the floor" in refusals(low, start=(1, 0, 0.7))
    assert "step 4 (takeoff): its height" in refusals("takeoff", over, "land", low)


def test_a_relative_path_cannot_land_beside_the_top_that_it_leaves(tmp_path):
    (file := tmp_path / "hop.csv").write_text("t,x,y,z\n0,0,0,0\n2,0,0,0.6\n4,-1,0,0.6\n6,-1,0,0")
    hop = {"follow": {"cf1": {"file": str(file), "relative": True}}}
    assert "but in the air" in refusals(hop, start=(1, 0, 0.7))


def test_mocap_writes_a_start_only_on_the_floor_or_a_landable_top():
    places = {"cf1": [1, 0, 0.73], "cf2": [1, 1.5, 0.53]}
    seen = Survey(bodies={name: BodySurvey(1.0, at) for name, at in places.items()})
    assert [each.drone for each in unfit_starts(seen, mission())] == ["cf2"]


def test_both_forms_find_the_same_surfaces():
    solids = solids_of(mission().obstacles)
    points = np.random.default_rng(0).uniform((-1.2, -1.8, 0), (1.8, 1.8, 1.4), (1500, 3))
    under = surfaces_under(solids, 0.0, points)
    assert {-1, 0, 2} <= set(under.obstacle) and 4 not in under.obstacle
    assert [surface_under(solids, 0.0, each) for each in points] == [*zip(*under, strict=True)]
