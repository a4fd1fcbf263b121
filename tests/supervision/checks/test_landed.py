"""Preflight after a flight that left the drones on each other's starts."""

import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.marker_lab import MarkerLab
from support.markers import CROSS, SINGLE
from support.resting_lab import RING

from cfswarm.core.landings import Landings
from cfswarm.core.observation import PoseFrame
from cfswarm.flight.landed import LandingWatch
from cfswarm.mission.files.landings import recall_landings, remember_landings
from cfswarm.mission.files.load import apply_overrides
from cfswarm.supervision.checks.landed import stands_where_it_landed

CENTRED = [[0, 0, 0.02]]
OPPOSITE = np.roll(RING, 3, axis=0)[:, :2]
ALL = [f"cf{i}" for i in range(1, 7)]


def landed(*layouts, spots=OPPOSITE):
    lab = MarkerLab(*layouts, offset=0)
    lab.position[:, :2] = spots + lab.random.normal(0, 0.01, spots.shape)
    remember_landings(lab.mission, Landings(lab.position[:, :2], spots))
    return lab


def put_down(lab, drones, places):
    lab.position[drones, :2] = np.array(places)[drones, :2] + 0.04


def moved(lab):
    preflight = lab.preflight()
    assert not preflight.refused, preflight.findings
    return preflight.moved


@pytest.mark.parametrize("layout", [None, CROSS, CENTRED])
def test_untouched_drones_start_where_they_landed_and_carried_ones_on_their_starts(layout):
    lab = landed(*[layout] * 6)
    assert moved(lab) == dict(zip(ALL, OPPOSITE.tolist(), strict=True))
    put_down(lab, [1], OPPOSITE)  # with a new battery
    assert list(moved(lab)) == ALL
    put_down(lab, [1, 4], RING)
    assert list(moved(lab)) == ["cf1", "cf3", "cf4", "cf6"]
    put_down(lab, [0, 1, 2, 3, 4, 5], RING)
    assert moved(lab) == {}


@pytest.mark.parametrize("pair", [[0, 1], [0, 3]])  # the second puts each on its own start
def test_bodies_that_swap_names_after_the_flight_are_refused(pair):
    lab = landed(*[None] * 6)
    lab.position[pair] = lab.position[pair[::-1]]
    assert f"of cf1 and cf{pair[1] + 1} seem to have swapped names" in lab.refusal()


def test_handled_bodies_on_each_others_starts_are_refused_with_no_advice_to_rename():
    lab = landed(*[None] * 6)
    put_down(lab, [0, 1, 2, 3, 4, 5], OPPOSITE)
    refusals = lab.refusals()
    assert len(refusals) == 3
    assert all("have been moved since" in f.cause and "name" not in f.mend for f in refusals)


def test_handled_drones_may_stay_where_nobody_starts():
    lab = landed(None, CROSS, SINGLE, None, CROSS, SINGLE, spots=OPPOSITE / 2)
    put_down(lab, [0, 1, 2, 3, 4, 5], OPPOSITE / 2)
    assert list(moved(lab)) == ALL
    lab.position[0, 1] += 0.6
    assert lab.refusal().startswith("cf1: It is at")


def test_drones_that_report_their_own_poses_need_not_be_untouched():
    starts = np.array([[1.0, 0, 0], [-1, 0, 0]])
    frames = [PoseFrame(0.0, starts[::-1] + 0.1, np.zeros((2, 4)))]
    assert stands_where_it_landed(frames, starts, starts[::-1, :2], {}, [0, 1]).all()
    assert not stands_where_it_landed(frames, starts, starts[::-1, :2], {}, []).any()


def test_a_new_start_or_address_and_a_damaged_file_leave_nothing_to_recall():
    mission = landed(*[None] * 6).mission
    edits = ["drones.cf1.start=[2, 2, 0]", "drones.cf2.uri=udp://127.0.0.1:1", "drones.cf3.body=x"]
    known = np.isfinite(recall_landings(apply_overrides(mission, edits)).place[:, 0])
    assert known.tolist() == [False, False, True, True, True, True]
    (file,) = Path(os.environ["XDG_STATE_HOME"]).rglob("*.json")
    file.write_text('{"a": {"place": [1]}}')
    assert np.isnan(recall_landings(mission).place).all()


TABLE = {"box": {"min": [-0.5, -0.4, 0.7], "max": [0.5, 0.4, 0.75]}, "landable": True}


@pytest.mark.parametrize("layout", [None, CENTRED])
def test_a_second_flight_starts_on_the_table_or_the_floor_where_the_first_one_ended(layout):
    starts, spots = [(0.3, 0, 0.75), (1.5, 0, 0)], np.array([[-1.5, 0], [-0.2, 0]])
    lab = MarkerLab(layout, layout, starts=starts, offset=0, obstacles=[TABLE])
    assert moved(lab) == {}
    lab.position = np.column_stack([spots, [0.03, 0.78]])
    watch, nothing = LandingWatch(lab.mission), np.zeros(2)
    frame = PoseFrame(0.0, lab.position, np.tile([0.0, 0, 0, 1], (2, 1)))
    outputs = SimpleNamespace(
        events=(), goal=lab.position, setpoints=SimpleNamespace(thrust=nothing)
    )
    watch.add(SimpleNamespace(frames=[frame], outputs=outputs))
    remember_landings(lab.mission, watch.landings())
    assert moved(lab) == {"cf1": [-1.5, 0, 0], "cf2": [-0.2, 0, 0.75]}
    lab.position[1, 2] = 0.03  # under the table
    assert [finding.drone for finding in lab.refusals()] == ["cf2"]


def test_a_file_from_before_there_were_tops_means_the_floor():
    lab = landed(*[None] * 6)
    (file,) = Path(os.environ["XDG_STATE_HOME"]).rglob("*.json")
    text = file.read_text()
    assert ',"top":null' in text
    file.write_text(text.replace(',"top":null', ""))
    assert moved(lab) == dict(zip(ALL, OPPOSITE.tolist(), strict=True))


def test_a_drone_beyond_the_edge_of_its_table_or_in_a_box_is_refused():
    crate = {"box": {"min": [1.75, -0.5, 0], "max": [2.5, 0.5, 0.4]}}
    lab = MarkerLab(
        None, None, starts=[(0.3, 0, 0.75), (1.5, 0, 0)], offset=0, obstacles=[TABLE, crate]
    )
    lab.position[:, 0] = 0.55, 1.8
    beyond, inside = lab.refusals()
    assert "beyond the edge" in beyond.cause and "inside obstacle 2" in inside.cause
