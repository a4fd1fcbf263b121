"""The report's charts, as Plotly figures in plain dictionaries.

One log is coloured by drone; several are overlaid and coloured by log.
"""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfswarm.analysis.report.data import ReportData
from cfswarm.core.arrays import Floats
from cfswarm.core.text import printable
from cfswarm.flightlog.palette import ALARM, colour
from cfswarm.mission.schema.mission import Mission

Json = dict[str, Any]
GUIDE = "#64748b"
MAX_LEGEND_DRONES = 12


@dataclass(frozen=True)
class Chart:
    """`curve`, `bound` and `marks` name curves of a `ReportData`."""

    title: str
    note: str
    unit: str
    curve: str
    bound: str | None = None
    marks: tuple[str, str] | None = None  # with what a mark means
    per_drone: bool = False
    from_zero: bool = True
    needs_truth: bool = False


_BEYOND = "beyond its own bound"
CHARTS = (
    Chart("Height", "Of each drone.", "m", "height", per_drone=True),
    Chart(
        "Closest distance",
        "Centre to centre. The limit drawn is the shortest axis of safety.separation.",
        "m",
        "distance",
    ),
    Chart(
        "Closest separation",
        "In units of safety.separation, whatever the direction: 1 or more is safe.",
        "separation",
        "separation",
    ),
    Chart(
        "Filter correction",
        "How far the filter moved the nominal input: the 2-norm over the swarm.",
        "N",
        "correction",
    ),
    Chart(
        "Certificate deficit",
        "The largest shortfall from the GP-tightened condition: 0 means that it holds.",
        "deficit",
        "deficit",
        marks=("infeasible", "QP infeasible"),
    ),
    Chart(
        "GP error",
        "The largest out-of-sample error among the drones, and the largest bound claimed.",
        "m/s²",
        "gp_error",
        "gp_bound",
        ("gp_beyond", _BEYOND),
    ),
    Chart(
        "True GP error",
        "The same against the simulator's true disturbance.",
        "m/s²",
        "true_gp_error",
        "true_gp_bound",
        ("true_gp_beyond", _BEYOND),
        needs_truth=True,
    ),
    Chart(
        "Implementation error",
        "Attitude error plus GP error, and its bound: 2-norms over the swarm.",
        "N",
        "implementation_error",
        "implementation_bound",
    ),
    Chart("Battery", "As each drone reported it.", "V", "battery", per_drone=True, from_zero=False),
    Chart(
        "Link",
        "Peak age of each drone's newest radio report.",
        "ms",
        "telemetry_age",
        marks=("link_down", "link given up"),
        per_drone=True,
    ),
    Chart("Motion capture", "Peak age of the oldest pose in use.", "ms", "pose_age"),
    Chart(
        "Tick timing",
        "Wall time of the step.",
        "ms",
        "step",
        marks=("missed", "deadline missed"),
    ),
)


def time_figure(chart: Chart, flights: list[ReportData]) -> Json | None:
    """None if no log has data for it."""
    traces = [t for i in range(len(flights)) for t in _traces(chart, flights, i) if len(t["x"])]
    if not traces:
        return None
    end = max(flight.end for flight in flights)
    limits = {limit for flight in flights if (limit := _limit(chart, flight.log.header.mission))}
    for name, value in sorted(limits):
        guide = _line([0, end], [value, value], f"{name} {value:g}", ALARM, dash="dash")
        if chart.curve == "step" and value > 2 * max(max(trace["y"]) for trace in traces):
            guide["visible"] = "legendonly"  # so far above that it would flatten the curve
        traces.append(guide)
    layout = _layout("time (s)", chart.unit)
    layout["xaxis"]["range"] = [0, end]  # the same in every chart
    if chart.from_zero:
        layout["yaxis"]["rangemode"] = "tozero"
    faults = [e.time for flight in flights for e in flight.events if e.level == "fault"]
    line = {"color": ALARM, "width": 1, "dash": "dot"}
    layout["shapes"] = [
        {"type": "line", "x0": t, "x1": t, "yref": "paper", "y0": 0, "y1": 1, "line": line}
        for t in sorted(set(faults))[:20]
    ]
    return {"data": traces, "layout": layout}


