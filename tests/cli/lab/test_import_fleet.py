import json

import pytest
from support.mission_files import shared_data, write
from typer.testing import CliRunner

from cfswarm.cli.main import app
from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import load_mission, mission_from_dict
from cfswarm.mission.planning.feasibility import check_plan

FLEET = """\
fileversion: 3
robots:
  one:
    enabled: true
    uri: radio://0/80/2M/e7e7e7e701
    initial_position: [0, 0.5, 0]
    type: cf21
    firmware_params: {pid_rate: {roll_kp: 3}}
  two: {enabled: yes, uri: radio://0/80/2M/E7E7E7E702, initial_position: [2, 0, 0], type: cf21_bl}
  spare: {enabled: false, uri: radio://0/80/2M/E7E7E7E701, initial_position: [0, 0, 0], type: cf21}
robot_types:
  cf21:
    motion_capture: {tracking: vendor}
    firmware_params: {pid_rate: {roll_kp: 2, pitch_kp: 2}}
  cf21_bl:
    motion_capture: {tracking: vendor}
all:
  firmware_logging: {enabled: true}
  firmware_params:
    pid_rate: {roll_kp: 1, pitch_kp: 1, yaw_kp: 1e-3}
"""
MOTION_CAPTURE = """\
/motion_capture_tracking:
  ros__parameters: {type: optitrack_closed_source, hostname: 127.0.0.2, topics: {}}
"""
LAUNCH = """\
<launch>
  <rosparam command="load" file="crazyflies.yaml" />
  <!-- <rosparam>motion_capture_type: "vrpn"</rosparam> -->
  <node><rosparam>
      firmwareParams:
        stabilizer: {controller: 2}
        ring: {effect: 1, solidRed: 1}
      motion_capture_type: "vicon"
      object_tracking_type: "libobjecttracker"
      motion_capture_host_name: "127.0.0.3"
  </rosparam></node>
</launch>
"""


def convert(file, folder):
    lab = folder / "lab.yaml"
    arguments = ["import", str(file), "-o", str(lab), "--json"]
    return json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout), lab


def test_crazyswarm2_brings_drones_parameters_mocap_and_an_arena(tmp_path):
    write(tmp_path / "motion_capture.yaml", MOTION_CAPTURE)
    notes, lab = convert(write(tmp_path / "crazyflies.yaml", FLEET), tmp_path)
    mission = load_mission(lab)
    one, two = mission.drones.values()
    assert (one.uri, one.start) == ("radio://0/80/2M/E7E7E7E701", (0, 0.5, 0))
    assert (one.airframe.name, two.airframe.name) == ("cf21", "cf21brushless")
    assert one.firmware_params == {"pid_rate": {"roll_kp": 3, "pitch_kp": 2, "yaw_kp": 0.001}}
    assert two.firmware_params == {"pid_rate": {"roll_kp": 1, "pitch_kp": 1, "yaw_kp": 0.001}}
    assert (mission.mocap.type, mission.mocap.hostname) == ("optitrack", "127.0.0.2")
    assert (mission.arena.min, mission.arena.max) == ((-1, -1, 0), (3, 1.5, 2))
    assert notes["left_out"] == [
        "in `all`: firmware_logging",
        "in motion_capture.yaml: topics",
        "spare: disabled",
    ]


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("[2, 0, 0]", "[0, 0.5, 0]", "the starts of one and two"),
        ("[2, 0, 0]", "[2, 0]", "two: no valid initial position"),
        ("[2, 0, 0]", "[2, 0, 1]", "two: its start was at z = 1"),
        (
            "false, uri: radio://0/80/2M/E7E7E7E701",
            "true, uri: radio://1/80/2M/03",
            "share channel 80",
        ),
        ("type: cf21_bl", "type: bolt", "two: unknown type `bolt`"),
        ("{tracking: vendor}", "{tracking: librigidbodytracker}", "one: tracked from raw markers"),
        ("{tracking: vendor}", "{enabled: true}", "one: tracked from raw markers"),
        ("{pid_rate: {roll_kp: 3}}", "{stabilizer: {controller: 4}}", "one: a parameter that"),
        ("E7E7E7E702", "E7E7E7E701", "duplicate of one's address"),
        ("radio://0/80/2M/E7E7E7E702", "usb://0", "two: give it a `uri`"),
        ("    type: cf21\n", "    type: x\n    type: cf21\n", "duplicate key 'type'"),
        ("fileversion: 3", "fileversion: 4", "newer than version 3"),
    ],
)
def test_what_needs_a_hand_is_listed_and_the_lab_still_loads(tmp_path, old, new, note):
    notes, lab = convert(write(tmp_path / "crazyflies.yaml", FLEET.replace(old, new, 1)), tmp_path)
    assert any(note in line for line in notes["to_do"]), notes["to_do"]
    assert "stabilizer" not in load_mission(lab).drones["one"].firmware_params


def test_odd_names_stay_names(tmp_path):
    fleet = FLEET.replace("  one:", '  "a: #\\n\\e[2J":').replace("  two:", "  007:")
    _, lab = convert(write(tmp_path / "crazyflies.yaml", fleet), tmp_path)
    assert load_mission(lab).names == ["a: #\n\x1b[2J", "007"]


