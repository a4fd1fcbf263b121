"""Any file loads or raises `InputError`, and preflight can judge whatever loads."""

import io
import json
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.mission_files import MISSION, ROOT, mission_with, write
from support.mutations import damaged, mutated, seeded, tables

from cfswarm.analysis.identify.read import read_recording
from cfswarm.core.errors import InputError
from cfswarm.flight.preflight import offline_findings
from cfswarm.mission.files.load import load_mission
from cfswarm.mission.files.yamlfile import read_yaml
from cfswarm.mission.schema.json_schema import schema_files
from cfswarm.mission.schema.mission import Mission

pytestmark = [
    pytest.mark.filterwarnings("ignore::cfswarm.core.errors.InputWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),  # an overflow, printed to the user
]

KEYS = sorted(
    {
        key
        for model in json.loads(schema_files()["mission.schema.json"])["$defs"].values()
        for key in model.get("properties", ())
    }
)
WORDS = [*KEYS, "lab", "trajectory", "trajectories", "pieces", "cf9", "onboard", "thrust"]
AIRFRAME_TEXT = (ROOT / "firmware_params" / "cf21plus.yaml").read_bytes()
AIRFRAME = read_yaml(ROOT / "firmware_params" / "cf21plus.yaml").data | {
    "learner": {"kind": "calibrated", "prior_bound": 1}
}
LAB = {
    "arena": {"min": [-3, -3, 0], "max": [3, 3, 2.5]},
    "mocap": {"type": "vicon", "scale": 1, "latency": 0.01, "options": {"port": 801}},
    "radio": {"driver": "cflib"},
    "drones": {
        "cf1": {
            "uri": "radio://0/80/2M/E7E7E7E701?rate_limit=200",
            "airframe": "cf21plus",
            "start": [1, 0, 0],
            "accuracy": 0.05,
            "firmware_params": {"ring": {"effect": 1}},
        },
        "cf2": {
            "uri": "radio://0/80/2M/E7E7E7E702",
            "airframe": "cf21plus",
            "start": [-1, 0, 0],
            "tracking": "markers",
            "markers": [[0, 0, 0.02], [0.04, 0, 0], [0, 0.03, 0]],
            "enabled": True,
        },
    },
    "obstacles": [{"center": [2, 2, 0], "radius": 0.2, "height": 1}, {"body": "wand", "radius": 1}],
    "control": {"rate": 50, "max_speed": 1},
    "firmware_log": {"variables": ["motor.m1"], "rate": 10},
}
FOLLOW = {"file": "path.csv", "offset": [0, 0, 0], "time_scale": 1, "reverse": True}
STEPS = [
    {"goto": {"cf1": [0, 1, 1]}, "yaw_deg": {"cf2": 90}, "time_limit": 30},
    {"goto": {"cf1": [0, 1, 1]}, "velocity": [0.1, 0, 0], "duration": 1, "face": [0, 0, 0]},
    {"turn": {"yaw_deg": 90}, "drones": ["cf1"]},
    {"formation": {"shape": "grid", "columns": 2, "spacing": 1, "center": [0, 0, 1]}},
    {"together": [{"swap": None, "drones": ["cf1"]}, {"land": None, "drones": ["cf2"]}]},
    {"orbit": {"center": [0, 0, 1], "radius": 1, "speed": 0.5, "duration": 1}},
    {"orbit": {"body": "wand", "radius": 0.2, "height": 1, "speed": 1}},
    {"follow": {"cf1": FOLLOW, "cf2": {"file": "way.csv", "speed": 1, "relative": True}}},
    {"follow": {"cf1": {"file": "", "trajectory": {"pieces": [[1, 1, 0.1, 0, 0, 1, 0, 0, 0]]}}}},
    {"show": {"file": "show.csv", "tracks": {"cf1": "b"}, "offset": [0, 0, 0], "time_scale": 1}},
    {"together": [{"light": {"cf1": [0, 0, 255]}}, {"params": {"cf1": {"ring.effect": 6}}}]},
]
SETTINGS = {
    "safety": {"separation": [0.24, 0.6], "gains": [3, 4]},
    "control": {"max_speed": 1},
    "sim": {
        "firmware": 2025.09,
        "natnet_version": 4.1,
        "heading_deg": {"cf1": 10},
        "bodies": {"wand": {"center": [0, 0, 1], "radius": 1}},
        "faults": [{"kind": "push", "drone": "cf1", "at": 1}],
    },
    "drones": ["cf1", "cf2"],
}
TIMED = [["t", "x", "y", "z", "yaw"], [0, 1, 0, 1, 0], [1, 1, 0.3, 1, 0.5], [2, 1.2, 0.5, 1, 1]]
UNTIMED = [["x", "y", "z"], [0, 0, 1], [0.3, 0, 1], [0.3, 0.3, 1]]
PIECES = [[1, x, 0.1, *[0] * 14, 1, *[0] * 15] for x in (1, 1.1)]
TRACK = [
    ["Time [msec]", "x [m]", "y [m]", "z [m]", "Red", "Green", "Blue"],
    *([1500 * k, 1, 0, z, 255, 0, 40 * k] for k, z in enumerate([0, 0.5, 0])),
]
SHOW = [
    ["id", "t", "x", "y", "z"],
    *([name, t, x, 0, z] for name, x in (("a", -1), ("b", 1)) for t, z in ((0, 0), (2, 1))),
]
HEADINGS = ["t", "t_ms", "t_min", "x_mm", "yaw_deg", "id", "drone", "duration", "Red", "x^0"]
RECORDED = [
    ["t", "x", "y", "z", "qx", "qy", "qz", "qw", "thrust", "cmd_roll", "cmd_pitch"],
    *([k / 100, 0, 0, k / 50, 0, 0, 0, 1, 40_000, 0.01, 0] for k in range(12)),
]
EULER = [["time_ms", "px", "py", "pz", "roll", "pitch", "yaw", "thrust"]]
EULER += [[10 * k, 0, 0, k / 50, 0.1, 0, 1, 40_000] for k in range(12)]


def as_csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    for name, rows in (("path", TIMED), ("way", UNTIMED), ("show", SHOW)):
        write(folder / f"{name}.csv", as_csv(rows))
    write(folder / "lab.yaml", json.dumps(LAB))
    with pytest.MonkeyPatch.context() as patch:  # or else each path of an hour takes a second
        patch.setattr("cfswarm.mission.planning.path_checks.MOST_SAMPLES", 60)
        yield folder


def judge(load):
    try:
        mission = load()
    except InputError as error:
        assert str(error)
        return
    findings = offline_findings(mission, real=False)
    assert all(finding.cause and finding.mend for finding in findings)
    assert Mission.model_validate_json(mission.model_dump_json()).names == mission.names  # a log's


def judge_file(folder, content, *overrides):
    text = content if isinstance(content, bytes) else json.dumps(content, indent=1)
    judge(lambda: load_mission(write(folder / "mission.yaml", text), overrides))


def flying(*steps, lab="lab.yaml"):
    return {"lab": lab, "steps": [{"takeoff": {"height": 1}}, *steps]}


@pytest.mark.parametrize("step", STEPS)
def test_the_samples_load_before_they_are_spoilt(folder, step):
    mission = load_mission(write(folder / "good.yaml", json.dumps(flying(step) | SETTINGS)))
    assert len(mission.steps) == 2


@seeded
@given(st.sampled_from(STEPS).flatmap(lambda step: mutated(flying(step)["steps"], WORDS)))
def test_any_steps(folder, steps):
    judge_file(folder, {"lab": "lab.yaml", "steps": steps})


@seeded
@given(st.sampled_from(STEPS).flatmap(lambda step: mutated(flying(step) | SETTINGS, WORDS)))
def test_any_mission(folder, mission):
    judge_file(folder, mission)


@seeded
@given(mutated(LAB, WORDS), st.sampled_from(STEPS))
def test_any_lab(folder, lab, step):
    write(folder / "other.yaml", json.dumps(lab, indent=1))
    judge_file(folder, flying(step, lab="other.yaml"))


@seeded
@given(mutated(AIRFRAME, WORDS).map(json.dumps) | damaged(AIRFRAME_TEXT))
def test_any_airframe(folder, text):
    write(folder / "airframe.yaml", text)
    judge_file(folder, flying(STEPS[1]), f"drones.cf1.airframe={folder / 'airframe.yaml'}")


@seeded
@given(damaged(MISSION.encode()), damaged((ROOT / "missions" / "lab.yaml").read_bytes()))
def test_any_bytes_of_a_mission_or_a_lab(folder, mission, lab):
    judge_file(folder, mission)
    write(folder / "other.yaml", lab)
    judge_file(folder, flying(lab="other.yaml"))


@seeded
@given(st.one_of(tables(rows, HEADINGS) for rows in (TIMED, UNTIMED, PIECES, TRACK)))
def test_any_path(folder, raw):
    file = write(folder / "any.csv", raw)
    for options in ({}, {"speed": 1}):
        steps = ["takeoff", {"follow": {"cf1": {"file": file} | options}}]
        judge(lambda steps=steps: mission_with(steps))


def zipped(track):
    with zipfile.ZipFile(raw := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("Drone 1.csv"), track, zipfile.ZIP_DEFLATED)
    return raw.getvalue()


@seeded
@given(
    st.tuples(st.just("any.csv"), tables(SHOW, HEADINGS))
    | st.tuples(st.just("any.zip"), tables(TRACK, HEADINGS).map(zipped))
    | st.tuples(st.just("any.zip"), damaged(zipped(as_csv(TRACK))))
)
def test_any_show(folder, named):
    file = write(folder / named[0], named[1])
    judge(lambda: mission_with([{"show": {"file": file}}]))


@seeded
@given(tables(RECORDED, EULER[0]) | tables(EULER, RECORDED[0]))
def test_any_recorded_flight(folder, raw):
    with suppress(InputError):
        recording = read_recording(write(folder / "any.csv", raw))
        assert (np.diff(recording.time) > 0).all()
        assert np.isfinite(recording.position).all() and np.isfinite(recording.quaternion).all()


def test_a_path_written_into_the_mission_cannot_overflow_the_checks():
    path = {"file": "", "trajectory": {"pieces": [[1, 1e200, 0, 1, 0]]}}
    with pytest.raises(InputError, match=r"trajectory\.pieces\.0\.1: must be less than"):
        mission_with(["takeoff", {"follow": {"cf1": path}}])
