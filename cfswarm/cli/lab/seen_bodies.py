"""The bodies that `cfswarm mocap` has seen, as a table and as the drones' starts."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from cfswarm.backends.tracking.client import MocapClient
from cfswarm.backends.tracking.survey import BodySurvey, Survey, listen, survey
from cfswarm.control.tracking.tuning import TRACKER_TUNING
from cfswarm.core.findings import Finding
from cfswarm.core.surfaces import is_standing
from cfswarm.core.text import printable
from cfswarm.mission.files.lab_edit import write_starts
from cfswarm.mission.planning.clearance import landing_levels
from cfswarm.mission.schema.mission import Mission

_STILL = 0.02  # m
_HELD = 0.02  # s
_MOST_LISTED = 20  # markers


def show_live(console: Console, client: MocapClient, mission: Mission) -> None:
    console.print("Ctrl-C ends this.")
    with suppress(KeyboardInterrupt), Live(console=console, auto_refresh=False) as live:
        while True:
            seen = survey(listen(client, 0.25), client.names, mission)
            live.update(tables(seen, mission, client.trouble), refresh=True)


def _drones_seen(seen: Survey, mission: Mission) -> dict[str, BodySurvey | None]:
    """Each drone that motion capture should see, as its rigid body or by its markers."""
    return {
        name: seen.bodies.get(body) if body else seen.matched.get(name)
        for name, body in zip(mission.names, mission.streamed_bodies, strict=False)
        if mission.drones[name].tracking != "onboard"
    }


def tables(seen: Survey, mission: Mission, trouble: str) -> RenderableType:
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


def _cloud(seen: Survey, mission: Mission) -> list[RenderableType]:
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


def unfit_starts(seen: Survey, mission: Mission) -> list[Finding]:
    """Preflight finds wrong axes and units by the starts, so those must not be written wrong."""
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
        if not (inside and is_standing(z - landing_levels(mission, np.array([x, y, z])).item())):
            cause = f"{body.position_m} is not on the arena's floor, or on a `landable` top"
            findings.append(Finding(name, cause, "check mocap.up, mocap.scale and the arena"))
        elif (body.wander_m or 0) > _STILL:
            findings.append(Finding(name, "it is moving", "put it down and try again"))
    return findings


def write(console: Console, lab: Path, seen: Survey, mission: Mission) -> list[str]:
    drones = _drones_seen(seen, mission)
    starts = {name: body.position_m for name, body in drones.items() if body and body.position_m}
    if starts:
        write_starts(lab, starts)
        console.print(printable(f"Wrote the start of {', '.join(starts)}."))
    return list(starts)
