import numpy as np
import pytest

from cfswarm.autopilot.berth import BARRED, Berth
from cfswarm.autopilot.free_place import CLAIM, free_place, shortfall
from cfswarm.core.airspace import Airspace, Solid, gaps

ROOM = Airspace.box((-2, -2, 0), (2, 2, 2), (0.24, 0.24, 0.6))
BERTH = Berth(0.1, 0.24, 0.12, 0.15, blind=False, spread=0.0, surface=0.0, start=0j)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_skips_no_claim_that_matters(seed):
    random, count, weight = np.random.default_rng(seed), 14, 4.0
    claims = np.zeros(count, CLAIM).view(np.recarray)
    claims.start = random.uniform(-2, 2, (count, 2)) @ (1, 1j)
    claims.end = claims.start + random.normal(0, 0.5, (count, 2)) @ (1, 1j)
    claims.room, claims.passing, claims.top = 0.7, 0.4, random.uniform(0.5, 2, count)
    wish, tried, ring = claims.end[0], [], 0.0
    while ring <= 0.8:
        for place in wish + ring * np.exp(2j * np.pi * (np.arange(16) / 16 + ring)):
            place = complex(*np.clip([place.real, place.imag], -1.9, 1.9))
            tried.append(
                (ring + weight * shortfall(claims, 0, place, 1.0, 0.1, ROOM, BERTH), place)
            )
        ring = 0.05 + 1.12 * ring
    best = min(tried, key=lambda each: each[0])[1]
    assert free_place(claims, 0, wish, 1.0, 0.1, ROOM, BERTH, 0.8, weight) == pytest.approx(best)


def cluttered(random, count):
    """Turned boxes of any length, some of which hang above the floor, and some landable."""
    solids = [
        Solid(
            (*random.uniform(-2, 2, 2), random.choice([0, 0.7, 1.4])),
            0.0,
            random.choice([0.04, 0.5, 2]),
            tuple(random.uniform(0.01, [0.8, 0.3])),
            np.exp(1j * random.uniform(0, 7)),
            random.random() < 0.5,
        )
        for _ in range(count)
    ]
    return Airspace.box(ROOM.low, ROOM.high, ROOM.radii, solids)


@pytest.mark.parametrize("blind", [False, True])
def test_among_boxes_no_place_is_behind_one_and_none_that_matters_is_skipped(blind):
    random, claims, moved = np.random.default_rng(0), np.zeros(1, CLAIM).view(np.recarray), 0
    for _ in range(12):
        room, wish = cluttered(random, 10), complex(*random.uniform(-1.5, 1.5, 2))
        room = room.among(room.obstacles.view(np.recarray))
        if gaps(room.obstacles, np.array([wish.real, wish.imag, 1.0])).min() < 0.12:
            continue
        claims.start, berth = wish, BERTH._replace(blind=blind, start=wish)
        place = free_place(claims, 0, wish, 1.0, 0.05, room, berth, 1.0, 30.0)
        way = np.linspace([wish.real, wish.imag, 1], [place.real, place.imag, 1], 200)
        assert gaps(room.obstacles, way).min() > 0

        def cost(place, room=room, berth=berth):
            return abs(place - berth.start) + 30 * shortfall(claims, 0, place, 1, 0.05, room, berth)

        for ring in (0.0, 0.05, 0.106):
            tried = wish + ring * np.exp(2j * np.pi * (np.arange(16) / 16 + ring))
            assert cost(place) <= min(map(cost, tried)) + 1e-9
        moved += place != wish
    assert moved > 2


def test_a_thin_wall_bars_the_way_but_not_under_or_over_it():
    wall = Solid((0.5, 0, 0.8), 0.0, 0.6, (0.002, 1.5), np.exp(0.3j))
    room = Airspace.box(ROOM.low, ROOM.high, ROOM.radii, [wall])
    room, claims = (
        room.among(room.obstacles.view(np.recarray)),
        np.zeros(1, CLAIM).view(np.recarray),
    )
    under, level, over = (shortfall(claims, 0, 1 + 0j, z, 0.0, room, BERTH) for z in (0.5, 1, 1.7))
    assert under == over == 0 and level >= BARRED
