"""Reads the fleet files of Crazyswarm2 and Crazyswarm 1, and the files beside them."""

import re
from pathlib import Path
from typing import Any

from cfswarm.core.errors import InputError
from cfswarm.mission.files.document import Place
from cfswarm.mission.files.textfile import read_text
from cfswarm.mission.files.yamlfile import parse_yaml
from cfswarm.mission.importers.crazyswarm.fleet import (
    FleetFile,
    Robot,
    flag,
    mapping,
    merged_parameters,
    number,
)

NEWEST_FILE_VERSION = 3
_DRIVER_OPTIONS = ("port", "port_command", "interface_ip")
# Crazyswarm 1's names.
_TRACKERS = {"motionCapture": "body", "libobjecttracker": "markers"}
_CRITICAL = ("batteryVoltageCritical", "batteryVoltateCritical")  # its sample has the second
_LAUNCH_OPTIONS = {
    "motion_capture_interface_ip": "interface_ip",
    "optitrack_local_ip": "interface_ip",
    "qualisys_base_port": "port",
}


def read_fleet(path: Path) -> FleetFile:
    fleet = FleetFile()
    data = fleet.read(path)
    if isinstance(data.get("robots"), dict):
        _crazyswarm2(fleet, data, path.parent)
    elif isinstance(data.get("crazyflies"), list):
        _crazyswarm1(fleet, data, path.parent)
    if not fleet.robots:
        raise InputError(
            f"{path}: no drones found; a fleet file has `robots:` (Crazyswarm2) or `crazyflies:` "
            "(Crazyswarm 1), with the drones indented under it"
        )
    return fleet


def _crazyswarm2(fleet: FleetFile, data: dict[str, Any], folder: Path) -> None:
    if (number(data.get("fileversion")) or 1) > NEWEST_FILE_VERSION:
        fleet.ask(f"the file is newer than version {NEWEST_FILE_VERSION}; check the result")
    types, everyone = mapping(data.get("robot_types")), mapping(data.get("all"))
    fleet.skip_keys(data, ("fileversion", "robots", "robot_types", "all"), "top-level keys")
    fleet.skip_keys(everyone, ("firmware_params",), "in `all`")
    for name, entry in data["robots"].items():
        if not isinstance(entry, dict):
            fleet.ask(f"`robots.{name}` is not a drone; it may be indented to the wrong level")
            continue
        kind = str(entry.get("type", ""))
        described = mapping(types.get(kind))
        tracked, battery = (mapping(described.get(key)) for key in ("motion_capture", "battery"))
        robot = Robot(
            name=name,
            enabled=flag(entry.get("enabled", True)),
            uri=entry.get("uri"),
            position=entry.get("initial_position"),
            kind=kind,
            kind_is_defined=kind in types,
            big_quad=flag(described["big_quad"]) if "big_quad" in described else None,
            battery_low=number(battery.get("voltage_warning")),
            battery_critical=number(battery.get("voltage_critical")),
            tracking=_tracking(tracked),
            layout=str(tracked.get("marker", "")),
            parameters=merged_parameters(
                level.get("firmware_params") for level in (everyone, described, entry)
            ),
        )
        fleet.robots.append(robot)
        if robot.enabled:
            used = ("enabled", "uri", "initial_position", "type", "firmware_params")
            fleet.skip_keys(entry, used, "the drone's keys", name)
            used_of_type = ("motion_capture", "big_quad", "battery", "firmware_params")
            fleet.skip_keys(described, used_of_type, f"in type `{kind}`")
    _motion_capture(fleet, folder / "motion_capture.yaml")


def _motion_capture(fleet: FleetFile, path: Path) -> None:
    nodes = fleet.read_beside(path).values()
    settings = mapping(
        next((n["ros__parameters"] for n in nodes if "ros__parameters" in mapping(n)), {})
    )
    if settings:
        options = {key: settings[key] for key in _DRIVER_OPTIONS if key in settings}
        fleet.mocap = {key: settings.get(key) for key in ("type", "hostname")} | {
            "options": options
        }
        fleet.layouts = mapping(settings.get("marker_configurations"))
        used = ("type", "hostname", "marker_configurations", *options)
        fleet.skip_keys(settings, used, "in motion_capture.yaml")


def _tracking(settings: dict[str, Any]) -> str | None:
    """Early files have `enabled`, which means tracking from markers; later ones have `tracking`."""
    switched_off = not flag(settings.get("enabled", True))
    if settings.get("tracking") == "vendor":
        return "body"
    if switched_off and not ("tracking" in settings and "marker" in settings):
        return "onboard"
    if "tracking" in settings:
        return "markers" if settings["tracking"] == "librigidbodytracker" else None
    return "markers" if "enabled" in settings else None


