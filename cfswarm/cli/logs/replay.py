"""`cfswarm replay`: play a log in the browser, verify it, or try other settings on it."""

from contextlib import closing, suppress
from typing import Annotated

import typer

from cfswarm.cli.common import AsJson, LogPath, Output, Overrides
from cfswarm.cli.logs.messages import progress_bars, tell_condition
from cfswarm.core.errors import Exit


def replay(
    log: LogPath,
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Check that the inputs still give the recorded setpoints."),
    ] = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Play a flight in the browser. With --verify or --set, run it through the step again."""
    from cfswarm.flightlog.stream import LogReader

    reader, console = LogReader(log), Output(as_json)
    if verify or overrides:
        from cfswarm.cli.logs.comparison import compare_and_report

        matches = compare_and_report(console, reader, overrides or [])
        if verify and not matches:
            raise typer.Exit(Exit.FAILED)
        return

    from cfswarm.cli.view.player import Player

    with progress_bars(reader):
        player = Player(reader)
    with closing(player), suppress(KeyboardInterrupt):
        condition = tell_condition(reader)
        console.say(f"Open {player.url} to watch. Ctrl-C ends it.")
        console.result({"url": player.url} | condition)
        player.run()
