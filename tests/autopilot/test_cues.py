from itertools import groupby

import numpy as np
import pytest
from support.flights import assert_arrived, flown
from support.mission_files import mission_with, waypoint_file

from cfswarm.core.errors import InputError
from cfswarm.core.setpoints import ParamWrite


def test_lights_and_parameters_take_no_time_and_no_drone_from_its_move():
    beside = [{"takeoff": 0.4}, {"light": [9, 9, 9], "drones": ["cf1"]}]
    params = {"ring.headlightEnable": True, "cf1": {"ring.effect": 6}}
    steps = [{"light": {"cf2": [255, 0, 40]}}, {"hold": 0.1}, {"together": beside}]
    summary, ticks = flown(mission_with([*steps, {"params": params}, "land", {"light": [0, 0, 0]}]))
    assert_arrived(summary)
    sent = [tick.outputs.setpoints for tick in ticks]
    shown = [str(each.light.tolist()) for each in sent if each.light is not None]
    assert [colours for colours, _ in groupby(shown)] == [
        "[[-1, -1, -1], [255, 0, 40]]",
        "[[9, 9, 9], [255, 0, 40]]",
        "[[-1, -1, -1], [255, 0, 40]]",
        "[[0, 0, 0], [0, 0, 0]]",
    ]
    assert [write for each in sent for write in each.params] == [
        ParamWrite(0, "ring.headlightEnable", 1),
        ParamWrite(0, "ring.effect", 6),
        ParamWrite(1, "ring.headlightEnable", 1),
    ]


@pytest.mark.parametrize("reverse", [False, True])
def test_a_path_fades_through_its_colours_as_it_is_flown(tmp_path, reverse):
    rows = [(0, 1, 0, 0.5, 0, 0, 200), (1, 1, 0.2, 0.5, 100, 0, 0), (2, 1, 0.4, 0.5, 200, 0, 0)]
    file = waypoint_file(tmp_path / "a.csv", rows, "t,x,y,z,red,green,blue")
    follow = {"cf1": {"file": file, "time_scale": 1.5, "reverse": reverse}}
    _, ticks = flown(mission_with([{"takeoff": 0.5}, {"follow": follow}]))
    lit = [tick.outputs for tick in ticks if tick.outputs.setpoints.light is not None]
    light = np.array([each.setpoints.light for each in lit])
    middle = min(lit, key=lambda each: abs(each.goal[0, 1] - 0.2))
    assert middle.setpoints.light[0] == pytest.approx([100, 0, 0], abs=2)
    assert light[[0, -1], 0].tolist() == [[0, 0, 200], [200, 0, 0]][:: -1 if reverse else 1]
    assert np.abs(np.diff(light[:, 0], axis=0)).max() <= 2 and (light[:, 1] == -1).all()


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ({"params": {"cf1": {"flightmode.althold": 1}}}, "cf1.flightmode.althold: it must stay 0"),
        ({"params": {"stabilizer.controller": 2}}, "must stay 1 in flight: it changes what"),
        ({"params": {"kalman.resetEstimation": 1}}, "cannot be set in flight"),
        ({"params": {"effect": 1}}, "`group.name`"),
        ({"params": {"cf3": {"ring.effect": 1}}}, "no such drone"),
        ({"params": {"cf1": {"ring": {"effect": 1}}}}, "ring: expected a number"),
        ({"light": {"cf3": [0, 0, 0]}}, "no such drone"),
        ({"light": [0, 0, 256]}, "255"),
        ({"light": [0, 0.5, 1]}, "whole number"),
        ({"light": "red"}, "expected a list"),
    ],
)
def test_a_bad_light_or_parameter_is_refused(step, words):
    with pytest.raises(InputError, match=words):
        mission_with(["takeoff", step])
