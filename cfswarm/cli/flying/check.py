"""`cfswarm check`: preflight without flying."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from cfswarm.cli import common
from cfswarm.cli.flying.roll_call import print_roll_call
from cfswarm.core.errors import Exit
from cfswarm.core.text import printable

if TYPE_CHECKING:
    from cfswarm.core.findings import Finding
    from cfswarm.mission.schema.mission import Mission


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
    from cfswarm.flight.preflight import offline_findings, run_preflight
    from cfswarm.mission.planning.tracked import missing_mocap

    console = common.console(as_json)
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
        print_roll_call(console, preflight.drones)
        print_moved(console, list(preflight.moved))
    refused = any(not finding.warning for finding in findings)
    print_findings(console, findings)
    print_rate(console, mission, radio_rate)
    if not refused:
        passed = "The files pass; the lab was not checked" if offline else "Preflight passed"
        count = len(mission.drones)
        counted = f"{count} drone{'s' * (count != 1)}"
        console.print(f"{printable(mission.name)}, {counted}. {passed}.", style="green")
    if as_json:
        outcome = "refused" if refused else "passed"
        common.print_json({"outcome": outcome, "findings": [asdict(f) for f in findings]})
    if refused:
        raise typer.Exit(Exit.REFUSED)


def print_moved(console: Console, names: list[str]) -> None:
    if names:
        text = f"Starting from where the last flight landed: {', '.join(names)}."
        console.print(printable(text), soft_wrap=True)


def print_rate(console: Console, mission: "Mission", radio_rate: float | None) -> None:
    if radio_rate is None:
        return
    control = mission.at_radio_rate(radio_rate).control
    carried = f"The radios carry {radio_rate:.0f} setpoints a second to each drone"
    how = "control.rate is" if control.rate_is_given else "with no control.rate given, the rate is"
    console.print(f"{carried}; {how} {control.rate:g} Hz.", soft_wrap=True)


def print_findings(console: Console, findings: Sequence["Finding"]) -> None:
    """A table of drone, cause and mend, then the verdict if it is a refusal."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, leading=1, show_edge=False, pad_edge=False)
    for title in ("Drone", "Cause", "Mend"):
        table.add_column(title, overflow="fold")
    for finding in sorted(findings, key=lambda finding: finding.warning):
        drone = printable(finding.drone or "(lab)")
        cause = ("Warning: " if finding.warning else "") + printable(finding.cause)
        mend = printable(finding.mend)
        if console.is_terminal:
            colour = "yellow" if finding.warning else "red"
            table.add_row(Text(drone, colour), Text(cause), Text(mend))
        else:  # whole lines, which can be searched and pasted
            console.print(Text(f"{drone} | {cause} | Mend: {mend}"), soft_wrap=True)
    if table.rows:
        console.print(table)
    if count := sum(not finding.warning for finding in findings):
        verdict = f"Preflight refused: {count} problem{'s' * (count != 1)}. No motor turned."
        console.print(verdict, style="bold red")
