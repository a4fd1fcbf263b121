"""`cfswarm report`."""

from pathlib import Path
from typing import Annotated

import typer

from cfswarm.cli.common import AsJson, Output
from cfswarm.cli.logs.messages import Force, progress_bars, tell_condition
from cfswarm.core.errors import InputError

MAX_LOGS = 12  # as many as there are colours


def report(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Several are overlaid.")],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="The HTML file. Default: beside the first log."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a report on flights as one HTML file that works offline."""
    from cfswarm.analysis.report.page import render_report
    from cfswarm.flightlog.output import output_file
    from cfswarm.flightlog.stream import LogReader

    if len(logs) > MAX_LOGS:
        raise InputError(f"{len(logs)} logs given, but a report overlays at most {MAX_LOGS}")
    readers = [LogReader(log) for log in logs]
    output = output or logs[0].with_suffix(".html")
    with output_file(output, force) as file, progress_bars(*readers):
        file.write(render_report(readers))
    conditions = [tell_condition(reader) for reader in readers]
    console = Output(as_json)
    console.say(f"Wrote {output}")
    cut = any(reader.cut for reader in readers)
    console.result({"output": str(output), "cut": cut, "logs": conditions})
