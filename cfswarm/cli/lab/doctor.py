"""`cfswarm doctor`."""

from dataclasses import asdict
from typing import Annotated

import typer

from cfswarm.cli import common
from cfswarm.core.errors import Exit, InputError
from cfswarm.core.text import printable

_STYLES = {"ok": "green", "note": "yellow", "problem": "bold red"}


def doctor(
    seconds: Annotated[float, typer.Option(help="How long to time the machine, 1 to 600 s.")] = 3,
    as_json: common.AsJson = False,
) -> None:
    """Check this machine: what is installed, the dongles, and whether it keeps time."""
    from rich.table import Table
    from rich.text import Text

    from cfswarm.flight.doctor.dongles import check_dongles
    from cfswarm.flight.doctor.software import check_software
    from cfswarm.flight.doctor.timing import check_timing

    if not 1 <= seconds <= 600:
        raise InputError("--seconds: give 1 to 600")
    console = common.Output(as_json)
    console.print(f"Checking this machine, which takes {seconds:g} s. No drone is contacted.")
    results = [*check_software(), *check_dongles(), *check_timing(seconds)]
    table = Table.grid(padding=(0, 2))
    for result in results:
        text = printable(result.found + (f"\nMend: {result.mend}" if result.mend else ""))
        table.add_row(Text(result.status, _STYLES[result.status]), result.name, Text(text))
    table.columns[-1].overflow = "fold"
    console.print(table)
    problems = sum(result.status == "problem" for result in results)
    if problems:
        verdict = f"{common.counted(problems, 'problem')} to mend before a real flight."
        console.print(verdict, style="bold red")
    else:
        console.print("No problem found.", style="green")
    outcome = "refused" if problems else "passed"
    console.result({"outcome": outcome, "checks": [asdict(each) for each in results]})
    if problems:
        raise typer.Exit(Exit.REFUSED)
