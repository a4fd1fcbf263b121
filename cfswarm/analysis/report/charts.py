"""The report's charts of the whole swarm.

One log is coloured by drone; several are overlaid and coloured by log.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cfswarm.analysis.report.data import ReportData
from cfswarm.analysis.report.drawing import GUIDE, Json, as_label, layout, line
from cfswarm.core.arrays import Floats
from cfswarm.flightlog.palette import ALARM, LANDABLE, colour
from cfswarm.flightlog.story import CRASH
from cfswarm.mission.planning.carried import CarriedSolids
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.obstacles import solids_of

MAX_LEGEND_DRONES = 12
MAX_FAULT_LINES = 20
_OUTLINE = {"line": {"color": GUIDE, "width": 1}, "layer": "below"}
_SOLID = "#cbd5e1"
_UNLIT = 235  # the grey of a drone that has had no colour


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
    optional: bool = False  # left out of a report that has no data for it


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
        "Closest obstacle",
        "From a flying drone's centre to an obstacle's surface, but for a landable top under it.",
        "m",
        "obstacle_distance",
        optional=True,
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
        optional=True,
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
    end = max(flight.story.end for flight in flights)
    limits = {limit for flight in flights if (limit := _limit(chart, flight.log.header.mission))}
    for name, value in sorted(limits):
        guide = line([0, end], [value, value], f"{name} {value:g}", ALARM, dash="dash")
        if chart.curve == "step" and value > 2 * max(max(trace["y"]) for trace in traces):
            guide["visible"] = "legendonly"  # so far above that it would flatten the curve
        traces.append(guide)
    axes = layout("time (s)", chart.unit)
    if chart.from_zero:
        axes["yaxis"]["rangemode"] = "tozero"
    return {"data": traces, "layout": axes, "axis": "swarm"}


def lights_figure(flights: list[ReportData]) -> Json | None:
    """A row for each drone of the first flight that had colours."""
    flight = next((each for each in flights if np.isfinite(each.lights).any()), None)
    if flight is None:
        return None
    names, end = flight.log.header.mission.names, flight.story.end
    count = len(flight.path_times)
    even = np.searchsorted(flight.path_times, np.linspace(0, end, count)).clip(max=count - 1)
    pixels = np.nan_to_num(flight.lights[even], nan=_UNLIT).astype(int).transpose(1, 0, 2)
    image = {"type": "image", "z": pixels.tolist(), "dx": end / max(count - 1, 1) or 1}
    axes = layout("time (s)", "")
    shown = range(0, len(names), -(-len(names) // MAX_LEGEND_DRONES))
    ticks = {"tickvals": list(shown), "ticktext": [as_label(names[i][-12:]) for i in shown]}
    axes["yaxis"] |= ticks | {"scaleanchor": False, "fixedrange": True}
    hover = {"hovertemplate": "%{x:.1f} s: %{z}<extra></extra>"}
    return {"data": [image | hover], "layout": axes, "axis": "swarm"}


def fault_lines(flight: ReportData) -> list[Json]:
    """For every time axis: a dotted line at each fault, and a solid one at each crash."""
    faults = {e.time for e in flight.story.events if e.level == "fault" and e.kind != CRASH}
    crashes = {event.time for event in flight.story.crashes}
    upright = {"type": "line", "yref": "paper", "y0": 0, "y1": 1}
    return [
        upright | {"x0": time, "x1": time, "line": {"color": ALARM} | stroke}
        for times, stroke in ((faults, {"width": 1, "dash": "dot"}), (crashes, {"width": 2}))
        for time in sorted(times)[:MAX_FAULT_LINES]
    ]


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
            way = _drone_line(path[:, 0], path[:, 1], flights, index, drone)
            marker = {"symbol": ["circle-open", "circle"], "size": [13, 7], "line": {"width": 1.5}}
            ends = {axis: [way[axis][0], way[axis][-1]] for axis in "xy"}
            style = {"mode": "markers", "marker": marker | {"color": way["line"]["color"]}}
            traces += [way, way | ends | style | {"showlegend": False}]
        traces += _crash_marks(flight)
        for trace, shape in _moving_obstacles(flight):
            traces.append(trace)
            shapes.append(shape)
    if not traces:
        return None
    axes = layout("x (m)", "y (m)")
    axes["shapes"] = shapes
    axes["yaxis"]["scaleanchor"] = "x"
    return {"data": traces, "layout": axes}


def _moving_obstacles(flight: ReportData) -> Iterator[tuple[Json, Json]]:
    """The way that each took, and its outline where it ended."""
    carried = CarriedSolids(flight.log.header.mission)
    for k, (row, body) in enumerate(zip(carried.rows, carried.names, strict=True)):
        if len(seen := np.flatnonzero(np.isfinite(flight.obstacles[:, row]).all(axis=1))):
            x, y, _ = flight.obstacles[seen, row].T
            end = carried.as_logged(flight.obstacles[seen[-1]], flight.obstacle_yaw[seen[-1]])
            yield line(x, y, body, GUIDE, "dash"), _footprint(end[k])


def _crash_marks(flight: ReportData) -> Iterator[Json]:
    names = flight.log.header.mission.names
    for crash in flight.story.crashes if len(flight.paths) else ():
        if crash.drone in names:
            when = np.abs(flight.path_times - crash.time).argmin()
            x, y, _ = flight.paths[when, names.index(crash.drone)]
            mark = line([x], [y], f"{crash.drone} crashed", ALARM)
            style = {"marker": {"symbol": "x", "size": 13, "color": ALARM}, "showlegend": False}
            words = {"text": mark["name"], "textposition": "top center", "mode": "markers+text"}
            if np.isfinite(x + y):
                yield mark | style | words | {"textfont": {"color": ALARM}}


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
        traces = [line(*curve.points(0), name, colour(index))]
    if chart.bound:
        points = flight.curves[chart.bound].points(0)
        traces.append(line(*points, f"{prefix}bound", GUIDE if alone else colour(index), "dot"))
    if chart.marks:
        key, meaning = chart.marks
        stroke = {"width": 1.5, "color": ALARM if alone else colour(index)}
        marker = {"symbol": "x-thin", "size": 6, "line": stroke}
        marks = line(*flight.curves[key].points(0), prefix + meaning, ALARM)
        traces.append(marks | {"mode": "markers", "marker": marker})
    return traces


def _limit(chart: Chart, mission: Mission) -> tuple[str, float] | None:
    return {
        "distance": ("limit", min(mission.safety.radii)),
        "separation": ("limit", 1.0),
        "obstacle_distance": ("limit", mission.safety.radii[0] / 2),
        "battery": ("low", max(d.airframe.battery_low for d in mission.drones.values())),
        "step": ("period", 1e3 / mission.control.rate),
    }.get(chart.curve)


def _drone_line(x: Floats, y: Floats, flights: list[ReportData], index: int, drone: int) -> Json:
    flight = flights[index]
    names = flight.log.header.mission.names
    if len(flights) == 1:
        legend = {"legendgroup": str(drone), "showlegend": len(names) <= MAX_LEGEND_DRONES}
        return line(x, y, names[drone], colour(drone)) | legend
    legend = {"legendgroup": str(index), "showlegend": drone == 0}
    return line(x, y, flight.label, colour(index)) | legend | {"hovertext": as_label(names[drone])}


def _room(mission: Mission) -> list[Json]:
    (x0, y0, _), (x1, y1, _) = mission.arena.min, mission.arena.max
    walls = _OUTLINE | {"type": "rect", "x0": x0, "y0": y0, "x1": x1, "y1": y1}
    return [walls, *map(_footprint, solids_of(mission.fixed_obstacles.values()))]


def _footprint(solid: np.void) -> Json:
    """Translucent, so that a window shows in its wall, as a lighter or darker stretch."""
    (x, y, _), radius, (long, wide) = (solid[key].tolist() for key in ("center", "radius", "half"))
    style = _OUTLINE | {"fillcolor": LANDABLE if solid["landable"] else _SOLID, "opacity": 0.6}
    if radius:
        box = {"x0": x - radius, "y0": y - radius, "x1": x + radius, "y1": y + radius}
        return style | box | {"type": "circle"}
    own = long * np.array([1, -1, -1, 1]) + wide * np.array([1j, 1j, -1j, -1j])
    corners = (f"{z.real:.4f},{z.imag:.4f}" for z in complex(x, y) + own * solid["heading"])
    return style | {"type": "path", "path": f"M{'L'.join(corners)}Z"}
