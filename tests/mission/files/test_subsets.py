"""Some of a mission's drones, and its lab alone."""

import pytest
from support.flights import ROOT, exchange

from cfswarm.core.errors import InputError
from cfswarm.mission.files.lab_copy import lab_copy
from cfswarm.mission.files.load import load_mission, with_only


def test_the_chosen_drones_keep_their_goals_and_tracks():
    some = with_only(exchange(), ["cf4", "cf1"])
    assert some.steps[1].goto == {"cf1": (-1.3, 0, 1), "cf4": (1.3, 0, 1)}
    assert some.names == ["cf1", "cf4"] and not some.control.rate_is_given
    show = load_mission(ROOT / "missions/show.yaml")
    kept = with_only(show, ["cf5"]).steps[0].show
    assert kept.trajectories == {"cf5": show.steps[0].show.trajectories["cf5"]}
    with pytest.raises(InputError, match="no drone 'cf9'"):
        with_only(show, ["cf9"])


@pytest.mark.parametrize("path", sorted(ROOT.glob("missions/*.yaml")), ids=lambda path: path.stem)
def test_every_mission_loads_with_one_drone(path):
    mission = load_mission(path)
    assert with_only(mission, mission.names[-1:]).names == mission.names[-1:]


def test_a_labs_copy_reads_as_the_same_lab(tmp_path):
    mission = exchange(
        "drones.cf1.airframe.mass=0.04",
        "drones.cf2.tracking=markers",
        "drones.cf2.markers=[[0, 0, 0.02]]",
        "obstacles=[{center: [2, 2, 1], radius: 0.1}]",
    )
    (tmp_path / "lab.yaml").write_text(text := lab_copy(mission, tmp_path))
    copy = load_mission(tmp_path / "lab.yaml")
    assert copy == mission.model_copy(update={"name": "lab", "steps": ()})
    assert text.count("airframe: cf21plus") == 5


def test_what_the_simulator_is_told_of_the_other_drones_is_left_out():
    faults = "{kind: locked, drone: cf2}, {kind: swapped_bodies, drone: cf1, other: cf2}"
    mission = exchange(
        f"sim.faults=[{faults}, {{kind: gust, drone: cf1}}, {{kind: y_up}}]",
        "sim.heading_deg={cf1: 10, cf2: 20}",
    )
    sim = with_only(mission, ["cf1", "cf4"]).sim
    assert [fault.kind for fault in sim.faults] == ["gust", "y_up"]
    assert sim.heading_deg == {"cf1": 10}
