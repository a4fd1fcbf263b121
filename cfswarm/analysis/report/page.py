"""One HTML file about one or more flights, which needs no network: verdict, events, charts."""

import json
import time
from collections.abc import Sequence
from importlib.resources import files
from string import Template
from typing import NamedTuple

from plotly.offline import get_plotlyjs

from cfswarm.analysis.report.charts import (
    CHARTS,
    fault_lines,
    lights_figure,
    paths_figure,
    time_figure,
)
from cfswarm.analysis.report.data import ReportData, gather
from cfswarm.analysis.report.drawing import Json, as_label
from cfswarm.analysis.report.drone_charts import DRONE_CHARTS, empty_figure, points_of
from cfswarm.analysis.report.duty_chart import duty_figure
from cfswarm.analysis.report.own_charts import own_figures
from cfswarm.analysis.report.verdict import verdict
from cfswarm.core.text import as_html
from cfswarm.flightlog.duties import DropOuts, buried_kinds
from cfswarm.flightlog.story import CRASH
from cfswarm.flightlog.stream import LogReader

_Places = dict[tuple[int, str | None], int]


class _Card(NamedTuple):
    title: str
    note: str
    figure: Json | None
    kind: str = "card"


def render_report(logs: Sequence[LogReader]) -> str:
    labels = _labels(logs)
    flights = [gather(log, label, len(logs)) for log, label in zip(logs, labels, strict=True)]
    drones = [(k, i) for k, f in enumerate(flights) if f.details for i in range(f.paths.shape[1])]
    paths = paths_figure(flights)
    note = "From above, in the arena. Rings mark starts, dots ends."
    swarm = [*_duty_cards(flights), _Card("Paths", note, paths, "card paths" if paths else "card")]
    if lights := lights_figure(flights):
        swarm.append(_Card("Lights", "The colour that each drone was given.", lights))
    swarm += [_Card(as_html(title), note, each) for title, note, each in own_figures(flights)]
    for chart in CHARTS:
        figure = time_figure(chart, flights)
        if figure or not chart.optional:
            swarm.append(_Card(chart.title, chart.note, figure))
    single = [_Card(c.title, c.note, empty_figure(c) if drones else None) for c in DRONE_CHARTS]
    drawn = {
        "figures": [card.figure for card in swarm + single if card.figure],
        "end": max(*(flight.story.end for flight in flights), 0.01),
        "logs": [{"steps": _steps(flight), "faults": fault_lines(flight)} for flight in flights],
        "drones": [{"log": k, "points": points_of(flights[k], i)} for k, i in drones],
    }
    # Each drone's place among `drones`, by its log and its name.
    places: _Places = {
        (k, flights[k].log.header.mission.names[i]): n for n, (k, i) in enumerate(drones)
    }
    names = dict.fromkeys(flight.log.header.mission.name for flight in flights)
    folder = files(__package__)
    return Template(folder.joinpath("page.html").read_text("utf-8")).substitute(
        title=as_html(", ".join(names)),
        verdicts="".join(verdict(flights, index) for index in range(len(flights))),
        drop_outs=_drop_outs(flights, places),
        events=_events(flights, places),
        toolbar=_toolbar(flights, places) if drones else "",
        swarm="".join(map(_card, swarm)),
        single="".join(map(_card, single)),
        provenance="".join(map(_provenance, flights)),
        # So that no name can close the script element.
        figures=json.dumps(drawn, separators=(",", ":")).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
        script=folder.joinpath("page.js").read_text("utf-8"),
    )


def _duty_cards(flights: list[ReportData]) -> list[_Card]:
    note = "A thick bar has the colour of the drone whose orders were flown."
    titles = ["Duty" + f" in {as_html(flight.label)}" * (len(flights) > 1) for flight in flights]
    figures = zip(titles, map(duty_figure, flights), strict=True)
    return [_Card(title, note, figure, "card wide") for title, figure in figures if figure]


def _steps(flight: ReportData) -> list[tuple[float, float, str]]:
    return [(round(start, 3), round(end, 3), as_label(s)) for start, end, s in flight.story.steps]


