"""The charts of one drone. The page draws them for whichever drone is chosen."""

import base64
from typing import NamedTuple

from cfswarm.analysis.report.data import ReportData
from cfswarm.analysis.report.drawing import GUIDE, Json, layout, line_style
from cfswarm.core.arrays import GRAVITY, Floats
from cfswarm.flightlog.palette import colour


class Curve(NamedTuple):
    key: str  # among `points_of`
    name: str
    ink: str = colour(0)
    dash: str = "solid"


class DroneChart(NamedTuple):
    title: str
    note: str
    unit: str
    curves: tuple[Curve, ...]


def _tilt(angle: str) -> DroneChart:
    note = "As motion capture measured it, or else as the drone reported it."
    curves = Curve(f"{angle}_setpoint", "setpoint", colour(1)), Curve(angle, angle)
    return DroneChart(angle.capitalize(), note, "deg", curves)


DRONE_CHARTS = (
    DroneChart(
        "Position",
        "The dotted reference is the path, or in other steps the goal.",
        "m",
        (
            *(Curve(axis, axis, colour(k)) for k, axis in enumerate("xyz")),
            *(Curve(f"goal_{a}", f"{a} reference", colour(k), "dot") for k, a in enumerate("xyz")),
        ),
    ),
    DroneChart(
        "Distance from the reference",
        "It counts as 0 while the motors are off.",
        "m",
        (Curve("miss", "distance"),),
    ),
    DroneChart(
        "Speed",
        "As estimated. The climb rate is negative on the way down.",
        "m/s",
        (Curve("speed", "speed"), Curve("climb", "climb rate", colour(2))),
    ),
    DroneChart(
        "Thrust",
        "As commanded. A level hover takes the drone's weight.",
        "N",
        (Curve("thrust", "thrust"), Curve("weight", "weight", GUIDE, "dash")),
    ),
    _tilt("roll"),
    _tilt("pitch"),
    DroneChart(
        "Heading", "As estimated, counter-clockwise from +x.", "deg", (Curve("yaw", "heading"),)
    ),
    DroneChart(
        "Yaw rate",
        "The heading is commanded through its rate.",
        "deg/s",
        (Curve("yaw_rate_setpoint", "setpoint", colour(1)),),
    ),
)


def empty_figure(chart: DroneChart) -> Json:
    """Each trace has the key of its points as `meta`."""
    traces = [line_style(c.name, c.ink, c.dash) | {"meta": c.key} for c in chart.curves]
    return {"data": traces, "layout": layout("time (s)", chart.unit), "axis": "drone"}


def points_of(flight: ReportData, drone: int) -> Json:
    """By key. They are most of the page, so they are packed as Plotly's typed arrays."""
    points: Json = {
        key: dict(zip("xy", map(_packed, curve.points(drone)), strict=True))
        for key, curve in flight.details.items()
    }
    weight = GRAVITY * list(flight.log.header.mission.drones.values())[drone].airframe.mass
    return points | {"weight": {"x": [0, flight.story.end], "y": [weight, weight]}}


def _packed(values: Floats) -> Json:
    return {"dtype": "f4", "bdata": base64.b64encode(values.astype("<f4").tobytes()).decode()}
