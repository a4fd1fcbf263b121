import json
import shutil
import subprocess
import sys

import pytest
from support.mission_files import MISSION, ROOT, mission_with, waypoint_file, write

from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import apply_overrides, load_airframe, load_mission, parse_step
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import step_from_json, step_to_json
from cfswarm.mission.schema.uri import normalise_uri

LAB = """\
arena: {min: [-2, -2, 0], max: [2, 2, 2]}
mocap: {type: optitrack, hostname: 127.0.0.1, up: y, options: {port_command: 1510}}
drones:
  a: {airframe: cf21, start: [1, 0, 0], body: 7}
  b: {airframe: cf21, start: [-1, 0, 0]}
"""


@pytest.fixture
def file(tmp_path):
    return write(tmp_path / "m.yaml", MISSION)


@pytest.mark.parametrize(
    "saved",
    [
        MISSION.encode("utf-8-sig"),
        MISSION.encode("utf-16"),
        MISSION.encode("utf-16-be"),
        MISSION.encode("utf-32"),
        f"# Höhe in °\n{MISSION}".encode("cp1252"),
        f"# ドローン、高さ\n{MISSION}".encode("cp932"),
        MISSION.replace("\n", "\r\n"),
        MISSION.replace("\n", "\r"),
        f"---\n{MISSION}...\n",
        MISSION.replace("rate: 100", "rate:\t1e2\t# Hz"),
        MISSION.replace("E7E7E7E70", "e7e7e7e70").replace("2M", "2m"),
        MISSION.replace("radio://0", "RADIO://00"),
        MISSION.replace("vicon", "Vicon"),
        MISSION.replace("name: t", "name: \u201ct\u201d").replace("[-1", "[\u22121"),
        MISSION.replace("takeoff:\n      height: 1", "takeoff").replace("- land", "- land:"),
        MISSION + "sim:\nobstacles:\nversion: 1\n",
        "x-d: &d {airframe: cf21plus}\n" + MISSION.replace("airframe: cf21plus", "<<: *d"),
    ],
    ids=range(17),
)
def test_a_file_reads_the_same_however_it_was_saved(file, saved):
    clean = load_mission(file)
    assert load_mission(write(file, saved)) == clean


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("safety:", "saftey:", 14, "did you mean 'safety'"),
        ("    start: [1", "    strat: [1", 10, "did you mean 'start'"),
        ("height", "hieght", 18, "did you mean 'height'"),
        ("hold", "hodl", 22, "did you mean 'hold'"),
        ("force", "froce", 15, "did you mean 'force'"),
        ("cf21plus,", "cf21pls,", 11, "did you mean 'cf21plus'"),
        ("cf2: [1", "cf22: [1", 21, "no such drone; did you mean 'cf2'"),
        ("safety:\n  filter", "  safety:\n    filter", 14, "belongs at the top level"),
        ("  filter", "filter", 15, "indented to the wrong level: `filter` belongs under `safety`"),
        ("  cf2: {", "cf2: {", 11, "belongs under `drones`"),
        ("  cf2: {", "    cf2: {", 11, "belongs under `drones`"),
        ("  cf2: {", "   cf2: {", 11, "indented to the wrong level"),
        ("    start: [1", "  start: [1", 10, "indented to the wrong level"),
        ("      height", "    height", 18, "belongs under `steps.0.takeoff`"),
        ("      cf2: [1", "    cf2: [1", 21, "belongs under `steps.1.goto`"),
        ("- hold", "  hold", 22, "a new step must start with `- `"),
        ("  rate", "\trate", 13, "tab"),
        ("rate: 100", "rate:100", 12, "space after the colon"),
        ("[1, 0, 0]", "[1, 0, 0", 10, "not closed"),
        ("[1, 0, 0]", "[1, .nan, 0]", 10, "finite"),
        ("[1, 0, 0]", "[1, NaN, 0]", 10, "finite"),
        ("[1, 0, 0]", "[1, 1e999, 0]", 10, "finite"),
        ("[1, 0, 0]", "[1, 0]", 10, "too few values"),
        ("hold: 1", "hold: 1,5", 22, "decimals with a point"),
        ("hold: 1", "hold: true", 22, "expected a number"),
        ("hold: 1", "hold: 5\n    time_limit: 4", 23, "longer than the step"),
        ("filter: force", "separation: [0.2, -1]", 15, "0.01"),
        ("max: [2, 2, 2]", "max: [2, 2, -2]", 2, "`min` must be below `max`"),
        ("    airframe: cf21plus\n", "", 7, "`airframe` is missing"),
        ("cf2: {", "cf1: {", 11, "duplicate key 'cf1', first given on line 7"),
        ("0/80/2M/E7E7E7E702", "1/80/2m/e7e7e7e701", 11, "duplicate address"),
        ("E702,", "E702, body: cf1,", 11, "duplicate rigid body"),
        ("0/80/2M/E7E7E7E702", "0/200/2M/E7E7E7E702", 11, "0 to 125"),
        ("name: t", "version: 2\nnovelty: 1", 1, "upgrade cfswarm"),
        ("name: t", 'name: "\\ud800"', 1, "names no character"),
        ("name: t", "name: !!python/name:os.getcwd", 1, "tags are not supported"),
        ("name: t", "lab: absent.yaml", 1, "there is no file"),
        ("- land", "- land\n  - swap", 24, "put a `takeoff` before it"),
        ("- land", "- orbit: {center: [0, 0, 1], radius: 1e-300}", 23, "equal to 0.001"),
        ("- land", "- land: cf1", 23, "{land: {}, drones: [NAME]}"),
        ("- land", "- light: blue", 23, "[255, 0, 0] for red"),
        ("cf21plus,", "cf2.1+,", 11, "did you mean 'cf21plus'"),
        ("- land", "- takeoff", 23, "already in the air"),
        ("- land", "- orbit: {body: cf1, radius: 1}", 23, "a drone of the swarm"),
        ("- land", "- land\nsim: {heading_deg: {cf9: 1}}", 24, "no drone 'cf9'"),
        ("- land", "- land\n---\nname: u", 24, "second YAML document"),
    ],
)
def test_a_mistake_gets_file_line_and_cause(file, old, new, line, cause):
    with pytest.raises(InputError) as raised:
        load_mission(write(file, MISSION.replace(old, new, 1)))
    about_line = [m for m in str(raised.value).split("\n") if m.startswith(f"{file}:{line}: ")]
    assert any(cause in message for message in about_line), raised.value


