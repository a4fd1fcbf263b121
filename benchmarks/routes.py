"""How long routes take to plan: 12 drones in a room of 10 m with 100 obstacles, and more."""

import math
import random
import time

import numpy as np

from benchmarks.room_search import Grid, furnish, spread_out
from cfswarm.control.routing.messages import RoomLayout, RouteRequest
from cfswarm.control.routing.roadmap import roadmap_of
from cfswarm.control.routing.route import plan_route, prepare
from cfswarm.control.routing.tuning import RouteTuning
from cfswarm.core.airspace import Airspace

DRONES, ROOMS = 12, 10
_LOW, _HIGH, _RADII, _LEAST = (-5, -5, 0), (5, 5, 3), (0.24, 0.24, 0.6), 0.19


def requests(seed: int, obstacles: int) -> list[RouteRequest]:
    rng = random.Random(seed)
    grid = Grid(_LOW, _HIGH, furnish(rng, (10, 10, 3), obstacles)[:obstacles])
    airspace = Airspace.box(_LOW, _HIGH, _RADII).among(grid.solids)
    layout, places = (
        RoomLayout.of(airspace, _LEAST, RouteTuning()),
        grid.points[grid.largest_region()],
    )
    ends = np.reshape(spread_out(rng, places, 2 * DRONES), (DRONES, 2, 3))
    return [RouteRequest(i, i, *each, layout) for i, each in enumerate(ends)]


def timed(asked: list[RouteRequest]) -> tuple[float, float, int]:
    """s for the roadmap and for all routes, and how many were found."""
    began = time.perf_counter()
    roadmap_of(asked[0].layout)
    built = time.perf_counter()
    routes = [plan_route(each) for each in asked]
    return built - began, time.perf_counter() - built, sum(len(r.points) > 0 for r in routes)


if __name__ == "__main__":
    prepare(requests(ROOMS, 10)[0].layout)
    print(
        f"| Obstacles | Roadmap | {DRONES} routes | Both, in the slowest of {ROOMS} rooms | Found |"
    )
    print("|---|---|---|---|---|")
    for count in (10, 30, 100):
        roadmap, routes, found = np.array([timed(requests(s, count)) for s in range(ROOMS)]).T
        times = np.median(roadmap), np.median(routes), (roadmap + routes).max()
        cells = " | ".join(f"{math.ceil(1e3 * each)} ms" for each in times)
        print(f"| {count} | {cells} | {found.sum():.0f} of {DRONES * ROOMS} |")
