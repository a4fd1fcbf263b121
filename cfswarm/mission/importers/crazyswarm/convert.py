"""Turns a Crazyswarm fleet into a lab, and notes what needs a hand and what is left out."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cfswarm.core.errors import InputError
from cfswarm.mission.files.consistency import MAX_NAME
from cfswarm.mission.files.document import shorten
from cfswarm.mission.importers.crazyswarm.fleet import Fleet, Robot, flag, mapping, number, position
from cfswarm.mission.importers.crazyswarm.read import read_fleet
from cfswarm.mission.planning.feasibility import START_ABOVE, START_BELOW
from cfswarm.mission.schema.firmware_rules import objection
from cfswarm.mission.schema.mission import MAX_DRONES
from cfswarm.mission.schema.uri import normalise_uri, receiver

ARENA_BORDER = 1.0  # m around the starts
ARENA_HEIGHT = 2.0  # m
_SYSTEMS = {name: name for name in ("optitrack", "vicon", "qualisys", "vrpn")}
_SYSTEMS["optitrack_closed_source"] = "optitrack"
_AIRFRAMES = (  # by the words in a type's name; the first match wins
    (r"brushless|(cf|cf21|\b|_)bl(\b|_)", "cf21brushless"),
    (r"upgrade|thrust", "cf21upgrade"),
    (r"plus|\+", "cf21plus"),
    (r"^(cf_?2|default|crazyflie)", "cf21"),
)
_TRACKING_NOTES = {
    "markers": "tracked from raw markers, which cfswarm cannot do: in the mocap software, define "
    "a rigid body with the drone's name and 3 or more markers in a pattern of its own",
    "none": "no marker tracking was set up: cfswarm needs a mocap rigid body with the drone's name",
    "": "make sure that the mocap software streams a rigid body with the drone's name",
}


@dataclass(frozen=True)
class Conversion:
    lab: dict[str, Any]  # laid out as a lab file
    sources: list[Path]
    to_do: list[str]
    left_out: list[str]


def convert_fleet(path: Path) -> Conversion:
    fleet = read_fleet(path)
    robots = [robot for robot in fleet.robots if robot.enabled]
    if not robots:
        fleet.ask("no drone is enabled: remove `enabled: false` from those that are to fly")
    for robot in fleet.robots if robots else ():
        if not robot.enabled:
            fleet.skip("disabled", robot.name)
    if len(robots) > MAX_DRONES:
        raise InputError(f"{path}: {len(robots)} drones are enabled; the limit is {MAX_DRONES}")
    if any(not 0 < len(robot.name.strip()) <= MAX_NAME for robot in robots):
        raise InputError(f"{path}: a drone's name has 1 to {MAX_NAME} characters")
    owners: dict[str, str] = {}
    drones = {robot.name: _drone(fleet, robot, owners) for robot in robots or fleet.robots}
    lab = {"version": 1, "arena": _arena(fleet, drones), "mocap": _mocap(fleet), "drones": drones}
    lab = {key: value for key, value in lab.items() if value is not None}
    return Conversion(lab, fleet.sources, _lines(fleet.to_do), _lines(fleet.left_out))


def _lines(notes: dict[str, list[str]]) -> list[str]:
    return [f"{', '.join(drones)}: {note}" if drones else note for note, drones in notes.items()]


def _drone(fleet: Fleet, robot: Robot, owners: dict[str, str]) -> dict[str, Any]:
    drone: dict[str, Any] = {} if robot.enabled else {"enabled": False}
    try:
        drone["uri"] = normalise_uri(str(robot.uri or ""))
    except ValueError as error:
        fleet.ask(f"give it a `uri`: {error}", robot.name)
    else:
        owner = owners.setdefault(receiver(drone["uri"]), robot.name)
        if owner != robot.name and robot.enabled:
            shared = drone.pop("uri")
            fleet.ask(f"give it a `uri`: {shared} is a duplicate of {owner}'s address", robot.name)
        elif "*" in str(robot.uri):
            fleet.ask(
                "`radio://*` became dongle 0; number the dongles if there are more", robot.name
            )
    drone |= {"airframe": _airframe(fleet, robot), "start": _start(fleet, robot)}
    if parameters := _parameters(fleet, robot):
        drone["firmware_params"] = parameters
    if robot.tracking in _TRACKING_NOTES:
        fleet.ask(_TRACKING_NOTES[robot.tracking], robot.name)
    return drone


def _airframe(fleet: Fleet, robot: Robot) -> str:
    kind = shorten(robot.kind)
    known = next((name for words, name in _AIRFRAMES if re.search(words, kind.lower())), None)
    airframe = known or "cf21plus"
    if robot.big_quad:
        note = f"unknown type `{kind}` is a big quad: write an airframe file to replace {airframe}"
    elif not robot.kind_is_defined:
        note = f"unknown type `{kind}`, which the file does not define: {airframe} is a guess"
    elif not known:
        note = f"unknown type `{kind}`: {airframe} is a guess; choose or write the right airframe"
    else:
        note = f"type `{kind}` became airframe {airframe}; check its propellers and mass"
    fleet.ask(note, robot.name)
    return airframe


def _start(fleet: Fleet, robot: Robot) -> list[float]:
    start = position(robot.position)
    if start is None:
        fleet.ask("no valid initial position, so its `start` is the origin", robot.name)
        return [0.0, 0.0, 0.0]
    if not -START_BELOW <= start[2] <= START_ABOVE:
        fleet.ask(f"its start was at z = {start[2]:g}, and was put on the floor", robot.name)
        start[2] = 0.0
    return start


def _parameters(fleet: Fleet, robot: Robot) -> dict[str, dict[str, float]]:
    given: dict[str, Any] = {}
    for layer in robot.parameters:
        for group, entries in mapping(layer).items():
            if isinstance(entries, dict):
                given |= {f"{group}.{name}": value for name, value in entries.items()}
            elif entries is not None:
                given[group] = entries  # ROS also takes `group.name: value`
    kept: dict[str, dict[str, float]] = {}
    for parameter, typed in given.items():
        group, _, name = parameter.partition(".")
        value = 1.0 if flag(typed) else number(typed)
        if value is None or not name:
            fleet.skip(f"parameter {shorten(parameter)}, which has no number", robot.name)
        elif why := objection(parameter, value):
            fleet.ask(
                f"a parameter that would break attitude flight was left out; {why}", robot.name
            )
        elif parameter == "kalman.resetEstimation":
            fleet.skip(f"parameter {parameter}, an action that cannot be read back", robot.name)
        else:
            kept.setdefault(group, {})[name] = int(value) if value.is_integer() else value
    return kept


def _arena(fleet: Fleet, drones: dict[str, dict[str, Any]]) -> dict[str, list[float]]:
    across = [[drone["start"][axis] for drone in drones.values()] for axis in (0, 1)]
    fleet.ask(
        f"the arena is a proposal, {ARENA_BORDER:g} m around the starts and {ARENA_HEIGHT:g} m "
        "high: set it to the space that is clear and tracked"
    )
    return {
        "min": [*(math.floor(10 * (min(v) - ARENA_BORDER)) / 10 for v in across), 0.0],
        "max": [*(math.ceil(10 * (max(v) + ARENA_BORDER)) / 10 for v in across), ARENA_HEIGHT],
    }


def _mocap(fleet: Fleet) -> dict[str, Any] | None:
    given = fleet.mocap
    system = _SYSTEMS.get(str(given.get("type")).lower())
    if not given:
        fleet.ask("no motion_capture.yaml or hover_swarm.launch lies beside it: add `mocap`")
    elif system is None:
        kind = shorten(str(given["type"]))
        fleet.ask(f"mocap type `{kind}` has no driver here: add `mocap`, with type vrpn or zmq")
    if system is None:
        return None
    mocap: dict[str, Any] = {"type": system}
    if given["hostname"]:
        mocap["hostname"] = str(given["hostname"])
    else:
        fleet.ask("set `mocap.hostname`")
    options = {k: v for k, v in given["options"].items() if isinstance(v, str | int) and v != ""}
    return mocap | ({"options": options} if options else {})