def test_a_fleet_with_none_enabled_is_written_disabled(tmp_path):
    fleet = FLEET.replace("enabled: true\n    uri", "enabled: no\n    uri").replace("yes", "no")
    _, lab = convert(write(tmp_path / "crazyflies.yaml", fleet), tmp_path)
    assert load_mission(lab, ["drones.two.enabled=true"]).names == ["two"]


def test_any_dongle_is_kept_and_the_lab_passes_unedited(tmp_path):
    robots = {
        f"cf{i}": {
            "uri": f"radio://*/{70 + 20 * (i % 2)}/2M/E7E7E7E70{i}",
            "initial_position": [0.6 * i, 0, 0],
            "type": "cf21",
        }
        for i in range(6)
    }
    types = {"cf21": {"motion_capture": {"tracking": "vendor"}}}
    fleet = json.dumps({"fileversion": 3, "robots": robots, "robot_types": types})
    notes, lab = convert(write(tmp_path / "crazyflies.yaml", fleet), tmp_path)
    assert not any("dongle" in line for line in notes["to_do"])
    assert [d.uri for d in load_mission(lab).drones.values()] == [r["uri"] for r in robots.values()]
    check = ["check", str(lab), "--offline", "--set", "control.rate=100"]
    assert CliRunner().invoke(app, check).exit_code == 0


def test_crazyswarm1_gets_addresses_from_ids_and_a_dongle_for_each_channel(tmp_path):
    write(tmp_path / "hover_swarm.launch", LAUNCH)
    types = "crazyflieTypes: {default: {firmwareParams: {ring: {effect: 2}}}}"
    write(tmp_path / "crazyflieTypes.yaml", types)
    fleet = (
        "crazyflies:\n"
        "- {id: 26, channel: 100, initialPosition: [0, 0, 0], type: default}\n"
        "- {id: 1, channel: 80, initialPosition: [1, 0, 0], type: default}\n"
    )
    notes, lab = convert(write(tmp_path / "crazyflies.yaml", fleet), tmp_path)
    mission = load_mission(lab)
    assert {name: drone.uri for name, drone in mission.drones.items()} == {
        "cf26": "radio://1/100/2M/E7E7E7E71A",
        "cf1": "radio://0/80/2M/E7E7E7E701",
    }
    assert mission.drones["cf1"].firmware_params == {"ring": {"effect": 2, "solidRed": 1}}
    assert (mission.mocap.type, mission.mocap.hostname) == ("vicon", "127.0.0.3")
    assert any("raw markers" in note for note in notes["to_do"])


def test_import_never_overwrites_and_refuses_what_is_no_fleet(tmp_path):
    with pytest.raises(InputError, match="no drones found"):
        convert(write(tmp_path / "other.yaml", "robots:\nall: {}"), tmp_path)
    own = write(tmp_path / "lab.yaml", "mine")
    with pytest.raises(InputError, match="already exists"):
        convert(write(tmp_path / "crazyflies.yaml", FLEET), tmp_path)
    assert own.read_text() == "mine"


@pytest.mark.parametrize(
    ("owner", "count", "tracking"),
    [
        ("FLW", 2, "markers"),
        ("Hyun", 1, "onboard"),
        ("KTH", 4, "markers"),
        ("MACRO", 1, "body"),
        ("TSummers", 33, "body"),
        ("UCSD", 2, "onboard"),
    ],
)
def test_other_labs_fleets_convert(tmp_path, owner, count, tracking):
    [file] = shared_data("fleets").glob(f"{owner}*.yaml")
    drones = load_mission(convert(file, tmp_path)[1]).drones.values()
    assert len(drones) == count
    assert {drone.tracking for drone in drones} == {tracking}
    stabilizer = {"estimator": 2} if tracking == "onboard" else None
    assert all(d.uri and d.firmware_params.get("stabilizer") == stabilizer for d in drones)
    steps = [{"takeoff": 0.6}, *["swap"] * (count > 1), "land"]
    findings = check_plan(mission_from_dict({"lab": str(tmp_path / "lab.yaml"), "steps": steps}))
    refusals = [finding.cause for finding in findings if not finding.warning]
    assert len(refusals) == (owner == "MACRO") and all("placeholder" in r for r in refusals)


def imported(folder, fleet=FLEET, layouts="{}"):
    settings = f"topics: {{}}, marker_configurations: {layouts}"
    write(folder / "motion_capture.yaml", MOTION_CAPTURE.replace("topics: {}", settings))
    notes, lab = convert(write(folder / "crazyflies.yaml", fleet), folder)
    return load_mission(lab), "\n".join(notes["to_do"])


def tracked(settings):
    return FLEET.replace("{tracking: vendor}", settings, 1)


