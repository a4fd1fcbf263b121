"""The parts of a `teleop` flight: its take-off, its devices and its dashboard."""

from rich.console import Console

from cfswarm.autopilot.settings import starts_of
from cfswarm.cli.dashboard.keys import has_keyboard
from cfswarm.cli.dashboard.lines import one_line
from cfswarm.cli.dashboard.screen import Dashboard
from cfswarm.cli.teleop.gamepad import Gamepad
from cfswarm.cli.teleop.keyboard import SteeringKeys
from cfswarm.cli.teleop.pilot import Pilot
from cfswarm.core.errors import InputError
from cfswarm.core.events import FlightCommand
from cfswarm.flight.run import Flight
from cfswarm.mission.files.load import parse_step
from cfswarm.mission.planning.feasibility import check_step
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import Step, step_to_json

_KEYS = "arrows move  u,d up, down  , . turn  space halt  Tab or 1-9 drone  a all"
_STICKS = "right stick moves, left climbs, turns  LB RB drone  Y all  Back land  B STOP"


def takeoff_step(mission: Mission, height: float) -> Step:
    step = parse_step(mission, {"takeoff": height})
    for finding in check_step(mission, step, starts_of(mission)):
        if not finding.warning:
            raise InputError(f"{finding.drone}: {finding.cause}; see --height")
    return step


def require_a_device(gamepad: Gamepad | None, console: Console) -> None:
    if gamepad is not None and gamepad.name is not None:
        return
    mend = "plug one in" if gamepad else "install cfswarm[gamepad] to use one"
    if not (has_keyboard() and console.file.isatty()):
        raise InputError(f"there is no terminal to take keys from, and no gamepad; {mend}")
    console.print(f"No gamepad: steer with the keys, or {mend}.")


def connect(
    gamepad: Gamepad | None,
    takeoff: Step,
    speed: float,
    first: int | None,
    flight: Flight,
    console: Console,
) -> Dashboard:
    """Connects the devices to the flight, and orders the take-off."""

    def caption() -> list[str]:
        pad = gamepad and gamepad.name
        status = pilot.status + (f" with {pad}" if pad else "")
        return [one_line(status), *([_STICKS] if pad else []), _KEYS]

    submit = flight.operator.submit
    pilot = Pilot(flight.mission, submit, speed, first)
    keys = SteeringKeys(pilot, submit)
    pilot.devices.append(keys)
    dashboard = Dashboard(flight.mission, console, submit, keys=keys, caption=caption)
    submit(FlightCommand("step", "teleop", step_to_json(takeoff)))
    if gamepad is not None:
        gamepad.attach(pilot, dashboard.notice)
    flight.loop.listeners.append(pilot.steer)
    return dashboard
