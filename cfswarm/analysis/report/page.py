"""One HTML file about one or more flights, which needs no network: verdict, events, charts."""

import json
import math
import time
from collections.abc import Sequence
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

from plotly.offline import get_plotlyjs

from cfswarm.analysis.report.charts import CHARTS, Json, paths_figure, time_figure
from cfswarm.analysis.report.data import ReportData, gather
from cfswarm.core.text import as_html
from cfswarm.flightlog.palette import colour
from cfswarm.flightlog.stream import LogReader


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
    "aborted": ("warning", "Aborted", "The flight ended early."),
    "violated": ("fault", "Violated", "A safety limit was broken."),
    "refused": ("warning", "Refused", "Preflight refused the flight; no motor turned."),
}


def render_report(logs: Sequence[LogReader]) -> str:
    flights = [gather(log, label) for log, label in zip(logs, _labels(logs), strict=True)]
    figures = [paths := paths_figure(flights)]
    note = "From above, in the arena. Rings mark starts, dots ends."
    cards = [_card("Paths", note, paths, "card paths" if paths else "card")]
    for chart in CHARTS:
        figures.append(figure := time_figure(chart, flights))
        if figure or not chart.needs_truth:  # a real flight has no truth to miss
            cards.append(_card(chart.title, chart.note, figure))
    names = dict.fromkeys(flight.log.header.mission.name for flight in flights)
    drawn = json.dumps([figure for figure in figures if figure], separators=(",", ":"))
    page = Template(files(__package__).joinpath("page.html").read_text("utf-8"))
    return page.substitute(
        title=as_html(", ".join(names)),
        verdicts="".join(_verdict(flights, index) for index in range(len(flights))),
        events=_events(flights),
        charts="".join(cards),
        provenance="".join(map(_provenance, flights)),
        figures=drawn.replace("<", "\\u003c"),  # so that no name can close the script element
        plotly=get_plotlyjs(),
    )


def _labels(logs: Sequence[LogReader]) -> list[str]:
    """The shortest form of the files' names that tells them apart."""
    paths = [log.path.absolute().with_suffix("").parts for log in logs]
    for depth in range(1, max(map(len, paths))):
        labels = ["/".join(parts[-depth:]) for parts in paths]
        if len(set(labels)) == len(logs):
            return labels
    return [f"{log.path.stem} ({index + 1})" for index, log in enumerate(logs)]


def _verdict(flights: list[ReportData], index: int) -> str:
    flight = flights[index]
    header = flight.log.header
    level, word, meaning = _judge(flight)
    safety = header.mission.safety
    facts = (
        f"{len(header.mission.drones)} drone{'s' * (len(header.mission.drones) != 1)}",
        f"simulated, seed {header.seed}" if header.simulated else "real time",
        f"filter: {safety.filter}" + ("" if safety.robust else ", not robust"),
        *(["own controller"] if header.custom_controller else []),
    )
    swatch = f'<i style="background:{colour(index)}"></i>' if len(flights) > 1 else ""
    notices = "".join(f'<p class="notice">{as_html(notice)}</p>' for notice in flight.log.notices)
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
    fault = next((event for event in flight.events if event.level == "fault"), None)
    if fault is not None:
        who = f" ({fault.drone})" if fault.drone else ""
        meaning += f" First fault{who}, at {fault.time:.2f} s: {fault.message}"
    return level, word, meaning


def _events(flights: list[ReportData]) -> str:
    several = len(flights) > 1
    rows = []
    for flight in flights:
        for event in flight.events:
            cells = [flight.label] * several
            cells += [f"{event.time:.2f}", event.level, event.drone or "", event.message]
            level = event.level if event.level in ("warning", "fault") else "info"
            rows.append(f'<tr class="{level}">{_cells("td", cells)}</tr>')
        if flight.events_left_out:
            more = f"{flight.events_left_out} later events are left out; the log has them all."
            rows.append(f'<tr><td colspan="{4 + several}">{more}</td></tr>')
    if not rows:
        return '<p class="empty">None.</p>'
    headings = _cells("th", ["Log"] * several + ["Time (s)", "Level", "Drone", "Event"])
    return f"<table><thead><tr>{headings}</tr></thead><tbody>{''.join(rows)}</tbody></table>"


def _cells(tag: str, cells: list[str]) -> str:
    return "".join(f"<{tag}>{as_html(cell)}</{tag}>" for cell in cells)


def _card(title: str, note: str, figure: Json | None, kind: str = "card") -> str:
    body = '<div class="plot"></div>' if figure else '<p class="empty">Nothing was recorded.</p>'
    return f'<section class="{kind}"><h3>{title}</h3><p>{note}</p>{body}</section>'


def _provenance(flight: ReportData) -> str:
    header = flight.log.header
    started = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(header.started))
    software = ", ".join(f"{name} {version}" for name, version in header.software.items())
    firmware = ", ".join(sorted({d.firmware or "unknown" for d in header.connection.drones}))
    source = "the simulator's truth" if header.simulated else "the station's estimate"
    line = (
        f"{flight.log.path.name}: started {started} on backend {header.backend}. Paths and "
        f"distances are {source}. Firmware {firmware}. {software}."
    )
    return f"<p>{as_html(line)}</p>"
