"""Finds the nearest free place on the floor that a drone can fly straight to.

Places are level vectors x + iy, in m.
"""

import cmath
import math

import numpy as np

from cfswarm.control.geometry import clamp
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.compiled import Records, allocating, jitable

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
def shortfall(
    claims: Records, i: int, place: complex, height: float, error: float, enough: float
) -> float:
    """The sum of what drone `i` would lack of its distances, m, counted up to `enough`.

    It is at the z `height`, and may be `error` m off.
    """
    total = 0.0
    for j, other in enumerate(claims):
        if j == i or not other.room or (other.hangs and height < other.bottom):
            continue
        before, after = claims[i].start - other.start, place - other.end
        total += max(other.room + error - math.sqrt(after.real**2 + after.imag**2), 0.0)
        if other.bottom < height < other.top:
            way = after - before
            closest = -(before * way.conjugate()).real / (way.real**2 + way.imag**2 + 1e-9)
            if 0 < closest < 1:
                total += max(min(other.passing, abs(before)) - abs(before + closest * way), 0.0)
        if total > enough:
            break
    return total


@jitable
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
    best, least, ring, low, high = wish, math.inf, 0.0, airspace.low, airspace.high
    while ring < least and ring <= reach:
        for k in range(_BEARINGS if ring else 1):
            tried = wish + cmath.rect(ring, math.tau * (k / _BEARINGS + ring))
            x = clamp(tried.real, low[0] + wall, high[0] - wall)
            place = complex(x, clamp(tried.imag, low[1] + wall, high[1] - wall))
            cost = ring + weight * shortfall(claims, i, place, height, error, least / weight)
            if cost < least:
                best, least = place, cost
        ring = _FIRST_RING + _RING_GROWTH * ring
    return best
