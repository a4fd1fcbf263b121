"""Finds the nearest free place on the floor that a drone can fly straight to.

Places are level vectors x + iy, in m.
"""

import cmath
import math

import numpy as np

from cfswarm.control.geometry import clamp, squared, times
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.compiled import Record, Records, allocating, jitable

# What a drone or an obstacle claims of the floor. The drones come first.
CLAIM = np.dtype(
    [
        ("start", "c16"),  # where it is
        ("end", "c16"),  # where it comes down
        ("room", "f8"),  # m to keep from `end`; 0 claims nothing
        ("passing", "f8"),  # m to keep from it on the way, between these heights
        ("bottom", "f8"),
        ("top", "f8"),
        ("hangs", "?"),  # a drone under its `bottom` is free of it
    ]
)
_FIRST_RING, _RING_GROWTH, _BEARINGS = 0.05, 1.12, 16  # of the places that are tried
_NEXT_BEARING = cmath.rect(1.0, math.tau / _BEARINGS)


@allocating
def new_claims(drones: int, obstacles: Obstacles, room: float, passing: float) -> Records:
    """With the obstacles' rows filled in. The two distances are from their surfaces."""
    claims: Records = np.zeros(drones + len(obstacles), CLAIM)
    for k, obstacle in enumerate(obstacles):
        claim, (x, y, z), radius = claims[drones + k], obstacle.center, obstacle.radius
        claim.start = claim.end = complex(x, y)
        claim.room, claim.passing, claim.hangs = radius + room, radius + passing, True
        rounded = passing + (0.0 if obstacle.height else radius)
        claim.bottom, claim.top = z - rounded, z + obstacle.height + rounded
    return claims


@jitable
def _closest(before: complex, after: complex) -> float:
    """The share of the way from one offset to another at which it is shortest."""
    way = after - before
    return -(before * way.conjugate()).real / (squared(way) + 1e-9)


@jitable
def _counts(claims: Records, i: int, j: int, height: float) -> bool:
    return j != i and claims[j].room > 0 and not (claims[j].hangs and height < claims[j].bottom)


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
def shortfall(claims: Records, i: int, place: complex, height: float, error: float) -> float:
    """The sum of what drone `i` would lack of its distances, m.

    It is at the z `height`, and may be `error` m off.
    """
    total = 0.0
    for j, other in enumerate(claims):
        if _counts(claims, i, j, height):
            before, after = claims[i].start - other.start, place - other.end
            total += _lack(before, after, other.room + error, _passing(other, height))
    return total


@jitable
def _inside(place: complex, airspace: Airspace, wall: float) -> complex:
    x = clamp(place.real, airspace.low[0] + wall, airspace.high[0] - wall)
    return complex(x, clamp(place.imag, airspace.low[1] + wall, airspace.high[1] - wall))


@allocating
def free_place(
    claims: Records,
    i: int,
    wish: complex,
    height: float,
    error: float,
    airspace: Airspace,
    wall: float,
    reach: float,
    weight: float,
) -> complex:
    """The place within `reach` of `wish` with the least distance plus `weight` times shortfall.

    It keeps `wall` m inside the arena.
    """
    centre, first_ring = _inside(wish, airspace, wall), np.empty(len(claims))  # that each can touch
    for j, other in enumerate(claims):
        before, after = claims[i].start - other.start, centre - other.end
        passed = before + times(clamp(_closest(before, after), 0.0, 1.0), after - before)
        by_end = math.sqrt(squared(after)) - other.room - error
        by_way = math.sqrt(squared(passed)) - _passing(other, height)
        first_ring[j] = min(by_end, by_way) if _counts(claims, i, j, height) else math.inf
    best, least, ring = wish, math.inf, 0.0
    x, y, lacks = np.empty(_BEARINGS), np.empty(_BEARINGS), np.empty(_BEARINGS)
    while ring < least and ring <= reach:
        step = cmath.rect(ring, math.tau * ring)
        for k in range(len(lacks)):
            place, step = _inside(wish + step, airspace, wall), step * _NEXT_BEARING
            x[k], y[k], lacks[k] = place.real, place.imag, 0.0
        for j, other in enumerate(claims):
            if first_ring[j] < ring:
                before, end = claims[i].start - other.start, other.end
                room, passing = other.room + error, _passing(other, height)
                for k in range(len(lacks)):  # all bearings at once, in SIMD
                    lacks[k] += _lack(before, complex(x[k], y[k]) - end, room, passing)
        for k in range(len(lacks)):
            if ring + weight * lacks[k] < least:
                best, least = complex(x[k], y[k]), ring + weight * lacks[k]
        ring = _FIRST_RING + _RING_GROWTH * ring
    return best
