"""`cfswarm check`: preflight without flying."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from typing import Annotated

import typer

from cfswarm.cli import common
from cfswarm.core.errors import Exit
from cfswarm.core.findings import Finding
from cfswarm.core.text import printable


def check(
    path: common.MissionPath,
    offline: Annotated[bool, typer.Option("--offline", help="Check the files alone.")] = False,
    sim: Annotated[bool, typer.Option("--sim", help="Check for a simulated flight.")] = False,
    overrides: common.Overrides = None,
    seed: common.Seed = 0,
    as_json: common.AsJson = False,
    drones: common.Drones = None,
) -> None:
    """Run preflight without flying: the files, motion capture, links and drones."""
    from cfswarm.backends.registry import make_backend
    from cfswarm.cli.flying import briefing
    from cfswarm.flight.preflight import offline_findings, run_preflight
    from cfswarm.mission.planning.tracked import missing_mocap

    console = common.Output(as_json)
    mission = common.load_some(path, overrides, drones, console)
    findings: Sequence[Finding]
    radio_rate = None
    if offline:
        findings = offline_findings(mission, real=not sim)
        if not sim and any(drone.uri for drone in mission.drones.values()):
            findings = [*findings, *missing_mocap(mission, warning=True)]
    else:
        if not sim:
            console.print("Connecting to the lab. No motor will turn.")
        with closing(make_backend("sim" if sim else "crazyflie", mission, seed)) as backend:
            preflight = run_preflight(mission, backend)
        findings, radio_rate = preflight.findings, preflight.connection.radio_rate
        briefing.print_roll_call(console, preflight.drones, mission)
        briefing.print_moved(console, preflight.moved)
    refused = any(not finding.warning for finding in findings)
    briefing.print_findings(console, findings)
    briefing.print_rate(console, mission, radio_rate)
    if not refused:
        passed = "The files pass; the lab was not checked" if offline else "Preflight passed"
        fleet = common.counted(len(mission.drones), "drone")
        console.print(f"{printable(mission.name)}, {fleet}. {passed}.", style="green")
    outcome = "refused" if refused else "passed"
    console.result({"outcome": outcome, "findings": [asdict(f) for f in findings]})
    if refused:
        raise typer.Exit(Exit.REFUSED)
