"""A flight's summary, for people."""

from contextlib import suppress
from typing import TYPE_CHECKING

from rich.console import Console

from cfswarm.core.text import printable

if TYPE_CHECKING:
    from cfswarm.flight.summary import Summary
    from cfswarm.mission.schema.mission import Mission

_VERDICTS = {
    "completed": ("completed", "bold green"),
    "aborted": ("ended early", "bold yellow"),
    "violated": ("broke the separation", "bold red"),
    "refused": ("was refused before any motor turned", "bold red"),
}
_FIGURES = {
    "Flight time": "{duration_s:.1f} s",
    "Closest pair": "{min_distance_m:.3f} m; {min_separation:.2f} times the separation",
    "Collided": "{collided}",
    "Goal error": "{goal_error_m:.3f} m",
    "Touch-down": "{touch_down_m_s:.2f} m/s",
    "Filter": "{qp_feasible:.1%} feasible; certificate deficit {certificate_deficit:.2g}",
    "Guarantee": "its assumptions held for {assumptions_held_s:.1f} s, "
    "{assumptions_held:.1%} of the flight",
    "Thrust correction": "mean {thrust_correction_n[mean]:.3g} N, "
    "max {thrust_correction_n[max]:.3g} N",
    "GP bound": "covered {gp_coverage:.1%} of errors",
    "Implementation error": "{implementation_error_n:.3g} N, bound {implementation_bound_n:.3g} N",
    "Step": "p50 {tick_ms[p50]:.2f} ms, p99 {tick_ms[p99]:.2f} ms, max {tick_ms[max]:.2f} ms",
    "Deadline misses": "{deadline_misses}",
    "Locked": "{locked}; restart before the next flight",
    "Log": "{log}",
}


def print_summary(console: Console, mission: "Mission", flown: "Summary", simulated: bool) -> None:
    verdict, style = _VERDICTS[flown.outcome]
    where = " in simulation" if simulated else ""
    console.print(f"\n{printable(mission.name)} {verdict}{where}.", style=style)
    rows = [
        ("Fault", ": ".join(filter(None, (event["drone"], event["message"]))))
        for event in flown.events
        if event["level"] == "fault"
    ][:10]
    figures = flown.as_dict() | {
        key: ", ".join(getattr(flown, key)) or None for key in ("locked", "collided")
    }
    known = {key: value for key, value in figures.items() if value is not None}
    for name, form in _FIGURES.items():
        with suppress(KeyError):  # this flight has no such figure
            rows.append((name, form.format_map(known)))
    for name, text in rows:
        console.print(f"  {name:<21}{printable(text)}", soft_wrap=True)
