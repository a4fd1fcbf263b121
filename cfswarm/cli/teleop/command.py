"""`cfswarm teleop`."""

from contextlib import ExitStack, closing
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from cfswarm.cli import common
from cfswarm.cli.flying.fly import LogFile, Sim, Yes
from cfswarm.core.errors import InputError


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
    from cfswarm.cli.flying.session import fly_and_report
    from cfswarm.cli.teleop.cockpit import connect, require_a_device, takeoff_step
    from cfswarm.cli.teleop.gamepad import Gamepad
    from cfswarm.cli.view.player import require_viser
    from cfswarm.flight.run import Options
    from cfswarm.mission.files.document import no_drone
    from cfswarm.mission.files.load import load_mission

    console = common.Output(as_json)
    mission = load_mission(path, overrides or ()).model_copy(update={"steps": ()})
    if drone is not None and everyone:
        raise InputError("give --drone or --all, not both")
    if drone is not None and drone not in mission.drones:
        raise InputError(f"--drone: {no_drone(drone, mission.drones)}")
    if speed is not None and not 0 < speed <= 2:
        raise InputError("--speed: give more than 0 and at most 2 m/s")
    if drone is not None and mission.drones[drone].spare:
        raise InputError(f"--drone: {drone} is a spare, which flies only in another drone's place")
    drone = drone or next(name for name, each in mission.drones.items() if not each.spare)
    first = None if everyone else mission.names.index(drone)
    takeoff = takeoff_step(mission, height)
    if view:
        require_viser()
    elif view is None and sim and not (view := find_spec("viser") is not None):
        console.print("For the 3D view, install cfswarm[view].")

    with ExitStack() as stack:
        gamepad = stack.enter_context(closing(Gamepad())) if find_spec("pygame") else None
        require_a_device(gamepad, console)
        options = Options("sim" if sim else "crazyflie", seed, log or True, paced=True)
        cockpit = partial(connect, gamepad, takeoff, speed or mission.control.max_speed, first)
        fly_and_report(mission, options, yes, bool(view), console, cockpit)
