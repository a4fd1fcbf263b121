"""`cfswarm export`."""

from pathlib import Path
from typing import Annotated

import typer

from cfswarm.cli.common import AsJson, LogPath, Output
from cfswarm.cli.logs.messages import Force, progress_bars, tell_condition


def export(
    log: LogPath,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="The CSV file. Default: beside the log.")
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a log as CSV, one row per tick and drone."""
    from cfswarm.flightlog.export import export_csv
    from cfswarm.flightlog.output import output_file
    from cfswarm.flightlog.stream import LogReader

    reader = LogReader(log)
    output = output or log.with_suffix(".csv")
    with output_file(output, force) as file, progress_bars(reader):
        rows = export_csv(reader, file)
    condition = tell_condition(reader)
    console = Output(as_json)
    console.say(f"Wrote {rows} rows to {output}")
    console.result({"output": str(output), "rows": rows} | condition)
