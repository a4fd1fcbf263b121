"""A flight at the terminal, from preflight to the summary and the exit status."""

import sys
from collections.abc import Callable
from contextlib import ExitStack, closing

import typer

from cfswarm.cli.common import Output, counted
from cfswarm.cli.dashboard.screen import Dashboard
from cfswarm.cli.flying import briefing
from cfswarm.cli.flying.summary import print_summary
from cfswarm.cli.view.process import Viewer
from cfswarm.core.ctrl_c import ctrl_c_deferred
from cfswarm.core.text import printable
from cfswarm.flight.first_run import NOTICE, uncompiled_stages
from cfswarm.flight.run import Flight, Options
from cfswarm.flight.summary import Summary
from cfswarm.flightlog.duties import DropOuts
from cfswarm.mission.schema.mission import Mission

_BROWSER_WAIT = 20  # s; a simulated flight can be over before a browser has started

Cockpit = Callable[[Flight, Output], Dashboard]  # called just before the flight starts


def _plain_cockpit(flight: Flight, console: Output) -> Dashboard:
    return Dashboard(flight.mission, console, flight.operator.submit)


def fly_and_report(
    mission: Mission,
    options: Options,
    yes: bool,
    view: bool,
    console: Output,
    cockpit: Cockpit = _plain_cockpit,
) -> None:
    if options.backend == "crazyflie":
        console.print("Connecting to the lab.")
    flight = Flight(mission, options)
    if flight.compiles_early:
        _mention_compiling(console)
    with console.guarded(), flight:
        briefing.print_moved(console, flight.preflight.moved)
        briefing.print_findings(console, flight.preflight.findings)
        briefing.print_rate(console, mission, flight.preflight.connection.radio_rate)
        drop_outs = DropOuts()
        if flight.preflight.refused:
            summary = flight.refusal()
        else:
            summary = _fly(flight, console, yes, view, cockpit, drop_outs)
        if summary.ticks:
            print_summary(console, flight.mission, summary, flight.backend.simulated, drop_outs)
        console.result(summary.as_dict())
    raise typer.Exit(summary.exit_status)


def _fly(
    flight: Flight, console: Output, yes: bool, view: bool, cockpit: Cockpit, drop_outs: DropOuts
) -> Summary:
    console.print("Preflight passed.")
    if not flight.compiles_early:
        _mention_compiling(console)
    flight.warm_up()
    if not flight.backend.simulated:
        briefing.print_roll_call(console, flight.preflight.drones, flight.mission)
        briefing.print_that_it_is_real(console, flight.mission)
    if not (yes or flight.backend.simulated or _confirmed(flight, console)):
        console.print("Not armed. No motor turned. To fly without being asked, give --yes.")
        return flight.refusal()
    if not flight.still_passes():
        briefing.print_findings(console, flight.preflight.findings)
        return flight.refusal()

    flight.prepare()
    with ExitStack() as stack:
        for notice in flight.operator.notices:
            console.say(notice)
        if view:
            viewer = stack.enter_context(closing(Viewer(flight.operator.flight_id)))
            console.print(f"3D view: {viewer.url}")
            if console.is_terminal and flight.backend.simulated:
                console.print(f"Starting when that page is open, or in {_BROWSER_WAIT} s.")
                viewer.wait_for_browser(_BROWSER_WAIT)
        with ctrl_c_deferred():
            dashboard = stack.enter_context(cockpit(flight, console))
        flight.loop.listeners.append(dashboard.show)
        flight.loop.listeners.append(lambda tick: drop_outs.take(tick.outputs.events))
        flight.loop.notice_listeners.append(dashboard.notice)
        return flight.run()


def _mention_compiling(console: Output) -> None:
    if uncompiled_stages():
        console.print(NOTICE)


def _confirmed(flight: Flight, console: Output) -> bool:
    drones, name = flight.mission.drones.values(), printable(flight.mission.name)
    spares = sum(drone.spare for drone in drones)
    fleet = counted(len(drones) - spares, "drone")
    fleet += f", with {counted(spares, 'spare')} that may take off at any time," * (spares > 0)
    console.print(f"Arm {fleet} and fly {name}? [y/N] ", end="")
    return sys.stdin is not None and sys.stdin.readline().strip().lower() in ("y", "yes")
