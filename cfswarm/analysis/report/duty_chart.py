"""A row for each drone, which shows whose orders it flew, and when it was a spare or out."""

from collections import defaultdict

from cfswarm.analysis.report.charts import MAX_LEGEND_DRONES
from cfswarm.analysis.report.data import ReportData
from cfswarm.analysis.report.drawing import Json, as_label, layout
from cfswarm.autopilot.records import Duty
from cfswarm.flightlog.duties import name_of, role
from cfswarm.flightlog.palette import colour

_OFF_DUTY: dict[int, str] = {Duty.SPARE: "#cbd5e1", Duty.OUT: "#0f172a", Duty.UNCHECKED: "#7c8aa0"}
_ROW, _MARGINS = 20, 110  # pixels


def duty_figure(flight: ReportData) -> Json | None:
    """None for a flight with no spare and no drop-out."""
    names, story = flight.log.header.mission.names, flight.story
    if all(shift.post == shift.drone for shift in story.shifts):
        return None
    bars: dict[tuple[int, int], list[tuple[int, float, float]]] = defaultdict(list)
    ends = dict.fromkeys(range(len(names)), story.end)
    for start, drone, duty, post in reversed(story.shifts):
        bars[duty, post if duty == Duty.ON_DUTY else -1].append((drone, start, ends[drone]))
        ends[drone] = start
    axes = layout("time (s)", "")
    axes |= {"barmode": "overlay", "height": _MARGINS + _ROW * len(names)}
    ticks = {"tickvals": list(range(len(names))), "ticktext": [as_label(n[-12:]) for n in names]}
    axes["yaxis"] |= ticks | {"range": [len(names) - 0.5, -0.5], "fixedrange": True}
    axes["yaxis"] |= {"showgrid": False, "zeroline": False}
    traces = [_bars(duty, post, bars[duty, post], names) for duty, post in sorted(bars)]
    return {"data": traces, "layout": axes, "axis": "swarm"}


def _bars(duty: int, post: int, bars: list[tuple[int, float, float]], names: list[str]) -> Json:
    flown = name_of(post, names)
    name = as_label(role(-1, duty, -1, names) if flown is None else f"as {flown}")
    return {
        "type": "bar",
        "orientation": "h",
        "name": name,
        "y": [drone for drone, _, _ in bars],
        "base": [round(start, 2) for _, start, _ in bars],
        "x": [round(end - start, 2) for _, start, end in bars],
        "width": 0.3 if flown is None else 0.75,
        "marker": {"color": _OFF_DUTY.get(duty) or colour(post)},
        "showlegend": flown is None or len(names) <= MAX_LEGEND_DRONES,
        "hoverinfo": "text",
        "hovertext": [f"{as_label(names[i])} {name}, {a:.1f} to {b:.1f} s" for i, a, b in bars],
    }
