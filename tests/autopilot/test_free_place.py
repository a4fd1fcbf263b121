import numpy as np
import pytest

from cfswarm.autopilot.berth import Berth
from cfswarm.autopilot.free_place import CLAIM, free_place, shortfall
from cfswarm.core.airspace import Airspace

ROOM = Airspace.box((-2, -2, 0), (2, 2, 2), (0.24, 0.24, 0.6))
BERTH = Berth(wall=0.1, room=0.24, passing=0.12, edge=0.15, blind=False, spread=0.0, surface=0.0)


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