def drones(count):
    rows = (f"  d{i}: {{airframe: cf21, start: [{i}, 0, 0]}}\n" for i in range(count))
    return "arena: {min: [-1, -1, 0], max: [300, 1, 2]}\ndrones:\n" + "".join(rows)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("just words", "no `key: value` entries"),
        (b"\x89MCAP0\r\n\x00\x01\x02" + bytes(range(256)), "not a text file"),
        ("robots: {}", "cfswarm import"),
        ("#" * 1_000_001, "limit of 1 MB"),
        ("a: " + "[" * 5000, "limit of 20 levels"),
        ("a: &a [*a]", "no anchor"),
        ("a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(30)), "levels"),
        (
            "a0: &a0 [1]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12)),
            "100,000 values",
        ),
        ("a: [" + "1," * 200_000 + "]", "100,000 values"),
        (drones(257), "the limit is 256"),
        (drones(5000), "limit of 1000 entries"),
    ],
    ids=range(12),
)
def test_what_is_no_mission_or_past_a_limit_is_refused(file, text, cause):
    with pytest.raises(InputError, match=cause):
        load_mission(write(file, text))


def test_the_most_drones_load(file):
    assert len(load_mission(write(file, drones(256))).drones) == 256


def test_mission_keys_win_over_the_labs(tmp_path):
    write(tmp_path / "room" / "lab.yaml", LAB)
    own = "lab: room\\lab.yaml\narena: {max: [3, 3, 3]}\ndrones: {a: {start: [0, 1, 0]}}\n"
    mission = load_mission(write(tmp_path / "m.yaml", own))
    assert (mission.name, mission.names, mission.bodies) == ("m", ["a"], ["7"])
    assert (mission.arena.min, mission.arena.max) == ((-2, -2, 0), (3, 3, 3))
    assert mission.drones["a"].start == (0, 1, 0)
    assert mission.mocap.up == "y"
    other = load_mission(write(tmp_path / "m.yaml", own + "mocap: {type: zmq}"))
    assert (other.mocap.up, other.mocap.options) == ("z", {})


