"""How well a landing place keeps clear of the obstacles, or fits on top of one.

Places are level vectors x + iy, in m.
"""

import math
from typing import NamedTuple

from cfswarm.control.geometry import footprint_gap, squared
from cfswarm.control.surfaces import surface_under
from cfswarm.core.compiled import Record, Records, jitable
from cfswarm.core.surfaces import SAME_LEVEL, THE_FLOOR, edge_room

jitable(edge_room)

BARRED = 1e3  # m that a way through an obstacle lacks, so that any other is better
_HARMLESS_FALL = 0.25  # m; a blind drone shuns the edge of a higher top so many times more


class Berth(NamedTuple):
    """The distances that a drone is to keep on its way down, m."""

    wall: float  # inside the arena
    room: float  # from an obstacle's side, where it comes down
    passing: float  # from that, on its way there
    edge: float  # inside the edge of a top
    blind: bool  # it cannot hit a small top, and strays the more the further it sinks:
    spread: float  # m for each metre
    surface: float  # z of what is under it now, down to which its error already allows for that
    start: complex  # from where it flies straight to the place


@jitable
def _way_gap(obstacle: Record, start: complex, end: complex) -> float:
    """The least distance from a footprint between the ends of a way; negative if they cross."""
    centre, turn = complex(obstacle.center[0], obstacle.center[1]), obstacle.heading.conjugate()
    first, way = (start - centre) * turn, (end - start) * turn
    (a, b), length = obstacle.half, math.sqrt(squared(way)) + 1e-9
    middle = first + way / 2
    # No axis of the rectangle parts the two, nor the way's own normal.
    if (
        abs(middle.real) < a + abs(way.real) / 2
        and abs(middle.imag) < b + abs(way.imag) / 2
        and abs((middle * way.conjugate()).imag) < a * abs(way.imag) + b * abs(way.real)
    ):
        return -1.0
    least = math.inf
    for corner in (complex(a, b), complex(-a, b), complex(-a, -b), complex(a, -b)):
        seen = (corner - first) * way.conjugate() / length
        if 0 < seen.real < length:
            least = min(least, abs(seen.imag))
    return least - obstacle.radius


@jitable
def _span(obstacle: Record) -> tuple[float, float]:
    """The z of its lowest and its highest point."""
    z, ball = obstacle.center[2], 0.0 if obstacle.height else obstacle.radius
    return z - ball, z + obstacle.height + ball


@jitable
def hangs_above(obstacle: Record, height: float, berth: Berth) -> bool:
    """A drone at the z `height` is free of it."""
    return height < _span(obstacle)[0] - berth.passing / 2


@jitable
def landing_level(obstacles: Records, floor: float, place: complex, height: float) -> float:
    """The z of the landable top under a place, as seen from `height`, or else of the floor."""
    level, k = surface_under(obstacles, floor, (place.real, place.imag, height))
    return level if k != THE_FLOOR and obstacles[k].landable else floor


@jitable
def obstacle_shortfall(
    obstacles: Records,
    floor: float,
    place: complex,
    height: float,
    error: float,
    berth: Berth,
) -> float:
    """The sum of what a drone lacks of its berth, m, if it flies level to `place` and sinks there.

    It is at the z `height`, and may be `error` m off.
    """
    level = landing_level(obstacles, floor, place, height)
    error += berth.spread * (berth.surface - level)
    passing, start = berth.passing + error * berth.blind, berth.start
    total, by_edge = 0.0, math.inf
    for obstacle in obstacles:
        bottom, top = _span(obstacle)
        if hangs_above(obstacle, height, berth):
            continue
        gap = footprint_gap(obstacle, (place.real, place.imag))[0]
        if top > level + SAME_LEVEL:
            total += max(berth.room + error - gap, 0.0)
        elif top > level - SAME_LEVEL and gap <= 0 and obstacle.landable:
            edge = berth.edge + error
            by_edge = min(by_edge, gap + (edge if berth.blind else edge_room(obstacle, edge)))
        if bottom - passing < height < top + passing:
            before = footprint_gap(obstacle, (start.real, start.imag))[0]
            least = _way_gap(obstacle, start, place) if before > 0 else math.inf
            if least < 0 and height < top + berth.passing / 2:
                total += BARRED
            total += max(min(passing, before) - max(least, 0.0), 0.0)
    fall = 1 + berth.blind * (level - floor) / _HARMLESS_FALL
    return total + (fall * max(by_edge, 0.0) if by_edge < math.inf else 0.0)
