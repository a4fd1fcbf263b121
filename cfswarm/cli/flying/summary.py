"""A flight's summary, for people: first what a pilot asks, then the method's figures."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from rich.console import Console

from cfswarm.core.events import Event
from cfswarm.core.text import printable
from cfswarm.flight.summary import Summary
from cfswarm.flightlog.duties import DropOuts
from cfswarm.mission.schema.mission import Mission

Row = tuple[str, str]

_VERDICTS = {
    "completed": ("completed", "bold green"),
    "partial": ("flew to its end", "bold yellow"),
    "aborted": ("ended early", "bold yellow"),
    "violated": ("broke the separation", "bold red"),
    "refused": ("was refused before any motor turned", "bold red"),
}
_FOR_PILOTS = {
    "Collided": "{collided}",
    "Hit an obstacle": "{hit_obstacle}",
    "Locked": "{locked}; restart before the next flight",
    "Flight time": "{duration_s:.1f} s",
    "Closest pair": "{min_distance_m:.2f} m apart, centre to centre",
    "Barriers": "the least value of {barriers}",
    "Goal error": "every drone ended each step within {goal_error_m:.3f} m of its goal",
    "Touch-down": "the hardest was at {touch_down_m_s:.2f} m/s",
    "Battery": "the lowest fell to {min_battery_v:.2f} V in flight",
    "Log": "{log}",
}
_ESTIMATED = {"Touch-down": "the hardest is estimated at {touch_down_m_s:.1f} m/s"}
_OF_THE_METHOD = {
    "Separation": "{min_separation:.2f} times the limit at the closest; 1 or more is safe",
    "Filter": "{qp_feasible:.1%} feasible; certificate deficit {certificate_deficit:.2g}",
    "Guarantee": "its assumptions held for {assumptions_held:.1%} of the flight, "
    "or {assumptions_held_s:.2f} s",
    "Thrust correction": "mean {thrust_correction_n[mean]:.3g} N, "
    "max {thrust_correction_n[max]:.3g} N",
    "GP bound": "covered {gp_coverage:.1%} of errors",
    "Implementation error": "{implementation_error_n:.3g} N, bound {implementation_bound_n:.3g} N",
    "Step": "p50 {tick_ms[p50]:.2f} ms, p99 {tick_ms[p99]:.2f} ms, max {tick_ms[max]:.2f} ms",
    "Deadline misses": "{deadline_misses} of {ticks} ticks",
}
_MOST_FAULTS = 10


def print_summary(
    console: Console,
    mission: Mission,
    flown: Summary,
    simulated: bool,
    drop_outs: DropOuts | None = None,
) -> None:
    """`drop_outs` are for a flight that may have had more events than its summary keeps."""
    verdict, style = _VERDICTS[flown.outcome]
    too_close = flown.min_separation is not None and flown.min_separation < 1
    if flown.outcome == "violated" and not (too_close or flown.collided):
        verdict = "hit an obstacle" if flown.hit_obstacle else "flew to its end"
    verdict += " in simulation" * simulated
    if flown.outcome == "partial" and (left := flown.dropped_out):
        verdict += (
            f", but {', '.join(left) if len(left) <= 4 else f'{len(left)} drones'} dropped out"
        )
    if flown.crashed:
        verdict, style = f"{verdict}, and {', '.join(flown.crashed)} crashed", "bold red"
    console.print(printable(f"\n{mission.name} {verdict}."), style=style)
    forms = _FOR_PILOTS if simulated else _FOR_PILOTS | _ESTIMATED
    drop_outs = drop_outs or DropOuts(Event(**event) for event in flown.events)
    told = [("Dropped out", line) for line in drop_outs.digest()]
    _print_rows(console, [*_troubles(flown), *told, *_figures(flown, forms)])
    console.print("The method's figures:", style="dim")
    _print_rows(console, _figures(flown, _OF_THE_METHOD), "dim")


def _troubles(flown: Summary) -> Iterator[Row]:
    """Every crash, then the first faults, then the drones that need a look."""
    crashes = [event for event in flown.events if event["kind"] == "crashed"]
    faults = [e for e in flown.events if e["level"] == "fault" and e["kind"] != "crashed"]
    # These are told as drop-outs, and in a long flight would crowd out every other fault.
    faults = [
        e for e in faults if e["kind"] != "battery_low" or e["drone"] not in flown.dropped_out
    ]
    for label, events in (("Crash", crashes), ("Fault", faults[:_MOST_FAULTS])):
        for event in events:
            text = ": ".join(filter(None, (event["drone"], event["message"])))
            yield label, f"at {event['time']:.1f} s, {text} [{event['kind']}]"
    if len(faults) > _MOST_FAULTS:
        yield "Fault", f"and {len(faults) - _MOST_FAULTS} more"
    if unseen := [event["drone"] for event in flown.events if event["kind"] == "down_unseen"]:
        yield "Not seen to land", f"{', '.join(unseen)} [down_unseen]"


def _figures(flown: Summary, forms: dict[str, str]) -> Iterator[Row]:
    figures = flown.as_dict() | {
        key: ", ".join(getattr(flown, key)) or None for key in ("locked", "collided")
    }
    hits = (f"{name} hit obstacle {number}" for name, number in flown.hit_obstacle.items())
    figures["hit_obstacle"] = ", ".join(hits) or None
    least = (f"{name} was {x:.3g}" for name, x in flown.barriers.items() if x is not None)
    figures["barriers"] = ", and of ".join(least) or None
    known = {key: value for key, value in figures.items() if value is not None}
    for name, form in forms.items():
        with suppress(KeyError):  # this flight has no such figure
            yield name, form.format_map(known)


def _print_rows(console: Console, rows: Iterable[Row], style: str = "") -> None:
    for name, text in rows:
        console.print(f"  {name:<21}{printable(text)}", style=style, soft_wrap=True)
