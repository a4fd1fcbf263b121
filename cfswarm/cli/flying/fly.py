"""`cfswarm fly`."""

import atexit
import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from cfswarm.cli import common
from cfswarm.cli.flying.check import print_findings, print_moved, print_rate
from cfswarm.cli.flying.roll_call import print_roll_call, print_that_it_is_real
from cfswarm.core.errors import InputError
from cfswarm.core.text import printable

if TYPE_CHECKING:
    from cfswarm.cli.dashboard.screen import Dashboard
    from cfswarm.flight.run import Flight, Options
    from cfswarm.flight.summary import Summary
    from cfswarm.mission.schema.mission import Mission

_BROWSER_WAIT = 20  # s; a simulated flight can be over before a browser has started

Sim = Annotated[bool, typer.Option("--sim", help="Fly in the simulator.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Arm without asking.")]
LogFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Default: a new file in ./logs.")
]
Cockpit = Callable[["Flight", Console], "Dashboard"]  # called just before the flight starts


@contextmanager
def _no_idle_collection() -> Iterator[None]:
    """Collecting among the imports, and again at exit, costs a second. The loop turns it on."""
    gc.disable()
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.enable()


@_no_idle_collection()
def fly(
    path: common.MissionPath,
    sim: Sim = False,
    yes: Yes = False,
    seed: common.Seed = 0,
    log: LogFile = None,
    overrides: common.Overrides = None,
    as_json: common.AsJson = False,
    view: Annotated[bool, typer.Option("--view", help="Show the flight in a browser.")] = False,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Run a simulation at real time.")
    ] = False,
    backend: Annotated[
        str | None, typer.Option(metavar="NAME", help="Fly an installed third-party backend.")
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Also take commands from allowed keys here."),
    ] = None,
    inject_faults: Annotated[
        bool,
        typer.Option(
            "--inject-faults", "--rehearse", help="Inject the station's faults against `emulate`."
        ),
    ] = False,
    drones: common.Drones = None,
) -> None:
    """Fly a mission on real drones, or with --sim in the simulator."""
    mission = common.load_some(path, overrides, drones, common.console(as_json))
    if not mission.steps:
        raise InputError(f"{path}: there are no `steps` to fly")
    if sim and backend not in (None, "sim"):
        raise InputError("--sim and --backend name two backends; give one of them")
    if inject_faults and mission.radio_uris and not mission.radio.emulator_port:
        raise InputError(
            "--inject-faults (--rehearse) is for `cfswarm emulate`, "
            "but this mission has radio links"
        )
    if view:
        from cfswarm.cli.view.player import require_viser

        require_viser()

    from cfswarm.flight.run import Options

    name = backend or ("sim" if sim else "crazyflie")
    options = Options(
        name, seed, log or True, listen=listen, paced=realtime or view, inject_faults=inject_faults
    )
    fly_and_report(mission, options, yes, view, as_json, _plain_cockpit)


def _plain_cockpit(flight: "Flight", console: Console) -> "Dashboard":
    from cfswarm.cli.dashboard.screen import Dashboard

    return Dashboard(flight.mission, console, flight.operator.submit)


def fly_and_report(
    mission: "Mission", options: "Options", yes: bool, view: bool, as_json: bool, cockpit: Cockpit
) -> None:
    """From preflight to the summary and the exit status."""
    from cfswarm.cli.flying.summary import print_summary
    from cfswarm.flight.run import Flight

    console = common.console(as_json)
    if options.backend == "crazyflie":
        console.print("Connecting to the lab.")
    flight = Flight(mission, options)
    if flight.compiles_early:
        _mention_compiling(console)
    with flight:
        print_moved(console, list(flight.preflight.moved))
        print_findings(console, flight.preflight.findings)
        print_rate(console, mission, flight.preflight.connection.radio_rate)
        refused = flight.preflight.refused
        summary = flight.refusal() if refused else _fly(flight, console, yes, view, cockpit)
        if summary.ticks:
            print_summary(console, flight.mission, summary, flight.backend.simulated)
        if as_json:
            common.print_json(summary.as_dict())
    raise typer.Exit(summary.exit_status)


def _fly(flight: "Flight", console: Console, yes: bool, view: bool, cockpit: Cockpit) -> "Summary":
    from cfswarm.cli.view.process import Viewer
    from cfswarm.core.ctrl_c import ctrl_c_deferred

    console.print("Preflight passed.")
    if not flight.compiles_early:
        _mention_compiling(console)
    flight.warm_up()
    if not flight.backend.simulated:
        print_roll_call(console, flight.preflight.drones)
        print_that_it_is_real(console, flight.mission)
    if not (yes or flight.backend.simulated or _confirmed(flight, console)):
        console.print("Not armed. No motor turned. To fly without being asked, give --yes.")
        return flight.refusal()
    if not flight.still_passes():
        print_findings(console, flight.preflight.findings)
        return flight.refusal()

    flight.prepare()
    with ExitStack() as stack:
        for notice in flight.operator.notices:
            console.print(printable(notice), soft_wrap=True)
        if view:
            viewer = stack.enter_context(closing(Viewer(flight.operator.flight_id)))
            console.print(f"3D view: {viewer.url}")
            if console.is_terminal and flight.backend.simulated:
                console.print(f"Starting when that page is open, or in {_BROWSER_WAIT} s.")
                viewer.wait_for_browser(_BROWSER_WAIT)
        with ctrl_c_deferred():
            dashboard = stack.enter_context(cockpit(flight, console))
        flight.loop.listeners.append(dashboard.show)
        flight.loop.notice_listeners.append(dashboard.notice)
        return flight.run()


def _mention_compiling(console: Console) -> None:
    from cfswarm.flight.first_run import NOTICE, uncompiled_stages

    if uncompiled_stages():
        console.print(NOTICE)


def _confirmed(flight: "Flight", console: Console) -> bool:
    count, name = len(flight.mission.drones), printable(flight.mission.name)
    console.print(f"Arm {count} drone{'s' * (count != 1)} and fly {name}? [y/N] ", end="")
    return sys.stdin is not None and sys.stdin.readline().strip().lower() in ("y", "yes")