def _crazyswarm1(fleet: FleetFile, data: dict[str, Any], folder: Path) -> None:
    types_file = fleet.read_beside(folder / "crazyflieTypes.yaml")
    types = mapping(types_file.get("crazyflieTypes"))
    fleet.layouts = mapping(types_file.get("markerConfigurations"))
    read = ("crazyflieTypes", "markerConfigurations", "numMarkerConfigurations")
    fleet.skip_keys(types_file, read, "in crazyflieTypes.yaml")
    launch = _launch_settings(fleet, folder / "hover_swarm.launch")
    _launch_mocap(fleet, launch)
    no_mocap = str(launch.get("motion_capture_type", "")).lower() == "none"
    tracking = "onboard" if no_mocap else _TRACKERS.get(str(launch.get("object_tracking_type")))
    fleet.skip_keys(data, ("crazyflies",), "top-level keys")
    entries = [mapping(entry) for entry in data["crazyflies"]]
    # Crazyswarm 1 gives each channel a dongle.
    channels = sorted({_whole(entry.get("channel")) or 0 for entry in entries})
    for index, entry in enumerate(entries, 1):
        identity, channel = _whole(entry.get("id")), _whole(entry.get("channel"))
        if identity is None:
            fleet.ask(f"entry {index} of `crazyflies` has no `id`, and was left out")
            continue
        name, kind = f"cf{identity}", str(entry.get("type", "default"))
        if any(robot.name == name for robot in fleet.robots):
            fleet.ask(f"entry {index} of `crazyflies` repeats id {identity}, and was left out")
            continue
        described = mapping(types.get(kind))
        uri = f"radio://{channels.index(channel or 0)}/{channel}/2M/E7E7E7E7{identity:02X}"
        robot = Robot(
            name=name,
            enabled=True,
            uri=uri,
            position=entry.get("initialPosition"),
            kind=kind,
            kind_is_defined=kind in types or not types,
            big_quad=flag(described["bigQuad"]) if "bigQuad" in described else None,
            battery_low=number(described.get("batteryVoltageWarning")),
            battery_critical=number(
                next((described[k] for k in _CRITICAL if k in described), None)
            ),
            tracking=tracking,
            layout=str(described.get("markerConfiguration", "")),
            parameters=merged_parameters(
                level.get("firmwareParams") for level in (launch, described, entry)
            ),
        )
        fleet.robots.append(robot)
        used = ("id", "channel", "initialPosition", "type", "firmwareParams")
        fleet.skip_keys(entry, used, "the drone's keys", name)
        used_of_type = ("bigQuad", "markerConfiguration", "firmwareParams", "batteryVoltageWarning")
        fleet.skip_keys(described, (*used_of_type, *_CRITICAL), f"in type `{kind}`")


def _launch_mocap(fleet: FleetFile, launch: dict[str, Any]) -> None:
    if not (system := launch.get("motion_capture_type")):
        return
    hosts = ("motion_capture_host_name", f"{system}_host_name", f"{system}_server_ip")
    options = [key for key in _LAUNCH_OPTIONS if key.startswith(("motion", f"{system}_"))]
    fleet.mocap = {
        "type": system,
        "hostname": next((launch[key] for key in hosts if key in launch), None),
        "options": {_LAUNCH_OPTIONS[key]: launch[key] for key in options if key in launch},
    }
    read = ("motion_capture_type", "object_tracking_type", "firmwareParams")
    fleet.skip_keys(launch, (*read, *hosts, *options), "in hover_swarm.launch")


def _whole(value: Any) -> int | None:
    found = number(value)
    return int(found) if found is not None and found.is_integer() and 0 <= found < 1e6 else None


def _launch_settings(fleet: FleetFile, path: Path) -> dict[str, Any]:
    """The YAML that a ROS 1 launch file holds between its <rosparam> tags."""
    if not path.is_file():
        return {}
    settings: dict[str, Any] = {}
    try:
        pieces = read_text(path).split("<!--")
        text = pieces[0] + "".join(piece.partition("-->")[2] for piece in pieces[1:])
        for block in text.split("</rosparam>")[:-1]:
            content = re.sub(r"^[^>]*>", "", block.rpartition("<rosparam")[2])
            settings |= mapping(parse_yaml(content, Place(str(path)), []).data)
    except InputError as error:
        fleet.ask(f"not read: {error}")
    fleet.sources.append(path)
    return settings