@pytest.mark.parametrize("kind", ["tracking: librigidbodytracker", "enabled: true"])
def test_a_marker_lies_at_its_point_plus_the_offset(tmp_path, kind):
    layouts = "{dot: {offset: [0, -0.01, -0.03], points: {p0: [0, 0, 5e-2]}}}"
    mission, to_do = imported(tmp_path, tracked(f"{{{kind}, marker: dot}}"), layouts)
    one, two = mission.drones.values()
    assert (one.tracking, one.markers, two.tracking) == ("markers", ((0, -0.01, 0.02),), "body")
    assert "marker" not in to_do and not [f for f in check_plan(mission) if not f.warning]


@pytest.mark.parametrize(("name", "count"), [("mocap_deck", 4), ("our_single", 1), ("ours", 4)])
def test_a_layout_that_is_not_found_is_a_sample_and_says_so(tmp_path, name, count):
    mission, to_do = imported(tmp_path, tracked(f"{{enabled: true, marker: {name}}}"))
    assert len(mission.drones["one"].markers) == count and f"`{name}` was not found" in to_do


@pytest.mark.parametrize("points", ["{p0: [0, 0, 0], p1: [0.1, 0, 0]}", "{p0: [0, 0]}", "3"])
def test_a_layout_that_cannot_be_used_is_listed(tmp_path, points):
    mission, to_do = imported(
        tmp_path, tracked("{enabled: on, marker: m}"), f"{{m: {{points: {points}}}}}"
    )
    assert mission.drones["one"].tracking == "body" and "`m` cannot be used" in to_do


def test_a_fleet_with_no_motion_capture_keeps_its_kalman_estimator(tmp_path):
    fleet = FLEET.replace("{tracking: vendor}", "{enabled: false}")
    mission, to_do = imported(tmp_path, fleet + "    stabilizer: {estimator: 2, controller: 2}\n")
    assert mission.mocap is None and "`mocap`" not in to_do and "estimator" not in to_do
    for drone in mission.drones.values():
        assert (drone.tracking, drone.firmware_params["stabilizer"]) == (
            "onboard",
            {"estimator": 2},
        )


def test_kinds_of_tracking_mix(tmp_path):
    mission, _ = imported(tmp_path, tracked("{enabled: false}"))
    assert [drone.tracking for drone in mission.drones.values()] == ["onboard", "body"]
    assert mission.mocap.type == "optitrack" and not check_plan(mission)


@pytest.mark.parametrize(
    ("sign", "figures"),
    [
        ("big_quad: true", {}),
        (
            "battery: {voltage_warning: 7.5, voltage_critical: 7.2}",
            {"battery_low": 7.5, "battery_critical": 7.2},
        ),
        ("firmware_params: {ctrlMel: {mass: 0.38}}", {"mass": 0.38}),
    ],
)
def test_a_larger_vehicle_is_refused_until_it_has_an_airframe(tmp_path, sign, figures):
    mission, to_do = imported(tmp_path, FLEET.replace("  cf21_bl:\n", f"  cf21_bl:\n    {sign}\n"))
    assert "two: unknown type `cf21_bl` is no Crazyflie" in to_do
    assert mission.drones["two"].airframe.model_dump(include=set(figures)) == figures
    check = ["check", str(tmp_path / "lab.yaml"), "--offline"]
    refused = CliRunner().invoke(app, check)
    assert refused.exit_code == 3 and "two" in refused.output and "placeholder" in refused.output
    assert CliRunner().invoke(app, [*check, "--set", "drones.two.airframe=cf21"]).exit_code == 0


def test_drones_that_share_a_start_are_moved_apart(tmp_path):
    robots = "".join(
        f"  d{k}: {{uri: 'udp://127.0.0.1:{k}', initial_position: [0, 0, 0], type: cf21}}\n"
        for k in range(1, 12)
    )
    mission, to_do = imported(tmp_path, "robots:\n" + robots)
    assert mission.drones["d1"].start == (0, 0, 0) and to_do.count("were too close") == 10
    assert not check_plan(mission)


def test_crazyswarm1_brings_its_layouts_and_its_port(tmp_path):
    launch = LAUNCH.replace('"vicon"', '"qualisys"\n      qualisys_base_port: 22000')
    write(tmp_path / "hover_swarm.launch", launch)
    write(
        tmp_path / "crazyflieTypes.yaml",
        "crazyflieTypes: {default: {markerConfiguration: 1, bigQuad: False}}\n"
        "markerConfigurations:\n"
        '  "1": {numPoints: 1, offset: [0, 0, -0.04],'
        ' points: {"0": [0.02, 0, 0.05], "1": [0, 0, 0]}}',
    )
    fleet = write(tmp_path / "crazyflies.yaml", "crazyflies: [{id: 1, channel: 80}]")
    mission = load_mission(convert(fleet, tmp_path)[1])
    assert mission.drones["cf1"].markers == ((0.02, 0, 0.01),)
    assert mission.mocap.options == {"port": 22000}

    write(tmp_path / "hover_swarm.launch", LAUNCH.replace('"vicon"', '"none"'))
    (tmp_path / "lab.yaml").unlink()
    mission = load_mission(convert(fleet, tmp_path)[1])
    assert (mission.drones["cf1"].tracking, mission.mocap) == ("onboard", None)
