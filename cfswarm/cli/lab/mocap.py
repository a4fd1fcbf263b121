"""`cfswarm mocap`: what motion capture sees, and the drones' positions into the lab file."""

from contextlib import closing
from dataclasses import asdict
from typing import Annotated

import typer

from cfswarm.cli import common
from cfswarm.cli.lab.fleet import LabPath
from cfswarm.core.errors import Exit, InputError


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
    from cfswarm.backends.tracking.survey import Survey, listen, survey
    from cfswarm.cli.lab import seen_bodies
    from cfswarm.mission.files.load import load_mission

    console = common.Output(as_json)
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
            seen_bodies.show_live(console, client, mission)
        else:
            seen = survey(listen(client, 1.0), client.names, mission)
            console.print(seen_bodies.tables(seen, mission, client.trouble))
    if write and not findings:
        findings = seen_bodies.unfit_starts(seen, mission)
        if all(finding.warning for finding in findings):
            written = seen_bodies.write(console, lab, seen, mission)
    for finding in findings:
        line = f"{finding.drone or 'error'}: {finding.cause}; {finding.mend}"
        console.say(line, "yellow" if finding.warning else "red")
    if write and not written:
        console.print("Nothing was written.")
    problems = [asdict(finding) for finding in findings]
    console.result({**asdict(seen), "written": written, "findings": problems})
    if any(not finding.warning for finding in findings) or (write and not written):
        raise typer.Exit(Exit.REFUSED)
