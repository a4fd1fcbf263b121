"""`cfswarm mocap`: what motion capture sees, and the drones' positions into the lab file."""

from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console, RenderableType

from cfswarm.cli import common
from cfswarm.cli.lab.fleet import LabPath
from cfswarm.core.errors import Exit, InputError
from cfswarm.core.findings import Finding
from cfswarm.core.text import printable

if TYPE_CHECKING:
    from cfswarm.backends.tracking.client import MocapClient
    from cfswarm.backends.tracking.survey import Survey
    from cfswarm.mission.schema.mission import Mission

_STILL = 0.02  # m


def mocap(
    lab: LabPath,
    write: Annotated[
        bool, typer.Option("--write", help="Make each drone's present position its `start`.")
    ] = False,
    overrides: common.Overrides = None,
    as_json: common.AsJson = False,
) -> None:
    """List the rigid bodies that motion capture sees, their poses and the frame rate."""
    from cfswarm.backends.tracking.client import MocapClient
    from cfswarm.backends.tracking.survey import Survey, survey
    from cfswarm.mission.files.load import load_mission

    console = common.console(as_json)
    mission = load_mission(lab, overrides or ())
    if mission.mocap is None:
        raise InputError(f"{lab}: there is no mocap section")
    seen, findings, written = Survey(0.0, {}), [], []
    with closing(MocapClient(mission.mocap, None)) as client:
        if failure := client.wait_for_stream():
            findings.append(failure)
        elif console.is_terminal and not (write or as_json):
            _show_live(console, client, mission)
        else:
            seen = survey(client, 1.0)
            console.print(_table(seen, mission))
    if write and not findings:
        findings = _unfit_starts(seen, mission)
        if all(finding.warning for finding in findings):
            written = _write(console, lab, seen, mission)
    for finding in findings:
        line = f"{finding.drone or 'error'}: {finding.cause}; {finding.mend}"
        console.print(printable(line), style="yellow" if finding.warning else "red", soft_wrap=True)
    if write and not written:
        console.print("Nothing was written.")
    if as_json:
        problems = [asdict(finding) for finding in findings]
        common.print_json({**asdict(seen), "written": written, "findings": problems})
    if any(not finding.warning for finding in findings) or (write and not written):
        raise typer.Exit(Exit.REFUSED)


def _show_live(console: Console, client: "MocapClient", mission: "Mission") -> None:
    from rich.live import Live

    from cfswarm.backends.tracking.survey import survey

    console.print("Ctrl-C ends this.")
    with suppress(KeyboardInterrupt), Live(console=console, auto_refresh=False) as live:
        while True:
            live.update(_table(survey(client, 0.25), mission), refresh=True)


def _table(seen: "Survey", mission: "Mission") -> RenderableType:
    from rich.table import Table
    from rich.text import Text

    from cfswarm.backends.tracking.survey import BodySurvey

    drones = dict(zip(mission.bodies, mission.names, strict=False))
    table = Table(box=None, title=f"{seen.rate_hz:g} frames/s", title_justify="left")
    for title in ("Body", "Drone"):
        table.add_column(title, overflow="fold")
    for title in ("x m", "y m", "z m", "roll°", "pitch°", "yaw°", "tracked"):
        table.add_column(title, justify="right", overflow="fold")
    for name in dict.fromkeys([*mission.bodies, *seen.bodies]):
        body = seen.bodies.get(name, BodySurvey(0.0))
        table.add_row(
            Text(printable(name)),
            Text(printable(drones.get(name, ""))),
            *([f"{metres:.3f}" for metres in body.position_m or ()] or "---"),
            *([f"{degrees:.1f}" for degrees in body.roll_pitch_yaw_deg or ()] or "---"),
            f"{body.tracked:.0%}",
        )
    return table


def _unfit_starts(seen: "Survey", mission: "Mission") -> list[Finding]:
    """Preflight finds wrong axes and units by the starts, so those must not be written wrong."""
    from cfswarm.mission.planning.feasibility import START_ABOVE, START_BELOW

    findings = []
    for name, body_name in zip(mission.names, mission.bodies, strict=False):
        body = seen.bodies.get(body_name)
        if body is None or body.position_m is None:
            cause = f"the body {body_name} is not tracked"
            findings.append(Finding(name, cause, "its start stays as it is", warning=True))
            continue
        (x, y, z), low, high = body.position_m, mission.arena.min, mission.arena.max
        inside = low[0] <= x <= high[0] and low[1] <= y <= high[1]
        if not (inside and -START_BELOW <= z - low[2] <= START_ABOVE):
            cause = f"{body.position_m} is not on the arena's floor"
            findings.append(Finding(name, cause, "check mocap.up, mocap.scale and the arena"))
        elif (body.wander_m or 0) > _STILL:
            findings.append(Finding(name, "it is moving", "put it down and try again"))
    return findings


def _write(console: Console, lab: Path, seen: "Survey", mission: "Mission") -> list[str]:
    from cfswarm.mission.files.lab_edit import write_starts

    starts = {}
    for name, body_name in zip(mission.names, mission.bodies, strict=False):
        if (body := seen.bodies.get(body_name)) and body.position_m:
            starts[name] = body.position_m
    if starts:
        write_starts(lab, starts)
        console.print(printable(f"Wrote the start of {', '.join(starts)}."))
    return list(starts)
