"""`cfswarm replay`: play a log in the browser, verify it, or try other settings on it."""

from contextlib import closing, suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfswarm.cli.common import AsJson, LogPath, Overrides, console, print_json
from cfswarm.cli.logs.messages import progress_bars, say, tell_condition
from cfswarm.core.errors import Exit
from cfswarm.core.text import printable

if TYPE_CHECKING:
    from cfswarm.flightlog.header import Header
    from cfswarm.flightlog.replay import Comparison
    from cfswarm.flightlog.stream import LogReader

OPEN_LOOP = (
    "This is open loop: the step was fed the recorded poses, so the drones never answered the "
    "changed commands. Trust the first differences most, and use fly --sim to see the flight."
)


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

    reader = LogReader(log)
    if not verify and not overrides:
        _play(reader, as_json)
        return

    from cfswarm.flightlog.replay import compare

    with progress_bars(reader):
        result = compare(reader, overrides or ())
    condition = tell_condition(reader)
    _tell(reader, result, bool(overrides), as_json)
    if as_json:
        print_json(_as_json(reader, result, overrides or []) | condition)
    if verify and not result.matches:
        raise typer.Exit(Exit.FAILED)


def _play(log: "LogReader", as_json: bool) -> None:
    from cfswarm.cli.view.player import Player

    with progress_bars(log):
        player = Player(log)
    with closing(player), suppress(KeyboardInterrupt):
        condition = tell_condition(log)
        say(f"Open {player.url} to watch. Ctrl-C ends it.", as_json)
        if as_json:
            print_json({"url": player.url} | condition)
        player.run()


def _tell(log: "LogReader", result: "Comparison", changed: bool, as_json: bool) -> None:
    from cfswarm.flightlog.replay import TOLERANCE, UNITS

    if result.matches:
        say(
            f"{'No difference' if changed else 'Verified'}: the setpoints of all {result.ticks} "
            f"ticks match within {TOLERANCE:g} (largest difference {result.largest.max():.2g}).",
            as_json,
            "green",
        )
    if (first := result.first) is not None:
        unit = f" {UNITS[first.quantity]}".rstrip()
        say(
            f"The setpoints differ on {result.differing_ticks} of {result.ticks} ticks. First at "
            f"tick {first.tick} ({first.time_s:.2f} s), drone {first.drone}, {first.quantity}: "
            f"recorded {first.recorded:.7g}{unit}, replayed {first.replayed:.7g}{unit}.",
            as_json,
            None if changed or log.header.other_version else "red",
        )
        _tabulate(log.header.mission.names, result, as_json)
        for event in result.new_events:
            who = f", {event.drone}" if event.drone else ""
            say(f"Only in the replay, at {event.time:.2f} s{who}: {event.message}", as_json)
    if result.stopped:
        say(f"Stopped after {result.ticks} ticks: {result.stopped}.", as_json, "red")
    _tell_versions(log.header, result.matches, as_json)
    if log.header.custom_controller:
        say("The flight had its own controller, whose recorded commands were used.", as_json)
    if changed:
        say(OPEN_LOOP, as_json)


def _tell_versions(header: "Header", matches: bool, as_json: bool) -> None:
    if header.other_version:
        text = "This log was recorded by another version of cfswarm."
        if not matches:
            text += " Its controller may differ from this one, so other setpoints are expected,"
            text += " and do not mean that the log is damaged."
        say(text, as_json, "yellow")
    if header.other_version or not matches:
        for name, version in header.software_changes.items():
            then, now = version["recorded"], version["current"]
            say(f"The log was written with {name} {then}; this is {now}.", as_json)


def _tabulate(names: list[str], result: "Comparison", as_json: bool) -> None:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    from cfswarm.flightlog.replay import UNITS

    table = Table("drone", title="Difference: largest (RMS)", box=box.SIMPLE_HEAD)
    rows = [row for row, unit in enumerate(UNITS.values()) if unit]
    for quantity, unit in UNITS.items():
        if unit:
            table.add_column(f"{quantity} ({unit})", justify="right")
    for drone, name in enumerate(names):
        cells = (f"{result.largest[row, drone]:.3f} ({result.rms[row, drone]:.3f})" for row in rows)
        table.add_row(Text(printable(name)), *cells)
    console(as_json).print(table)


def _as_json(log: "LogReader", result: "Comparison", overrides: list[str]) -> dict[str, Any]:
    from cfswarm.flightlog.jsonform import plain
    from cfswarm.flightlog.replay import TOLERANCE, UNITS

    drones = {
        name: {
            quantity: {"max": result.largest[row, drone], "rms": result.rms[row, drone]}
            for row, quantity in enumerate(UNITS)
        }
        for drone, name in enumerate(log.header.mission.names)
    }
    return plain(
        {
            "matches": result.matches,
            "recorded_by": log.header.software.get("cfswarm"),
            "other_version": log.header.other_version,
            "software_changes": log.header.software_changes,
            "tolerance": TOLERANCE,
            "ticks": result.ticks,
            "differing_ticks": result.differing_ticks,
            "first_difference": result.first and asdict(result.first),
            "max_difference": dict(zip(UNITS, result.largest.max(axis=1), strict=True)),
            "drones": drones,
            "stopped": result.stopped,
            "new_events": result.new_events,
            "overrides": overrides,
            "open_loop": True,
        }
    )
