"""Turns a Crazyswarm fleet into a lab, and notes what needs a hand and what is left out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice, product
from pathlib import Path
from typing import Any

from cfswarm.control.safety.settings import SafetySettings
from cfswarm.core.errors import InputError
from cfswarm.core.surfaces import is_standing
from cfswarm.mission.files.consistency import MAX_NAME
from cfswarm.mission.files.document import shorten
from cfswarm.mission.importers.crazyswarm.airframe import airframe_of
from cfswarm.mission.importers.crazyswarm.fleet import FleetFile, Robot, flag, number, position
from cfswarm.mission.importers.crazyswarm.read import read_fleet
from cfswarm.mission.importers.crazyswarm.tracking import mocap_section, tracking_keys
from cfswarm.mission.schema.firmware_rules import objection
from cfswarm.mission.schema.mission import MAX_DRONES
from cfswarm.mission.schema.uri import normalise_uri, receiver

ARENA_BORDER = 1.0  # m around the starts
ARENA_HEIGHT = 2.0  # m
_START_SPACING = 0.5  # m, for starts that had to be moved apart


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
    if robots:
        _move_apart(fleet, drones)
    mocap = mocap_section(fleet, {drone.get("tracking", "body") for drone in drones.values()})
    lab = {"version": 1, "arena": _arena(fleet, drones), "mocap": mocap, "drones": drones}
    lab = {key: value for key, value in lab.items() if value is not None}
    return Conversion(lab, fleet.sources, _lines(fleet.to_do), _lines(fleet.left_out))


def _lines(notes: dict[str, list[str]]) -> list[str]:
    return [f"{', '.join(drones)}: {note}" if drones else note for note, drones in notes.items()]


def _drone(fleet: FleetFile, robot: Robot, owners: dict[str, str]) -> dict[str, Any]:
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
    drone |= {"airframe": airframe_of(fleet, robot), "start": _start(fleet, robot)}
    drone |= tracking_keys(fleet, robot)
    if parameters := _parameters(fleet, robot, drone.get("tracking", "body")):
        drone["firmware_params"] = parameters
    return drone


def _start(fleet: FleetFile, robot: Robot) -> list[float]:
    start = position(robot.position)
    if start is None:
        fleet.ask("no valid initial position, so its `start` is the origin", robot.name)
        return [0.0, 0.0, 0.0]
    if not is_standing(start[2]):
        fleet.ask(f"its start was at z = {start[2]:g}, and was put on the floor", robot.name)
        start[2] = 0.0
    return start


def _move_apart(fleet: FleetFile, drones: dict[str, dict[str, Any]]) -> None:
    """Fleets that never used their starts leave them all at the origin."""
    closest = SafetySettings().radii[0]
    starts = {name: drone["start"] for name, drone in drones.items()}
    for index, (name, start) in enumerate(starts.items()):
        earlier = islice(starts.items(), index)
        if shared := next((n for n, at in earlier if math.dist(at[:2], start[:2]) < closest), None):
            others = [at[:2] for other, at in starts.items() if other != name]
            start[:2] = next(
                spot
                for spot in _spots_around(start)
                if all(math.dist(spot, at) > 0.99 * _START_SPACING for at in others)
            )
            fleet.ask(
                f"the starts of {shared} and {name} were too close, so that of {name} is now "
                f"{start}: put it there, or run `cfswarm mocap LAB --write`"
            )


def _spots_around(start: list[float]) -> Iterator[list[float]]:
    """A grid, ring by ring."""
    for ring in count(1):
        steps = product(range(ring, -ring - 1, -1), repeat=2)
        for step in sorted((s for s in steps if ring in map(abs, s)), key=lambda s: math.hypot(*s)):
            yield [round(at + _START_SPACING * k, 6) for at, k in zip(start, step, strict=False)]


def _parameters(fleet: FleetFile, robot: Robot, tracking: str) -> dict[str, dict[str, float]]:
    kept: dict[str, dict[str, float]] = {}
    for parameter, typed in robot.parameters.items():
        group, _, name = parameter.partition(".")
        value = 1.0 if flag(typed) else number(typed)
        if value is None or not name:
            fleet.skip(f"parameter {shorten(parameter)}, which has no number", robot.name)
        elif why := objection(parameter, value, tracking):
            note = f"a parameter that would break attitude flight was left out: {why}"
            fleet.ask(f"{note}; check that you can do without it", robot.name)
        elif parameter == "kalman.resetEstimation":
            fleet.skip(f"parameter {parameter}, an action that cannot be read back", robot.name)
        else:
            kept.setdefault(group, {})[name] = int(value) if value.is_integer() else value
    return kept


def _arena(fleet: FleetFile, drones: dict[str, dict[str, Any]]) -> dict[str, list[float]]:
    across = [[drone["start"][axis] for drone in drones.values()] for axis in (0, 1)]
    fleet.ask(
        f"the arena is a proposal, {ARENA_BORDER:g} m around the starts and {ARENA_HEIGHT:g} m "
        "high: set it to the space that is clear and tracked"
    )
    return {
        "min": [*(math.floor(10 * (min(v) - ARENA_BORDER)) / 10 for v in across), 0.0],
        "max": [*(math.ceil(10 * (max(v) + ARENA_BORDER)) / 10 for v in across), ARENA_HEIGHT],
    }
