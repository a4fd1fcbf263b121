"""`cfswarm replay --verify` and `--set`: a log's setpoints beside those of the step."""

from dataclasses import asdict
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from cfswarm.cli.common import Output
from cfswarm.cli.logs.messages import progress_bars, tell_condition
from cfswarm.core.text import printable
from cfswarm.flightlog.header import Header
from cfswarm.flightlog.jsonform import plain
from cfswarm.flightlog.replay import TOLERANCE, UNITS, Comparison, compare
from cfswarm.flightlog.stream import LogReader

OPEN_LOOP = (
    "This is open loop: the step was fed the recorded poses, so the drones never answered the "
    "changed commands. Trust the first differences most, and use fly --sim to see the flight."
)


def compare_and_report(console: Output, log: LogReader, overrides: list[str]) -> bool:
    """Whether the setpoints match."""
    with progress_bars(log):
        result = compare(log, overrides)
    condition = tell_condition(log)
    _tell(console, log, result, changed=bool(overrides))
    console.result(_as_json(log, result, overrides) | condition)
    return result.matches


def _tell(console: Output, log: LogReader, result: Comparison, changed: bool) -> None:
    if result.matches:
        console.say(
            f"{'No difference' if changed else 'Verified'}: the setpoints of all {result.ticks} "
            f"ticks match within {TOLERANCE:g} (largest difference {result.largest.max():.2g}).",
            "green",
        )
    if (first := result.first) is not None:
        unit = f" {UNITS[first.quantity]}".rstrip()
        console.say(
            f"The setpoints differ on {result.differing_ticks} of {result.ticks} ticks. First at "
            f"tick {first.tick} ({first.time_s:.2f} s), drone {first.drone}, {first.quantity}: "
            f"recorded {first.recorded:.7g}{unit}, replayed {first.replayed:.7g}{unit}.",
            None if changed or log.header.other_version else "red",
        )
        _tabulate(console, log.header.mission.names, result)
        for event in result.new_events:
            who = f", {event.drone}" if event.drone else ""
            console.say(f"Only in the replay, at {event.time:.2f} s{who}: {event.message}")
    if result.stopped:
        console.say(f"Stopped after {result.ticks} ticks: {result.stopped}.", "red")
    _tell_versions(console, log.header, result.matches)
    for part in log.header.own_code:
        console.say(f"The flight had its own {part}, whose recorded answers were used.")
    if changed:
        console.say(OPEN_LOOP)


def _tell_versions(console: Output, header: Header, matches: bool) -> None:
    if header.other_version:
        text = "This log was recorded by another version of cfswarm."
        if not matches:
            text += " Its controller may differ from this one, so other setpoints are expected,"
            text += " and do not mean that the log is damaged."
        console.say(text, "yellow")
    if header.other_version or not matches:
        for name, version in header.software_changes.items():
            then, now = version["recorded"], version["current"]
            console.say(f"The log was written with {name} {then}; this is {now}.")


def _tabulate(console: Output, names: list[str], result: Comparison) -> None:
    table = Table("drone", title="Difference: largest (RMS)", box=box.SIMPLE_HEAD)
    rows = [row for row, unit in enumerate(UNITS.values()) if unit]
    for quantity, unit in UNITS.items():
        if unit:
            table.add_column(f"{quantity} ({unit})", justify="right")
    for drone, name in enumerate(names):
        cells = (f"{result.largest[row, drone]:.3f} ({result.rms[row, drone]:.3f})" for row in rows)
        table.add_row(Text(printable(name)), *cells)
    console.print(table)


def _as_json(log: LogReader, result: Comparison, overrides: list[str]) -> dict[str, Any]:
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
