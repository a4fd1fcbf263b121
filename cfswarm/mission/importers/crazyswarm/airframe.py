"""Which airframe a robot's type is. A larger vehicle never passes for a Crazyflie."""

import re
from pathlib import Path
from typing import Any

from cfswarm.mission.files.document import shorten
from cfswarm.mission.files.load import load_airframe
from cfswarm.mission.importers.crazyswarm.fleet import FleetFile, Robot

_BY_NAME = (  # the words in a type's name; the first match wins
    (r"brushless|(cf|cf21|\b|_)bl(\b|_)", "cf21brushless"),
    (r"upgrade|thrust", "cf21upgrade"),
    (r"plus|\+", "cf21plus"),
    (r"^(cf_?2|default|crazyflie)", "cf21"),
)
_GUESS = "cf21plus"
_OTHER_VEHICLES = r"bolt|flapper|big_?quad"
_LARGER_SAMPLES = r"^(medium|large|big)"  # Crazyswarm's own types, where a fleet defines none
_ONE_CELL = 4.4  # V
_HEAVIEST_CRAZYFLIE = 0.07  # kg


def airframe_of(fleet: FleetFile, robot: Robot) -> str | dict[str, Any]:
    kind = shorten(robot.kind)
    if sign := _sign_of_size(robot):
        fleet.ask(
            f"unknown type `{kind}` is no Crazyflie ({sign}): its `airframe` is a placeholder, "
            "and flights are refused until you write its own, with its `devices`",
            robot.name,
        )
        return _placeholder(robot)
    if robot.battery_low or robot.battery_critical:
        fleet.skip("the battery voltages: an airframe has its own limits, for a pack under load")
    known = next((name for words, name in _BY_NAME if re.search(words, kind.lower())), None)
    if not robot.kind_is_defined:
        note = (
            f"unknown type `{kind}`, which the file does not define: {known or _GUESS} is a guess"
        )
    elif not known:
        note = f"unknown type `{kind}`: {_GUESS} is a guess; choose or write the right airframe"
    else:
        note = f"type `{kind}` became airframe {known}; check its propellers and mass"
    fleet.ask(note, robot.name)
    return known or _GUESS


def _sign_of_size(robot: Robot) -> str | None:
    voltage = max(robot.battery_low or 0.0, robot.battery_critical or 0.0)
    name = robot.kind.lower()
    if robot.big_quad:
        return "it is marked as a big quad"
    if voltage > _ONE_CELL:
        return f"its battery is low at {voltage:g} V"
    if (mass := _mass(robot)) and mass > _HEAVIEST_CRAZYFLIE:
        return f"its controller is set for {mass:g} kg"
    if re.search(_OTHER_VEHICLES, name) or (
        robot.big_quad is None and re.search(_LARGER_SAMPLES, name)
    ):
        return "by its name"
    return None


def _mass(robot: Robot) -> float | None:
    """Crazyswarm's position controllers are told the vehicle's mass, kg."""
    masses = [robot.parameter(f"{controller}.mass") for controller in ("ctrlMel", "ctrlLee")]
    return max((mass for mass in masses if mass and 0 < mass < 1000), default=None)


def _placeholder(robot: Robot) -> dict[str, Any]:
    """What the fleet says of the vehicle, with a Crazyflie's figures for the rest."""
    # With no base, a `firmware_params/` near the working directory could stand in for ours.
    crazyflie = load_airframe(_GUESS, Path(__file__).parent)
    needed = {name for name, field in type(crazyflie).model_fields.items() if field.is_required()}
    airframe = crazyflie.model_dump(mode="json", include=needed)
    airframe |= {"name": shorten(robot.kind) or "unnamed", "thrust": airframe["thrust"][-1:]}
    known = {
        "mass": _mass(robot),
        "battery_low": robot.battery_low,
        "battery_critical": robot.battery_critical,
    }
    return {"placeholder": True} | airframe | {k: v for k, v in known.items() if v and v > 0}
