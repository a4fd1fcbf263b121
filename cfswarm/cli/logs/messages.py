"""What the commands that work on logs share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfswarm.cli.common import Output
from cfswarm.core.text import printable

if TYPE_CHECKING:
    from cfswarm.flightlog.stream import LogReader

Force = Annotated[bool, typer.Option("--force", help="Replace the output file if it exists.")]


def tell_condition(log: "LogReader") -> dict[str, Any]:
    """Warn on stderr of a cut or a gap, once the log has been read. Returns the same for JSON."""
    for notice in log.notices:
        Output(as_json=True).say(f"warning: {notice}", "yellow")
    return {"log": str(log.path), "cut": log.cut, "missing_ticks": log.missing_ticks}


@contextmanager
def progress_bars(*logs: "LogReader") -> Iterator[None]:
    """How far each log has been read, on stderr if that is a terminal."""
    from rich.markup import escape
    from rich.progress import Progress

    errors = Output(as_json=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as bars:
        for log in logs:
            task = bars.add_task(escape(printable(log.path.name)), total=log.path.stat().st_size)
            log.on_progress = lambda read, task=task: bars.update(task, completed=read)  # type: ignore[misc]
        yield