def test_a_mistake_in_a_lab_or_airframe_names_that_file(tmp_path):
    file = write(tmp_path / "m.yaml", "lab: lab.yaml")
    write(tmp_path / "lab.yaml", LAB.replace("body", "bdy"))
    with pytest.raises(InputError, match=r"lab\.yaml:4: .*did you mean 'body'"):
        load_mission(file)
    write(tmp_path / "lab.yaml", LAB.replace("cf21", "own.yaml"))
    write(tmp_path / "own.yaml", "\nmass: -1")
    with pytest.raises(InputError, match=r"own\.yaml:2: mass: must be greater than 0"):
        load_mission(file)


def test_an_airframe_beside_or_above_the_file_wins_over_the_shipped(tmp_path):
    shipped = (ROOT / "firmware_params" / "cf21plus.yaml").read_text()
    mass = f"mass: {load_airframe('cf21plus').mass}"
    file = write(tmp_path / "missions" / "m.yaml", MISSION)
    for folder, kilograms in ((tmp_path, 0.04), (file.parent, 0.035)):
        edited = shipped.replace(mass, f"mass: {kilograms}")
        write(folder / "firmware_params" / "cf21plus.yaml", edited)
        assert load_mission(file).drones["cf1"].airframe.mass == kilograms


def test_an_airframes_misplaced_path_is_answered_with_its_name(tmp_path):
    shutil.copytree(ROOT / "firmware_params", tmp_path / "firmware_params")
    (tmp_path / "firmware_params/cf21.yaml").rename(tmp_path / "firmware_params/mine.yaml")
    (tmp_path / "missions").mkdir()
    text = MISSION.replace("cf21plus", "firmware_params/mine.yaml")
    with pytest.raises(InputError, match="did you mean the name 'mine'"):
        load_mission(write(tmp_path / "missions/m.yaml", text))


def test_an_override_picks_other_drones_from_the_lab():
    overrides = ["drones=[cf2]", "drones.cf2.body=two"]
    mission = load_mission(ROOT / "missions/first_flight.yaml", overrides)
    assert mission.names == ["cf2"]
    assert (mission.drones["cf2"].start, mission.drones["cf2"].body) == ((0.65, 1.126, 0), "two")


def test_a_disabled_drone_leaves_the_mission_and_its_steps(file):
    mission = load_mission(write(file, MISSION.replace("E702,", "E701, enabled: no,")))
    assert mission.names == list(mission.steps[1].goto) == ["cf1"]
    with pytest.raises(InputError, match="no enabled drone"):
        load_mission(file, ["drones.cf1.enabled=false"])


def test_overrides_reach_everywhere_in_a_file_or_a_resolved_mission(file):
    changes = [
        "safety.filter=none",
        "safety.separation=[0.3, 5e-1]",
        "drones.*.airframe.mass=0.035",
        "drones.cf2.start[1]=0.5",
        "steps.-1.time_limit=9",
        "sim.faults.0={kind: y_up}",
    ]
    mission = load_mission(file, changes)
    assert (mission.safety.filter, mission.safety.separation) == ("none", (0.3, 0.5))
    assert [drone.airframe.mass for drone in mission.drones.values()] == [0.035, 0.035]
    assert mission.drones["cf2"].start == (-1, 0.5, 0)
    assert (mission.steps[3].time_limit, mission.sim.faults[0].kind) == (9, "y_up")
    assert apply_overrides(load_mission(file), changes) == mission


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("control", "dotted.key=value"),
        ("control.rat=50", "did you mean 'rate'"),
        ("control.filter=none", "belongs under `safety`"),
        ("control.rate=[", "not closed"),
        ("steps.9.hold=1", "a list of 4"),
        ("steps.1.takeoff.height=1", "steps.1 is `goto`, not `takeoff`; --set counts from 0"),
        ("drones.cf9.body=x", "no drone 'cf9'"),
        ("drones.cf1.airframe.mass=-1", "greater than 0"),
        ("name.first=x", "single value"),
    ],
)
def test_a_bad_override_is_named(file, override, cause):
    with pytest.raises(InputError) as raised:
        load_mission(file, [override])
    assert str(raised.value).startswith(f"--set {override}: ")
    assert cause in str(raised.value)


