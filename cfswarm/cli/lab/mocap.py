"""`cfswarm mocap`: what motion capture sees, and the drones' positions into the lab file."""

from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from cfswarm.cli import common
from cfswarm.cli.lab.fleet import LabPath
from cfswarm.core.errors import Exit, InputError
from cfswarm.core.findings import Finding
from cfswarm.core.text import printable

if TYPE_CHECKING:
    from cfswarm.backends.tracking.client import MocapClient
    from cfswarm.backends.tracking.survey import BodySurvey, Survey
    from cfswarm.mission.schema.mission import Mission

_STILL = 0.02  # m
_HELD = 0.02  # s
_MOST_LISTED = 20  # markers


def mocap(
    lab: LabPath,
    write: Annotated[
        bool, typer.Option("--write", help="Make each drone's present position its `start`.")
    ] = False,
    overrides: common.Overrides = None,
    as_json: common.AsJson = False,
) -> None:
    """List the rigid bodies and markers that motion capture sees, and the frame rate."""
    from cfswarm.backends.tracking.client import MocapClient
    from cfswarm.backends.tracking.survey import Survey
    from cfswarm.mission.files.load import load_mission

    console = common.console(as_json)
    mission = load_mission(lab, overrides or ())
    if mission.mocap is None:
        raise InputError(f"{lab}: there is no mocap section")
    seen, findings, written = Survey(), [], []
    if mission.tracks_markers:
        from cfswarm.control.tracking.tracker import compile_tracker

        compile_tracker()
    with closing(MocapClient(mission.mocap, None, mission.tracks_markers)) as client:
        if failure := client.wait_for_stream():
            findings.append(failure)
        elif console.is_terminal and not (write or as_json):
            _show_live(console, client, mission)
        else:
            seen = _survey(client, mission, 1.0)
            console.print(_tables(seen, mission, client.trouble))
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

    console.print("Ctrl-C ends this.")
    with suppress(KeyboardInterrupt), Live(console=console, auto_refresh=False) as live:
        while True:
            seen = _survey(client, mission, 0.25)
            live.update(_tables(seen, mission, client.trouble), refresh=True)


def _survey(client: "MocapClient", mission: "Mission", seconds: float) -> "Survey":
    from cfswarm.backends.tracking.survey import listen, survey

    frames = listen(client, seconds)
    return survey(frames, client.names, mission)


def _drones_seen(seen: "Survey", mission: "Mission") -> dict[str, "BodySurvey | None"]:
    """Each drone that motion capture should see, as its rigid body or by its markers."""
    return {
        name: seen.bodies.get(body) if body else seen.matched.get(name)
        for (name, drone), body in zip(
            mission.drones.items(), mission.streamed_bodies, strict=False
        )
        if drone.tracking != "onboard"
    }


def _tables(seen: "Survey", mission: "Mission", trouble: str) -> RenderableType:
    title = f"{seen.rate_hz:g} frames/s"
    if (seen.longest_hold_s or 0) > _HELD:
        title += f", held back for up to {1000 * (seen.longest_hold_s or 0):.0f} ms"
    table = Table(box=None, title=title, title_justify="left")
    for title in ("Body", "Drone"):
        table.add_column(title, overflow="fold")
    for title in ("x m", "y m", "z m", "roll°", "pitch°", "yaw°", "tracked"):
        table.add_column(title, justify="right", overflow="fold")
    drones = dict(zip(mission.streamed_bodies, mission.names, strict=False))
    names = dict.fromkeys([*filter(None, mission.streamed_bodies), *seen.bodies])
    rows = [(name, drones.get(name, ""), seen.bodies.get(name)) for name in names]
    rows += [("(markers)", drone, found) for drone, found in seen.matched.items()]
    for name, drone, body in rows:
        table.add_row(
            Text(printable(name)),
            Text(printable(drone)),
            *_cells(body.position_m if body else None, 3),
            *_cells(body.roll_pitch_yaw_deg if body else None, 1),
            f"{body.tracked if body else 0:.0%}",
        )
    notes = [Text(printable(trouble), style="red")] if trouble else []
    return Group(table, *_cloud(seen, mission), *notes)


def _cloud(seen: "Survey", mission: "Mission") -> list[RenderableType]:
    if not mission.tracks_markers:
        return [f"{len(seen.markers)} markers"] if seen.markers else []
    others = [marker.position_m for marker in seen.markers if marker.drone is None]
    lines = [f"{len(seen.markers)} markers, of which {len(others)} matched no drone"]
    lines += ["  " + " ".join(f"{metres:7.3f}" for metres in at) for at in others[:_MOST_LISTED]]
    if len(others) > _MOST_LISTED:
        lines.append("  --json lists them all")
    return ["\n".join(lines)]


def _cells(numbers: list[float] | None, digits: int) -> list[str]:
    return [f"{number:.{digits}f}" for number in numbers] if numbers else ["-"] * 3


def _unfit_starts(seen: "Survey", mission: "Mission") -> list[Finding]:
    """Preflight finds wrong axes and units by the starts, so those must not be written wrong."""
    from cfswarm.control.tracking.tuning import TRACKER_TUNING
    from cfswarm.mission.planning.feasibility import START_ABOVE, START_BELOW

    findings, reach = [], TRACKER_TUNING.start.reach
    for name, body in _drones_seen(seen, mission).items():
        if body is None or body.position_m is None:
            drone = mission.drones[name]
            cause = f"the body {drone.body or name} is not tracked"
            if drone.tracking == "markers":
                cause = f"no markers like its own stand out within {reach:g} m of its start"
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

    drones = _drones_seen(seen, mission)
    starts = {name: body.position_m for name, body in drones.items() if body and body.position_m}
    if starts:
        write_starts(lab, starts)
        console.print(printable(f"Wrote the start of {', '.join(starts)}."))
    return list(starts)
