"""Finds the nearest free place, on the floor or a landable top, that a drone can fly straight to.

Places are level vectors x + iy, in m.
"""

import cmath
import math

import numpy as np

from cfswarm.autopilot.berth import Berth, hangs_above, obstacle_shortfall
from cfswarm.control.geometry import clamp, footprint_gap, squared, times
from cfswarm.core.airspace import Airspace
from cfswarm.core.compiled import Record, Records, allocating, jitable

# What a drone claims of the room.
CLAIM = np.dtype(
    [
        ("start", "c16"),  # where it is
        ("end", "c16"),  # where it comes down
        ("room", "f8"),  # m to keep from `end`; 0 claims nothing
        ("passing", "f8"),  # m to keep from it on the way, between these heights
        ("bottom", "f8"),
        ("top", "f8"),
        ("lowest", "f8"),  # z of the air that it needs; one on another shelf is clear of that
        ("highest", "f8"),
    ]
)
_FIRST_RING, _RING_GROWTH, _BEARINGS = 0.05, 1.12, 16  # of the places that are tried
_NEXT_BEARING = cmath.rect(1.0, math.tau / _BEARINGS)


@jitable
def _closest(before: complex, after: complex) -> float:
    """The share of the way from one offset to another at which it is shortest."""
    way = after - before
    return -(before * way.conjugate()).real / (squared(way) + 1e-9)


@jitable
def _counts(claims: Records, i: int, j: int) -> bool:
    own, other = claims[i], claims[j]
    return j != i and other.room > 0 and other.lowest <= own.highest and own.lowest <= other.highest


@jitable
def _lack(before: complex, after: complex, room: float, passing: float) -> float:
    """What a way from one offset to another lacks of `room` at its end, and of `passing`, m."""
    share = _closest(before, after)
    least = math.sqrt(squared(before + times(share, after - before)))
    on_the_way = max(min(passing, math.sqrt(squared(before))) - least, 0.0)
    return max(room - math.sqrt(squared(after)), 0.0) + on_the_way * ((share > 0) & (share < 1))


@jitable
def _passing(other: Record, height: float) -> float:
    return other.passing if other.bottom < height < other.top else 0.0


@jitable
def shortfall(
    claims: Records,
    i: int,
    place: complex,
    height: float,
    error: float,
    airspace: Airspace,
    berth: Berth,
) -> float:
    """The sum of what drone `i` would lack of its distances, m.

    It is at the z `height`, and may be `error` m off.
    """
    start, floor = claims[i].start, airspace.low[2]
    total = obstacle_shortfall(airspace.obstacles, floor, place, height, error, berth)
    for j, other in enumerate(claims):
        if _counts(claims, i, j):
            before, after = start - other.start, place - other.end
            total += _lack(before, after, other.room + error, _passing(other, height))
    return total


@jitable
def _inside(place: complex, airspace: Airspace, wall: float) -> complex:
    x = clamp(place.real, airspace.low[0] + wall, airspace.high[0] - wall)
    return complex(x, clamp(place.imag, airspace.low[1] + wall, airspace.high[1] - wall))


@jitable
def _first_ring(
    obstacle: Record, centre: complex, height: float, error: float, berth: Berth
) -> float:
    """No place that is nearer to `centre` is touched by the obstacle, nor is the way there."""
    if hangs_above(obstacle, height, berth):
        return math.inf
    gap = footprint_gap(obstacle, (centre.real, centre.imag))[0]
    return gap - error - max(berth.room, berth.passing + math.sqrt(squared(berth.start - centre)))


@allocating
def free_place(
    claims: Records,
    i: int,
    wish: complex,
    height: float,
    error: float,
    airspace: Airspace,
    berth: Berth,
    reach: float,
    weight: float,
) -> complex:
    """The place within `reach` of `wish` with the least distance plus `weight` times shortfall."""
    start, wall, floor, obstacles = claims[i].start, berth.wall, airspace.low[2], airspace.obstacles
    centre, first_ring = _inside(wish, airspace, wall), np.empty(len(claims))  # that each can touch
    for j, other in enumerate(claims):
        before, after = start - other.start, centre - other.end
        passed = before + times(clamp(_closest(before, after), 0.0, 1.0), after - before)
        by_end = math.sqrt(squared(after)) - other.room - error
        by_way = math.sqrt(squared(passed)) - _passing(other, height)
        first_ring[j] = min(by_end, by_way) if _counts(claims, i, j) else math.inf
    most_error, met_at = error + berth.spread * (berth.surface - floor), np.empty(len(obstacles))
    for k, obstacle in enumerate(obstacles):
        met_at[k] = _first_ring(obstacle, centre, height, most_error, berth)
    met, count = np.empty_like(obstacles), 0

    best, least, ring = wish, math.inf, 0.0
    x, y, lacks = np.empty(_BEARINGS), np.empty(_BEARINGS), np.empty(_BEARINGS)
    while ring < least and ring <= reach:
        step = cmath.rect(ring, math.tau * ring)
        for k in range(len(lacks)):
            place, step = _inside(wish + step, airspace, wall), step * _NEXT_BEARING
            x[k], y[k], lacks[k] = place.real, place.imag, 0.0
        for j, other in enumerate(claims):
            if first_ring[j] < ring:
                before, end = start - other.start, other.end
                room, passing = other.room + error, _passing(other, height)
                for k in range(len(lacks)):  # all bearings at once, in SIMD
                    lacks[k] += _lack(before, complex(x[k], y[k]) - end, room, passing)
        for k in range(len(obstacles)):
            if met_at[k] < ring:
                met[count], met_at[k], count = obstacles[k], math.inf, count + 1
        for k in range(len(lacks)):
            place, lack = complex(x[k], y[k]), lacks[k]
            if count and ring + weight * lack < least:
                lack += obstacle_shortfall(met[:count], floor, place, height, error, berth)
            if ring + weight * lack < least:
                best, least = place, ring + weight * lack
        ring = _FIRST_RING + _RING_GROWTH * ring

    for obstacle in met[:count]:  # the rings would miss a dock
        middle = _inside(complex(obstacle.center[0], obstacle.center[1]), airspace, wall)
        away = math.sqrt(squared(middle - wish))
        if obstacle.landable and away < min(least, reach):
            cost = away + weight * shortfall(claims, i, middle, height, error, airspace, berth)
            if cost < least:
                best, least = middle, cost
    return best
