"""Plans one route, off the tick: the roadmap's way, pulled tight like an elastic band."""

import math

import numpy as np

from cfswarm.control.geometry import Vector, dot, hypot, minus, norm, plus, row, scaled, set_row
from cfswarm.control.routing.messages import RoomLayout, Route, RouteRequest
from cfswarm.control.routing.roadmap import FACES, point_gaps, roadmap_of
from cfswarm.control.routing.sight import between, can_reach, gap_at, passing_gap, push_out
from cfswarm.control.routing.tuning import RouteTuning
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Records, jitable, kernel

_BEND_POINTS = 3  # on each side, over which a bend is measured


@jitable
def _pushed_aside(solids: Records, point: Vector, along: Vector, room: float) -> Vector:
    """Not along the band, or its points would leave the openings."""
    push = push_out(solids, point, room)
    return plus(point, minus(push, scaled(dot(push, along) / (dot(along, along) + 1e-12), along)))


@kernel
def _tighten(
    band: Floats, solids: Records, least: float, comfort: float, ramp: float, sweeps: int
) -> None:
    """No move takes the band closer than `least` to anything, so it stays in its openings."""
    start, goal = row(band, 0), row(band, len(band) - 1)
    at_start, at_goal = gap_at(solids, start, comfort), gap_at(solids, goal, comfort)
    for _ in range(sweeps):
        for k in range(1, len(band) - 1):
            before, point, after = row(band, k - 1), row(band, k), row(band, k + 1)
            room = min(
                at_start + ramp * norm(minus(point, start)),
                at_goal + ramp * norm(minus(point, goal)),
                comfort,
            )
            for pull in (0.7, 0.0):
                moved = between(point, between(before, after, 0.5), pull)
                moved = _pushed_aside(solids, moved, minus(after, before), room)
                limit = min(least, room)
                if (
                    can_reach(solids, before, moved, limit)
                    and passing_gap(solids, moved, after, limit) >= limit
                ):
                    set_row(band, k, moved)
                    break


@kernel
def _narrow(points: Floats, solids: Records, least: float, abreast: float) -> Bools:
    """Whether a second drone fits on neither side of each point."""
    narrow = np.zeros(len(points), np.bool_)
    for k in range(len(points)):
        point = row(points, k)
        x, y, _ = minus(row(points, min(k + 1, len(points) - 1)), row(points, max(k - 1, 0)))
        side = scaled(abreast / hypot(x + 1e-9, y), (-y, x + 1e-9, 0.0))
        limit = gap_at(solids, point, least) - 0.01  # a floor that is near is no reason
        left = can_reach(solids, point, plus(point, side), limit)
        narrow[k] = not (left or can_reach(solids, point, minus(point, side), limit))
    return narrow


def _lengths(points: Floats) -> Floats:
    return np.r_[0.0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]


def _split(band: Floats, spacing: float) -> Floats:
    """With points added on its stretches, so that none is longer than `spacing`."""
    counts = np.r_[0, np.maximum(np.ceil(np.diff(_lengths(band)) / spacing), 1).cumsum()]
    return _along(band, counts, np.arange(counts[-1] + 1))


def _along(points: Floats, marks: Floats, wanted: Floats) -> Floats:
    return np.column_stack([np.interp(wanted, marks, axis) for axis in points.T])


def _speeds(points: Floats, spacing: float, room: Floats, tuning: RouteTuning) -> Floats:
    index, span = np.arange(len(points)), _BEND_POINTS
    before, after = (points[np.clip(index + k, 0, len(points) - 1)] for k in (-span, span))
    curvature = np.linalg.norm(before + after - 2 * points, axis=1) / (span * spacing) ** 2
    curvature[:span] = curvature[-span:] = 0.0
    lost = 2 * tuning.braking * spacing * index  # (m/s)^2 that braking takes off up to each point
    passing = np.maximum(tuning.passing_rate * room, tuning.slowest)
    allowed = np.minimum(tuning.cornering / np.maximum(curvature, 1e-3), passing**2) + lost
    return np.sqrt(np.minimum.accumulate(allowed[::-1])[::-1] - lost)


def plan_route(request: RouteRequest) -> Route:
    layout, tuning, solids = request.layout, request.layout.tuning, request.layout.solids
    band = roadmap_of(layout).way(request.start, request.goal)
    if not len(band):
        return Route(request.drone, request.serial, band, 0.0, np.zeros(0), np.zeros(0, bool))
    for halvings in range(3, -1, -1):  # few points straighten a long way quickly
        band = _split(band, 1.5 * tuning.spacing * 2**halvings)
        _tighten(band, solids, layout.least, layout.comfort, tuning.ramp, tuning.sweeps)
    marks = _lengths(band)
    count = math.floor(marks[-1] / tuning.spacing) + 1
    points = _along(band, marks, np.linspace(0, marks[-1], count + 1))
    room = point_gaps(solids[:-FACES], points, math.inf) - layout.separation / 2
    spacing = max(marks[-1].item() / count, 1e-6)
    speed = _speeds(points, spacing, room, tuning)
    narrow = _narrow(points, solids, layout.least, layout.separation + tuning.abreast)
    return Route(request.drone, request.serial, points, spacing, speed, narrow)


def prepare(layout: RoomLayout) -> None:
    """Builds its roadmap and compiles the planner, so that the first route is not late."""
    roadmap_of(layout)
    _tighten(np.zeros((2, 3)), layout.solids, 0.0, 0.0, 0.0, 0)
    _narrow(np.zeros((0, 3)), layout.solids, 0.0, 0.0)
