"""The box at the top of a report: how a flight ended, and its main figures."""

import math
from typing import Any, NamedTuple

from cfswarm.analysis.report.data import ReportData
from cfswarm.core.text import as_html
from cfswarm.flightlog.duties import DropOuts
from cfswarm.flightlog.palette import colour


class _Figure(NamedTuple):
    heading: str
    keys: tuple[str, ...]  # its place in the summary
    factor: float
    pattern: str

    def text(self, summary: dict[str, Any]) -> str:
        value: Any = summary
        for key in self.keys:
            value = value.get(key) if isinstance(value, dict) else None
        known = isinstance(value, int | float) and math.isfinite(value)
        return self.pattern.format(value * self.factor) if known else "—"


_FIGURES = (
    _Figure("Flight time", ("duration_s",), 1, "{:.1f} s"),
    _Figure("Closest distance", ("min_distance_m",), 1, "{:.3f} m"),
    _Figure("Closest separation", ("min_separation",), 1, "{:.3f}"),
    _Figure("Goal error", ("goal_error_m",), 100, "{:.1f} cm"),
    _Figure("Touch-down", ("touch_down_m_s",), 1, "{:.2f} m/s"),
    _Figure("QP feasible", ("qp_feasible",), 100, "{:.2f} %"),
    _Figure("Certificate deficit", ("certificate_deficit",), 1, "{:.3g}"),
    _Figure("Assumptions held", ("assumptions_held",), 100, "{:.1f} %"),
    _Figure("GP coverage", ("gp_coverage",), 100, "{:.2f} %"),
    _Figure("Step, p99", ("tick_ms", "p99"), 1, "{:.2f} ms"),
    _Figure("Step, longest", ("tick_ms", "max"), 1, "{:.2f} ms"),
    _Figure("Deadlines missed", ("deadline_misses",), 1, "{:.0f}"),
)
_VERDICTS = {
    "completed": ("good", "Completed", "The mission was flown to its end within its limits."),
    "partial": ("warning", "Partial", "The mission was flown to its end, but not by every drone."),
    "aborted": ("warning", "Aborted", "The flight ended early."),
    "violated": ("fault", "Violated", "A safety limit was broken."),
    "refused": ("warning", "Refused", "Preflight refused the flight; no motor turned."),
}


def verdict(flights: list[ReportData], index: int) -> str:
    flight = flights[index]
    header = flight.log.header
    level, word, meaning = _judge(flight)
    safety = header.mission.safety
    facts = (
        f"{len(header.mission.drones)} drone{'s' * (len(header.mission.drones) != 1)}",
        f"simulated, seed {header.seed}" if header.simulated else "real time",
        f"filter: {safety.filter}" + ("" if safety.robust else ", not robust"),
        *(f"own {part}" for part in header.own_code),
    )
    swatch = f'<i style="background:{colour(index)}"></i>' if len(flights) > 1 else ""
    notices = "".join(f'<p class="notice">{as_html(notice)}</p>' for notice in flight.log.notices)
    left = DropOuts(flight.story.events).digest()
    notices = "".join(f"<p><b>Dropped out:</b> {as_html(line)}.</p>" for line in left) + notices
    tiles = "".join(
        f"<div><dt>{figure.heading}</dt><dd>{figure.text(flight.figures)}</dd></div>"
        for figure in _FIGURES
    )
    return (
        f'<article class="verdict {level}"><header><strong>{as_html(word)}</strong>'
        f"<span>{swatch}<b>{as_html(flight.label)}</b> · "
        f"{as_html(' · '.join(facts))}</span></header>"
        f"<p>{as_html(meaning)}</p>{notices}<dl>{tiles}</dl></article>"
    )


def _judge(flight: ReportData) -> tuple[str, str, str]:
    if flight.log.summary is not None:
        outcome = str(flight.log.summary.get("outcome"))
        level, word, meaning = _VERDICTS.get(outcome, ("warning", outcome, ""))
    else:
        level, word = "warning", "Cut off"
        meaning = "How the flight ended is not known. The figures cover what was recorded."
    separation = flight.figures.get("min_separation")
    if isinstance(separation, float) and separation < 1:
        level, meaning = "fault", f"{meaning} Two drones came closer than safety.separation."
    if isinstance(hits := flight.figures.get("hit_obstacle"), dict) and hits:
        told = ", ".join(f"{name} hit obstacle {number}" for name, number in hits.items())
        level, meaning = "fault", f"{meaning} {told}."
    if crashes := flight.story.crashes:
        names = ", ".join(dict.fromkeys(crash.drone or "a drone" for crash in crashes))
        level, word = "fault", "Crashed"
        when = f"{'the first ' * (len(crashes) > 1)}at {crashes[0].time:.2f} s"
        meaning = f"{names} crashed, {when}. {meaning}"
    fault = next((event for event in flight.story.events if event.level == "fault"), None)
    if fault is not None:
        who = f" ({fault.drone})" if fault.drone else ""
        meaning += f" First fault{who}, at {fault.time:.2f} s: {fault.message}"
    return level, word, meaning
