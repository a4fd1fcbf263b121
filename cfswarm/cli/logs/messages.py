"""What the commands that work on logs share."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfswarm.cli.common import console
from cfswarm.core.text import printable

if TYPE_CHECKING:
    from cfswarm.flightlog.stream import LogReader

Force = Annotated[bool, typer.Option("--force", help="Replace the output file if it exists.")]


def say(text: str, as_json: bool, style: str | None = None) -> None:
    console(as_json).print(printable(text), style=style, soft_wrap=True)


def tell_condition(log: "LogReader") -> dict[str, Any]:
    """Warn on stderr of a cut or a gap, once the log has been read. Returns the same for JSON."""
    for notice in log.notices:
        say(f"warning: {notice}", True, "yellow")
    return {"log": str(log.path), "cut": log.cut, "missing_ticks": log.missing_ticks}