def _toolbar(flights: list[ReportData], places: _Places) -> str:
    """The drone that is chosen at first is the one that crashed, or had the first fault."""
    troubled = (
        places.get((k, event.drone))
        for k, flight in enumerate(flights)
        for event in flight.story.crashes + [e for e in flight.story.events if e.level == "fault"]
    )
    first = next((place for place in troubled if place is not None), 0)
    options = "".join(
        f'<option value="{place}"{" selected" * (place == first)}>'
        f"{as_html(f'{flights[k].label}: ' * (len(flights) > 1) + str(name))}</option>"
        for (k, name), place in places.items()
    )
    return (
        '<nav><a href="#swarm">The swarm</a><a href="#single">One drone</a>'
        '<button id="previous" aria-label="Previous drone">&lsaquo;</button>'
        f'<select id="drone" aria-label="Drone">{options}</select>'
        '<button id="next" aria-label="Next drone">&rsaquo;</button>'
        "<span>Drag in a chart, or click an event, to zoom all of them.</span>"
        '<button id="whole">Whole flight</button></nav>'
    )


def _labels(logs: Sequence[LogReader]) -> list[str]:
    """The shortest form of the files' names that tells them apart."""
    paths = [log.path.absolute().with_suffix("").parts for log in logs]
    for depth in range(1, max(map(len, paths))):
        labels = ["/".join(parts[-depth:]) for parts in paths]
        if len(set(labels)) == len(logs):
            return labels
    return [f"{log.path.stem} ({index + 1})" for index, log in enumerate(logs)]


def _drop_outs(flights: list[ReportData], places: _Places) -> str:
    several, rows = len(flights) > 1, []
    for k, flight in enumerate(flights):
        for left in DropOuts(flight.story.events).all:
            after = "" if left.relieved_at is None else f"{left.relieved_at - left.time:.1f}"
            cells = [f"{left.time:.2f}", left.drone, left.sequel, after, left.why]
            target = f'data-time="{left.time:.3f}" data-drone="{places.get((k, left.drone), "")}"'
            rows.append(f"<tr {target}>{_cells('td', [flight.label] * several + cells)}</tr>")
    if not rows:
        return ""
    table = _table(["Log"] * several + ["Time (s)", "Drone", "Then", "After (s)", "Why"], rows)
    return f'<h2>Drop-outs ({len(rows)})</h2><div class="events drop-outs">{table}</div>'


def _events(flights: list[ReportData], places: _Places) -> str:
    several = len(flights) > 1
    rows = []
    for k, flight in enumerate(flights):
        events = flight.story.events
        if buried := buried_kinds(events):
            events = [event for event in events if event.kind not in buried]
            moved = "Hand-overs, landings and swaps are left out here: see Drop-outs and Duty."
            rows.append(f'<tr><td colspan="{4 + several}">{moved}</td></tr>')
        for event in events:
            rank = "crash" if event.kind == CRASH else event.level
            cells = [flight.label] * several
            cells += [f"{event.time:.2f}", rank, event.drone or "", event.message]
            level = event.level if event.level in ("warning", "fault") else "info"
            target = f'data-time="{event.time:.3f}" data-drone="{places.get((k, event.drone), "")}"'
            rows.append(f'<tr class="{level}" {target}>{_cells("td", cells)}</tr>')
        if flight.story.left_out:
            more = f"{flight.story.left_out} later events are left out; the log has them all."
            rows.append(f'<tr><td colspan="{4 + several}">{more}</td></tr>')
    if not rows:
        return '<p class="empty">None.</p>'
    return _table(["Log"] * several + ["Time (s)", "Level", "Drone", "Event"], rows)


def _table(headings: list[str], rows: list[str]) -> str:
    head = f"<thead><tr>{_cells('th', headings)}</tr></thead>"
    return f"<table>{head}<tbody>{''.join(rows)}</tbody></table>"


def _cells(tag: str, cells: list[str]) -> str:
    return "".join(f"<{tag}>{as_html(cell)}</{tag}>" for cell in cells)


def _card(card: _Card) -> str:
    title, note, figure, kind = card
    height = figure and figure["layout"].get("height")
    plot = f'<div class="plot" style="height:{height}px">' if height else '<div class="plot">'
    body = f"{plot}</div>" if figure else '<p class="empty">Nothing was recorded.</p>'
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
