"""Flights that start, land or come down blind among tables, docks and walls."""

import numpy as np
import pytest
from support.cases import RATE
from support.flights import assert_arrived, commanded, faults_of, flown, true_path

import cfswarm
from benchmarks import docking
from cfswarm.autopilot.records import Mode
from cfswarm.core.descent import LastKnown
from cfswarm.core.events import FlightCommand
from cfswarm.mission.files.load import apply_overrides, mission_from_dict

STAND = 0.02  # m, of the simulator's tracked point above a surface
HEIGHT = LastKnown._fields.index("height")


def box(low, high, **more):
    return {"box": {"min": low, "max": high}, **more}


TABLE = box([0.4, -0.6, 0], [1.6, 0.6, 0.7], landable=True)
DOCK = {"center": [-1, 1, 0], "radius": 0.08, "height": 0.04, "landable": True}
WINDOW = [
    box([-0.05, -2, 0], [0.05, -0.4, 2.4]),
    box([-0.05, 0.4, 0], [0.05, 2, 2.4]),
    box([-0.05, -0.4, 0], [0.05, 0.4, 0.8]),
    box([-0.05, -0.4, 1.5], [0.05, 0.4, 2.4]),
]


def room(obstacles, starts, *steps, **sections):
    drones = {f"cf{i}": {"airframe": "cf21plus", "start": at} for i, at in enumerate(starts, 1)}
    arena = {"min": [-2, -2, 0], "max": [2.5, 2, 2.4]}
    data = {"arena": arena, "obstacles": obstacles, "drones": drones, "steps": list(steps)}
    return mission_from_dict(data | {"control": {"rate": RATE}} | sections)


def ends(ticks):
    return ticks[-1].true_position - (0, 0, STAND)


def troubles(summary):
    return [each["kind"] for each in summary.events if each["level"] != "info"]


def assert_clean(summary, ticks):
    assert_arrived(summary)
    assert troubles(summary) == [] and summary.exit_status == 0
    assert all(tick.outputs.feasible for tick in ticks)


@pytest.mark.parametrize(
    "top",
    [
        box([0.5, -0.4, 0.66], [1.5, 0.4, 0.7], landable=True, yaw_deg=35),
        {"center": [1, 0, 0], "radius": 0.3, "height": 0.7, "landable": True},
    ],
)
def test_two_drones_trade_a_top_for_the_floor_and_fly_back_to_their_starts(top):
    starts, there = [[1, 0, 0.7], [-1, 0, 0]], [{"takeoff": 1.3}, "swap", "land"]
    summary, ticks = flown(room([top], starts, *there, {"takeoff": 1.1}, {"land": {"at": "start"}}))
    assert_clean(summary, ticks)
    second = next(each["time"] for each in summary.events[::-1] if each["message"] == "takeoff")
    assert true_path(ticks, second)[0] - (0, 0, STAND) == pytest.approx(
        np.array(starts[::-1]), abs=0.05
    )
    assert np.linalg.norm(ends(ticks) - starts, axis=1).max() < 0.03


@pytest.mark.parametrize(
    "condition", ["Wind of 1 m/s, gusts of 0.3", "One marker, 3 cm off the centre"]
)
def test_drones_land_within_3_cm_of_their_docks(condition):
    summary, misses = docking.misses(docking.docking(*docking.CONDITIONS[condition]), seed=0)
    assert summary.exit_status == 0 and troubles(summary) == [] and misses.max() < 0.03


def test_a_z_chooses_among_shelves_and_the_unnamed_land_where_they_are():
    shelves = [box([0.6, -0.4, z - 0.03], [1.4, 0.4, z], landable=True) for z in (0.7, 1.4)]
    land = {"land": {"at": {"cf1": [1, 0], "cf2": [1, 0, 0.7], "cf3": [1, 0, 0]}}}
    starts = [[-0.5, 1, 0], [-0.5, 0, 0], [-0.5, -1, 0], [-1.5, 0, 0]]
    summary, ticks = flown(room(shelves, starts, "takeoff", land))
    assert_clean(summary, ticks)
    wanted = np.array([[1, 0, 1.4], [1, 0, 0.7], [1, 0, 0], starts[3]])
    assert ends(ticks) == pytest.approx(wanted, abs=0.03)


def test_a_low_pass_over_a_table_is_level_and_its_way_down_follows_what_is_under_it():
    steps = {"takeoff": 0.95}, {"goto": {"cf1": [2.3, 0, 0.95]}}
    summary, ticks = flown(room([TABLE], [[-1, 0, 0]], *steps))
    assert_clean(summary, ticks)
    passing = [tick for tick in ticks if tick.outputs.phase == "goto"]
    assert {tick.outputs.mode[0] for tick in passing[1:]} == {Mode.FLYING}
    assert min(tick.true_position[0, 2] for tick in passing) > 0.9
    heights = np.array([tick.outputs.setpoints.last_known[0, HEIGHT] for tick in passing])
    assert heights[0] > 0.85 and heights.min() < 0.4 and heights[-1] > 0.85


