"""`cfswarm teleop`."""

from contextlib import ExitStack, closing
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from cfswarm.cli import common
from cfswarm.cli.flying.fly import LogFile, Sim, Yes, fly_and_report
from cfswarm.core.errors import InputError

if TYPE_CHECKING:
    from cfswarm.cli.dashboard.screen import Dashboard
    from cfswarm.cli.teleop.gamepad import Gamepad
    from cfswarm.flight.run import Flight
    from cfswarm.mission.schema.mission import Mission
    from cfswarm.mission.schema.steps import Step

_KEYS = "arrows move  u,d up, down  , . turn  space halt  Tab or 1-9 drone  a all"
_STICKS = "right stick moves, left climbs, turns  LB RB drone  Y all  Back land  B STOP"


def teleop(
    path: Annotated[Path, typer.Argument(metavar="LAB", help="A lab or mission file.")],
    sim: Sim = False,
    drone: Annotated[
        str | None, typer.Option(metavar="NAME", help="Steer this one. Default: the first.")
    ] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Steer the whole swarm.")] = False,
    height: Annotated[float, typer.Option(help="To take off to, m.")] = 1.0,
    speed: Annotated[
        float | None, typer.Option(help="At full stick, m/s. Default: control.max_speed.")
    ] = None,
    view: Annotated[
        bool | None, typer.Option(help="Show the flight in a browser. Default: with --sim.")
    ] = None,
    yes: Yes = False,
    seed: common.Seed = 0,
    log: LogFile = None,
    overrides: common.Overrides = None,
    as_json: common.AsJson = False,
) -> None:
    """Take off, then steer one drone or the whole swarm with a gamepad or the keyboard."""
    from cfswarm.cli.teleop.gamepad import Gamepad, is_installed
    from cfswarm.cli.view.player import require_viser
    from cfswarm.flight.run import Options
    from cfswarm.mission.files.document import suggest
    from cfswarm.mission.files.load import load_mission

    console = common.console(as_json)
    mission = load_mission(path, overrides or ()).model_copy(update={"steps": ()})
    if drone is not None and everyone:
        raise InputError("give --drone or --all, not both")
    if drone is not None and drone not in mission.drones:
        raise InputError(f"--drone: there is no drone {drone!r}; {suggest(drone, mission.drones)}")
    if speed is not None and not 0 < speed <= 2:
        raise InputError("--speed: give more than 0 and at most 2 m/s")
    first = None if everyone else mission.names.index(drone or mission.names[0])
    takeoff = _takeoff(mission, height)
    if view:
        require_viser()
    elif view is None and sim and not (view := find_spec("viser") is not None):
        console.print("For the 3D view, install cfswarm[view].")

    with ExitStack() as stack:
        gamepad = stack.enter_context(closing(Gamepad())) if is_installed() else None
        _require_a_device(gamepad, console)
        options = Options("sim" if sim else "crazyflie", seed, log or True, paced=True)
        cockpit = partial(_cockpit, gamepad, takeoff, speed or mission.control.max_speed, first)
        fly_and_report(mission, options, yes, bool(view), as_json, cockpit)


def _takeoff(mission: "Mission", height: float) -> "Step":
    from cfswarm.autopilot.settings import starts_of
    from cfswarm.mission.files.load import parse_step
    from cfswarm.mission.planning.feasibility import check_step

    step = parse_step(mission, {"takeoff": height})
    for finding in check_step(mission, step, starts_of(mission)):
        if not finding.warning:
            raise InputError(f"{finding.drone}: {finding.cause}; see --height")
    return step


def _require_a_device(gamepad: "Gamepad | None", console: Console) -> None:
    from cfswarm.cli.dashboard.keys import has_keyboard

    if gamepad is not None and gamepad.name is not None:
        return
    mend = "plug one in" if gamepad else "install cfswarm[gamepad] to use one"
    if not (has_keyboard() and console.file.isatty()):
        raise InputError(f"there is no terminal to take keys from, and no gamepad; {mend}")
    console.print(f"No gamepad: steer with the keys, or {mend}.")


def _cockpit(
    gamepad: "Gamepad | None",
    takeoff: "Step",
    speed: float,
    first: int | None,
    flight: "Flight",
    console: Console,
) -> "Dashboard":
    """Connects the devices to the flight, and orders the take-off."""
    from cfswarm.cli.dashboard.lines import one_line
    from cfswarm.cli.dashboard.screen import Dashboard
    from cfswarm.cli.teleop.keyboard import SteeringKeys
    from cfswarm.cli.teleop.pilot import Pilot
    from cfswarm.core.events import Command
    from cfswarm.mission.schema.steps import step_to_json

    def caption() -> list[str]:
        pad = gamepad and gamepad.name
        status = pilot.status + (f" with {pad}" if pad else "")
        return [one_line(status), *([_STICKS] if pad else []), _KEYS]

    submit = flight.operator.submit
    pilot = Pilot(flight.mission, submit, speed, first)
    keys = SteeringKeys(pilot, submit)
    pilot.devices.append(keys)
    dashboard = Dashboard(flight.mission, console, submit, keys=keys, caption=caption)
    submit(Command("step", "teleop", step_to_json(takeoff)))
    if gamepad is not None:
        gamepad.attach(pilot, dashboard.notice)
    flight.loop.listeners.append(pilot.steer)
    return dashboard