def paths_figure(flights: list[ReportData]) -> Json | None:
    traces: list[Json] = []
    shapes: list[Json] = []
    for index, flight in enumerate(flights):
        mission = flight.log.header.mission
        shapes += _room(mission)
        for drone in range(len(mission.drones)):
            path = flight.paths[:, drone]
            path = path[np.isfinite(path).all(axis=1)]
            if not len(path):
                continue
            line = _drone_line(path[:, 0], path[:, 1], flights, index, drone)
            marker = {"symbol": ["circle-open", "circle"], "size": [13, 7], "line": {"width": 1.5}}
            ends = {axis: [line[axis][0], line[axis][-1]] for axis in "xy"}
            style = {"mode": "markers", "marker": marker | {"color": line["line"]["color"]}}
            traces += [line, line | ends | style | {"showlegend": False}]
    if not traces:
        return None
    layout = _layout("x (m)", "y (m)")
    layout["shapes"] = shapes
    layout["yaxis"]["scaleanchor"] = "x"
    return {"data": traces, "layout": layout}


def _traces(chart: Chart, flights: list[ReportData], index: int) -> list[Json]:
    flight, alone = flights[index], len(flights) == 1
    if not flight.curves:
        return []
    curve, prefix = flight.curves[chart.curve], "" if alone else f"{flight.label}: "
    if chart.per_drone:
        drones = range(len(flight.log.header.mission.drones))
        traces = [_drone_line(*curve.points(drone), flights, index, drone) for drone in drones]
    else:
        name = ("error" if chart.bound else chart.title.lower()) if alone else flight.label
        traces = [_line(*curve.points(0), name, colour(index))]
    if chart.bound:
        points = flight.curves[chart.bound].points(0)
        traces.append(_line(*points, f"{prefix}bound", GUIDE if alone else colour(index), "dot"))
    if chart.marks:
        key, meaning = chart.marks
        stroke = {"width": 1.5, "color": ALARM if alone else colour(index)}
        marker = {"symbol": "x-thin", "size": 6, "line": stroke}
        marks = _line(*flight.curves[key].points(0), prefix + meaning, ALARM)
        traces.append(marks | {"mode": "markers", "marker": marker})
    return traces


def _limit(chart: Chart, mission: Mission) -> tuple[str, float] | None:
    return {
        "distance": ("limit", min(mission.safety.radii)),
        "separation": ("limit", 1.0),
        "battery": ("low", max(d.airframe.battery_low for d in mission.drones.values())),
        "step": ("period", 1e3 / mission.control.rate),
    }.get(chart.curve)


def _drone_line(x: Floats, y: Floats, flights: list[ReportData], index: int, drone: int) -> Json:
    flight = flights[index]
    names = flight.log.header.mission.names
    if len(flights) == 1:
        legend = {"legendgroup": str(drone), "showlegend": len(names) <= MAX_LEGEND_DRONES}
        return _line(x, y, names[drone], colour(drone)) | legend
    legend = {"legendgroup": str(index), "showlegend": drone == 0}
    return _line(x, y, flight.label, colour(index)) | legend | {"hovertext": _text(names[drone])}


def _line(x: Any, y: Any, name: str, color: str, dash: str = "solid") -> Json:
    return {
        "x": [round(float(value), 4) for value in x],
        "y": [float(f"{value:.5g}") for value in y],
        "name": _text(name),
        "mode": "lines",
        "line": {"color": color, "width": 1.5, "dash": dash},
    }


def _text(text: str) -> str:
    """Plotly reads tags and entities in labels."""
    short = text if len(text) <= 60 else f"{text[:29]}…{text[-30:]}"
    return html.escape(printable(short), quote=False)


def _room(mission: Mission) -> list[Json]:
    (x0, y0, _), (x1, y1, _) = mission.arena.min, mission.arena.max
    outline = {"line": {"color": GUIDE, "width": 1}, "layer": "below"}
    shapes = [outline | {"type": "rect", "x0": x0, "y0": y0, "x1": x1, "y1": y1}]
    for obstacle in mission.obstacles:
        (x, y, _), radius = obstacle.center, obstacle.radius
        box = {"x0": x - radius, "y0": y - radius, "x1": x + radius, "y1": y + radius}
        shapes.append(outline | box | {"type": "circle", "fillcolor": "#e2e8f0"})
    return shapes


def _layout(x_title: str, y_title: str) -> Json:
    def axis(title: str) -> Json:
        style = {"gridcolor": "#eef1f5", "zerolinecolor": "#d5dbe3", "exponentformat": "e"}
        return style | {"title": {"text": title, "standoff": 6}, "automargin": True}

    return {
        "xaxis": axis(x_title),
        "yaxis": axis(y_title),
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#334155"},
        "margin": {"l": 55, "r": 10, "t": 30, "b": 40},
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
    }