def test_a_plain_landing_moves_in_or_off_at_an_edge_and_takes_the_middle_of_a_dock():
    goals = {"cf1": [0.45, 0, 1.2], "cf2": [1.2, 0.78, 1.2], "cf3": [-1.03, 1.03, 1.2]}
    starts = [[-0.3, 0, 0], [0.5, 1.2, 0], [-1.5, 0, 0]]
    summary, ticks = flown(room([TABLE, DOCK], starts, {"takeoff": 1.2}, {"goto": goals}))
    assert_clean(summary, ticks)
    inward, outward, docked = ends(ticks)
    assert 0.52 < inward[0] < 0.65 and inward[2] == pytest.approx(0.7)
    assert outward[1] > 0.8 and outward[2] == pytest.approx(0)
    assert docked == pytest.approx([-1, 1, 0.04], abs=0.03)


@pytest.mark.parametrize(
    ("obstacles", "hover", "clear"),
    [(WINDOW, [0, 0, 1.15], 0.2), ([box([-0.4, -0.9, 0], [0.4, 0.9, 0.7])], [-0.1, 0, 1.1], 0.55)],
)
def test_an_early_landing_leaves_a_window_or_a_top_that_is_not_landable(obstacles, hover, clear):
    stay = {"goto": {"cf1": hover}}, {"hold": 9}, {"goto": {"cf1": [-1, 0, 1.1]}}
    mission = room(obstacles, [[-1, 0, 0]], {"takeoff": 1.15}, *stay)
    summary, ticks = commanded(mission, {7.0: FlightCommand("land")})
    ((x, _, z),) = ends(ticks)
    assert faults_of(summary) == [("operator_land", None)] and summary.touch_down_m_s < 0.7
    assert abs(x) > clear and z == pytest.approx(0)


@pytest.mark.parametrize(("x", "level"), [(0.5, 0.7), (-0.05, 0.0)])
def test_a_blind_descent_ends_gently_and_away_from_the_edge(x, level):
    lost = {"faults": [{"kind": "body_missing", "drone": "cf1", "at": 6}]}
    steps = {"takeoff": 1.15}, {"goto": {"cf1": [x, 0, 1.15]}}, {"hold": 9}
    summary, ticks = flown(room([TABLE], [[-0.5, 0, 0]], *steps, sim=lost))
    ((x, _, z),) = ends(ticks)
    assert faults_of(summary) == [("pose_lost", "cf1")] and summary.touch_down_m_s < 1.2
    assert z == pytest.approx(level) and abs(x - 0.4) > 0.1


def test_a_drone_whose_place_is_taken_lands_beside_it_with_a_warning():
    person, bodies = {"body": "hat", "radius": 0.25, "height": 1.8}, {"hat": {"center": [-1, 0, 0]}}
    land = {"land": {"at": {"cf1": [-1, 0]}}}
    summary, ticks = flown(room([person], [[0, 0, 0]], "takeoff", land, sim={"bodies": bodies}))
    assert summary.exit_status == 0 and troubles(summary) == ["place_taken"]
    assert 0.4 < np.linalg.norm(ends(ticks)[0] - (-1, 0, 0)) < 0.75


def test_a_drone_that_was_carried_to_a_table_flies_from_it_as_a_spare():
    faults = [
        {"kind": "carried", "drone": "cf2", "duration": 2, "place": [1, 0, 0.7]},
        {"kind": "low_battery", "drone": "cf1", "at": 9.5},
    ]
    steps = {"takeoff": 1.1}, {"hold": 11}
    mission = room([TABLE], [[-1, 0, 0], [0, -1, 0]], *steps, sim={"faults": faults})
    summary, ticks = flown(
        apply_overrides(mission, ["failsafes.scope=drone", "drones.cf2.spare=true"])
    )
    (fit,) = (each["time"] for each in summary.events if each["kind"] == "available")
    assert true_path(ticks, fit)[0, 1, 2] == pytest.approx(0.7 + STAND)
    assert summary.exit_status == 0 and true_path(ticks)[:, 1, 0].min() < -0.5


def test_a_path_lifts_its_drone_from_a_table_and_lands_it_on_a_dock(tmp_path):
    rows = "0,1,0,0.7", "1.5,1,0,1.3", "4,-1,1,0.9", "6,-1,1,0.04"
    (file := tmp_path / "hop.csv").write_text("\n".join(["t,x,y,z", *rows]))
    summary, ticks = flown(room([TABLE, DOCK], [[1, 0, 0.7]], {"follow": {"cf1": str(file)}}))
    assert summary.exit_status == 0 and troubles(summary) == []
    assert ends(ticks)[0] == pytest.approx([-1, 1, 0.04], abs=0.03)


def test_a_script_lands_at_places_and_is_told_of_a_take_off_into_the_table():
    with cfswarm.Swarm(room([TABLE], [[-0.5, 0, 0]]), log=False) as swarm:
        swarm.takeoff()
        for bad in ("home", {"cf9": (0, 0)}, {"cf1": (0,)}, {"cf1": (0.42, 0)}):
            with pytest.raises(cfswarm.InputError):
                swarm.land(at=bad)
        swarm.land(at={"cf1": np.array([1, 0.2])})
        assert swarm.positions[0] == pytest.approx([1, 0.2, 0.7 + STAND], abs=0.03)
        with pytest.raises(cfswarm.InputError, match="counts from the floor"):
            swarm.takeoff(0.5)
        swarm.takeoff()
        swarm.land(at="start")
        assert swarm.positions[0] == pytest.approx([-0.5, 0, STAND], abs=0.03)
    assert swarm.summary.exit_status == 0
