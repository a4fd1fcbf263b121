"""A misspelt drone is named, with its line and the drones that exist, wherever a step has it."""

import json

import pytest
from support.mission_files import mission_with, write

import cfswarm
from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import load_mission

PATH = "t,x,y,z\n0,0,0,1\n3,1,0,1\n"
TRACKS = "id,t,x,y,z\na,0,1,0,1\na,3,1,1,1\nb,0,-1,0,1\nb,3,-1,1,1\n"
HEAD = """\
arena: {min: [-2, -2, 0], max: [2, 2, 2]}
drones:
  cf1: {airframe: cf21plus, start: [1, 0, 0]}
  cf2: {airframe: cf21plus, start: [-1, 0, 0]}
steps:
  - takeoff
"""
FOR_ALL = [
    {"takeoff": 1},
    {"hold": 1},
    {"turn": {"yaw_deg": 0}},
    {"formation": "line"},
    {"swap": None},
    {"orbit": {"center": [0, 0, 1], "radius": 1}},
    {"show": "tracks.csv"},
    {"land": None},
    {"light": [0, 0, 0]},
    {"params": {"ring.effect": 1}},
]
SINGLE = [
    {"takeoff": {"height": {"cf9": 1}}},
    {"goto": {"cf9": [0, 0, 1]}},
    {"goto": {"cf1": [0, 0, 1]}, "yaw_deg": {"cf9": 0}},
    {"turn": {"yaw_deg": {"cf9": 0}}},
    {"formation": {"shape": "line", "yaw_deg": {"cf9": 0}}},
    {"follow": {"cf9": "path.csv"}},
    {"follow": {"cf1": "path.csv", "cf9": {"file": "path.csv", "relative": True}}},
    {"follow": {"cf9": "tracks.csv"}},
    {"show": {"file": "tracks.csv", "tracks": {"cf9": "a"}}},
    {"light": {"cf9": [0, 0, 0]}},
    {"params": {"cf9": {"ring.effect": 1}}},
    *(step | {"drones": drones} for step in FOR_ALL for drones in ("cf9", ["cf1", "cf9"])),
]
STEPS = [*SINGLE, *({"together": [{"hold": 1}, step]} for step in SINGLE)]
NAMES_THEM = r"cf9.*here: cf1, cf2$"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "path.csv", PATH)
    write(tmp_path / "tracks.csv", TRACKS)


@pytest.mark.parametrize("step", STEPS, ids=json.dumps)
def test_in_a_file(step, tmp_path):
    file = write(tmp_path / "m.yaml", f"{HEAD}  - {json.dumps(step)}\n  - land\n")
    with pytest.raises(InputError, match=rf"m\.yaml:7: steps\.1\..*{NAMES_THEM}"):
        load_mission(file)


def test_in_a_script():
    with cfswarm.Swarm(mission_with([]), log=False) as swarm:
        for step in STEPS:
            with pytest.raises(InputError, match=NAMES_THEM):
                swarm.step(step)
        swarm.takeoff(0.4)
    assert swarm.summary.outcome == "completed"