def test_a_resolved_mission_needs_no_files(tmp_path):
    shutil.copytree(ROOT / "missions", tmp_path / "missions")
    missions = [load_mission(path) for path in (tmp_path / "missions").glob("*.yaml")]
    shutil.rmtree(tmp_path / "missions")
    assert len(missions) >= 10
    for mission in missions:
        assert Mission.model_validate_json(mission.model_dump_json()) == mission
        assert apply_overrides(mission, ["name=x"]) == mission.model_copy(update={"name": "x"})
        assert [step_from_json(step_to_json(s)) for s in mission.steps] == list(mission.steps)


def test_overriding_a_trajectorys_file_reads_the_new_one(tmp_path):
    mission = load_mission(ROOT / "missions" / "follow.yaml")
    other = waypoint_file(tmp_path / "a.csv", [(0, 0, 0, 0), (3, 1, 0, 0)])
    paths = apply_overrides(mission, [f"steps.1.follow.cf4.file={other}"]).steps[1].follow
    assert paths["cf4"].duration == 3
    assert paths["cf1"] == mission.steps[1].follow["cf1"]


def test_scripted_steps_are_parsed_like_a_files():
    mission = mission_with([])
    assert parse_step(mission, "takeoff").takeoff.height == 1
    assert parse_step(mission, {"goto": {"cf1": (0, 0, 1)}}).goto == {"cf1": (0, 0, 1)}
    with pytest.raises(InputError, match=r"^goto\.cf9: there is no such drone"):
        parse_step(mission, {"goto": {"cf9": (0, 0, 1)}})
    with pytest.raises(InputError, match="finite"):
        parse_step(mission, {"goto": {"cf1": (0, float("nan"), 1)}})


@pytest.mark.parametrize(
    ("typed", "normal"),
    [
        ("RADIO://*/080/2m/0xe7e7e7e70a/", "radio://*/80/2M/E7E7E7E70A"),
        ("radio://1/80", "radio://1/80/2M/E7E7E7E7E7"),
        ("radio://0/1/250k/1?rate_limit=100", "radio://0/1/250K/0000000001?rate_limit=100"),
        ("udp://0.0.0.0:19850", "udp://127.0.0.1:19850"),
    ],
)
def test_addresses_are_normalised(typed, normal):
    assert normalise_uri(typed) == normalise_uri(normal) == normal


@pytest.mark.parametrize(
    "uri",
    [
        "usb://0",
        "radio://x/80/2M/E7E7E7E701",
        "radio://0/80/3M/E7E7E7E701",
        "radio://0/80/2M/E7E7E7E7E701",
        "radio://0/80/2M/E7E7E7E701?rate_limit=0",
        "udp://127.0.0.1",
        "udp://127.0.0.1:70000",
    ],
)
def test_bad_addresses_are_refused(uri):
    with pytest.raises(ValueError):
        normalise_uri(uri)


@pytest.mark.parametrize(("name", "needed"), [("follow", set()), ("formations", {"scipy"})])
def test_checking_a_mission_loads_nothing_heavy_but_scipy_to_assign_places(name, needed):
    script = (
        "import json, sys\n"
        "from cfswarm.mission.planning.feasibility import check_plan\n"
        "from cfswarm.mission.files.load import load_mission\n"
        "check_plan(load_mission(sys.argv[1]))\n"
        "print(json.dumps(list(sys.modules)))"
    )
    file = ROOT / "missions" / f"{name}.yaml"
    run = subprocess.run([sys.executable, "-c", script, file], capture_output=True, check=True)
    assert {"scipy", "numba", "sklearn", "osqp", "cflib"} & set(json.loads(run.stdout)) == needed
