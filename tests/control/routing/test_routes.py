"""The planner alone, in seeded random rooms."""

import math
import random

import numpy as np
import pytest

from benchmarks.room_search import Grid, furnish, spread_out
from benchmarks.rooms import wall
from cfswarm.control.routing.messages import RoomLayout, Route, RouteRequest
from cfswarm.control.routing.roadmap import passing_gaps, roadmap_of
from cfswarm.control.routing.route import plan_route
from cfswarm.control.routing.tuning import RouteTuning
from cfswarm.core.airspace import Airspace, gaps
from cfswarm.flight.off_tick import SlowResult, SlowWork
from cfswarm.flightlog.jsonform import from_frames, to_frames

LOW, HIGH, LEAST = (-3, -2, 0), (3, 2, 2.4), 0.19


def room(obstacles, low=LOW, high=HIGH):
    solids = Grid((0, 0, 0), (0.3, 0.3, 0.3), obstacles).solids
    airspace = Airspace.box(low, high, (0.24, 0.24, 0.6)).among(solids)
    return RoomLayout.of(airspace, LEAST, RouteTuning()), solids


def route(layout, start, goal):
    return plan_route(RouteRequest(0, 1, np.array(start, float), np.array(goal, float), layout))


def length(points):
    return np.linalg.norm(np.diff(points, axis=0), axis=1).sum()


def test_the_gap_of_a_straight_way_is_that_of_its_closest_point():
    rng = np.random.default_rng(0)
    ball = {"center": [0, 0, 1], "radius": 0.4}
    for solid in room([*furnish(random.Random(0), (6, 4, 2.4), 8), ball])[1][:, None]:
        starts, ends = solid["center"] + rng.uniform(-2, 2, (2, 30, 3))
        along = gaps(solid, np.linspace(starts, ends, 2001))[..., 0]
        inner = along.min(axis=0) < along[[0, -1]].min(axis=0) - 2e-3
        found = passing_gaps(solid, starts, ends, 9.0)
        assert found[inner] == pytest.approx(along.min(axis=0)[inner], abs=3e-3)
        assert (found[~inner] >= along.min(axis=0)[~inner] - 1e-3).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_route_keeps_its_distance_and_is_nearly_the_shortest(seed):
    rng = random.Random(seed)
    obstacles = furnish(rng, (6, 4, 2.4), 8)
    grid, (layout, solids) = Grid(LOW, HIGH, obstacles), room(obstacles)
    ends = np.reshape(spread_out(rng, grid.points[grid.largest_region()], 20), (10, 2, 3))
    for start, goal in ends:
        points = route(layout, start, goal).points
        assert points[[0, -1]] == pytest.approx(np.array([start, goal]))
        assert gaps(solids, points).min() > LEAST - 0.01
        assert (points >= LOW).all() and (points <= HIGH).all()
    assert 0.97 < length(points) / grid.shortest(start, goal) < 1.3


@pytest.mark.parametrize(("side", "is_open"), [(0.7, True), (0.44, True), (0.36, False)])
def test_a_window_is_found_wherever_it_is_unless_it_is_too_small(side, is_open):
    rng = random.Random(1)
    for _ in range(12):
        sill, yaw = rng.uniform(0.2, 1.4), math.pi / 2 + rng.uniform(-0.5, 0.5)
        window = rng.uniform(-1.3, 1.3), side, sill, sill + side
        layout, solids = room(wall(0j, yaw, 9, 2.4, rng.uniform(0.02, 0.6), [window]))
        start, goal = np.array([-2.6, 1, 1.0]), np.array([2.6, -1, 0.5])
        found = route(layout, start, goal)
        assert roadmap_of(layout).connects(start, goal) == is_open == bool(len(found.points))
        if is_open:
            assert gaps(solids, found.points).min() > min(side / 2 - 0.06, 0.28)  # in the middle
            assert found.narrow.any() and not found.narrow[[0, -1]].any()


def test_a_hole_between_long_crossed_bars_is_found():
    """No bar has a corner or a middle near it."""
    bars = [((-9, 0), (0.93, 9)), ((1.63, 0), (9, 9)), ((-9, -9), (9, 0.57)), ((-9, 1.27), (9, 9))]
    boxes = [{"box": {"min": [0, *low], "max": [0.05, *high]}} for low, high in bars]
    points = route(room(boxes)[0], (-2, -1, 1), (2, -1, 1)).points
    assert points[abs(points[:, 0]).argmin(), 1:] == pytest.approx((1.28, 0.92), abs=0.06)


def test_a_hall_needs_no_more_places_than_a_room_and_its_wide_door_is_not_narrow():
    screen = wall(0j, math.pi / 2, 400, 5, 0.2, [(30, 3, 0, 3)])
    found = route(room(screen, (-100, -100, 0), (100, 100, 5))[0], (-40, 0, 1), (40, 0, 1))
    assert length(found.points) == pytest.approx(2 * math.hypot(40, 28.9), rel=0.03)
    assert not found.narrow.any()


def test_a_route_slows_for_a_bend_and_beside_a_wall():
    found = route(room(wall(-1j, math.pi / 2, 4, 2.4, 0.1))[0], (-0.6, -1.7, 1), (0.6, -1.7, 1))
    at_the_end_of_the_wall = found.points[:, 1].argmax()
    assert found.speed[at_the_end_of_the_wall] == pytest.approx(math.sqrt(2.5 * 0.5), rel=0.15)
    beside_it = found.speed[found.points[:, 1] < 0.5]
    assert beside_it[0] == pytest.approx(5 * (0.6 - 0.05 - 0.12)) and beside_it.min() > 1.3


@pytest.mark.parametrize("side", [0.7, 0.1])
def test_a_request_and_its_answer_reach_another_process_whole(side):
    layout = room(wall(0j, math.pi / 2, 9, 2.4, 0.1, [(1, side, 1, 1.7)]))[0]
    asked = RouteRequest(3, 7, np.array([-2.0, 0, 1]), np.array([2.0, 0, 1]), layout)
    direct = plan_route(asked)
    there = plan_route(from_frames(SlowWork, [bytes(f) for f in to_frames(asked)]))
    back = from_frames(SlowResult, [bytes(each) for each in to_frames(there)])
    assert isinstance(back, Route) and (back.drone, back.serial) == (3, 7)
    assert np.array_equal(back.points, direct.points) and (len(back.points) > 0) == (side > 0.5)
