import json

import pytest
from support.mission_files import shared_data, write
from typer.testing import CliRunner

from cfswarm.cli.main import app
from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import load_mission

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
        ("false, uri: radio://0/80/2M/E7E7E7E701", "true, uri: radio://0/80/2M/03", "budget"),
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
    ("owner", "count"),
    [("FLW", 2), ("Hyun", 1), ("KTH", 4), ("MACRO", 1), ("TSummers", 33), ("UCSD", 2)],
)
def test_other_labs_fleets_convert(tmp_path, owner, count):
    [file] = shared_data("fleets").glob(f"{owner}*.yaml")
    drones = load_mission(convert(file, tmp_path)[1]).drones.values()
    assert len(drones) == count
    assert all(drone.uri and "stabilizer" not in drone.firmware_params for drone in drones)
