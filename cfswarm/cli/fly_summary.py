"""A flight's summary, for people."""

from typing import TYPE_CHECKING

from rich.console import Console

from cfswarm.text import printable

if TYPE_CHECKING:
    from cfswarm.flight.summary import Summary
    from cfswarm.mission.schema import Mission

_VERDICTS = {
    "completed": ("completed", "bold green"),
    "aborted": ("ended early", "bold yellow"),
    "violated": ("broke the separation", "bold red"),
    "refused": ("was refused before any motor turned", "bold red"),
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
    correction = flown.thrust_correction_n or {}
    figures = [
        ("Flight time", "{:.1f} s", flown.duration_s),
        ("Closest pair", "{:.3f} m; {:.2f} times the separation", flown.min_distance_m, flown.min_separation),
        ("Goal error", "{:.3f} m", flown.goal_error_m),
        ("Touch-down", "{:.2f} m/s", flown.touch_down_m_s),
        ("Filter", "{:.1%} feasible; certificate deficit {:.2g}", flown.qp_feasible, flown.certificate_deficit),
        ("Thrust correction", "mean {:.3g} N, max {:.3g} N", correction.get("mean"), correction.get("max")),
        ("GP bound", "covered {:.1%} of errors", flown.gp_coverage),
        ("Implementation error", "{:.3g} N, bound {:.3g} N", flown.implementation_error_n, flown.implementation_bound_n),
        ("Step", "p50 {:.2f} ms, p99 {:.2f} ms, max {:.2f} ms", *flown.tick_ms.values()),
        ("Deadline misses", "{}", flown.deadline_misses),
        ("Locked", "{}; restart before the next flight", ", ".join(flown.locked) or None),
        ("Log", "{}", flown.log),
    ]  # fmt: skip
    rows += [(name, form.format(*values)) for name, form, *values in figures if None not in values]
    for name, text in rows:
        console.print(f"  {name:<21}{printable(text)}", soft_wrap=True)
