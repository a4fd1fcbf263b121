from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import pdist
from support.mission_files import ROOT, mission_with

from cfswarm.core.reference import Bodies
from cfswarm.mission.planning.assignment import nearest_places
from cfswarm.mission.planning.clearance import spread
from cfswarm.mission.planning.formations import ring
from cfswarm.mission.planning.plan import plan_step
from cfswarm.mission.planning.references import NO_BODIES

LOOP = ROOT / "missions" / "trajectories" / "loop.csv"
SQUARE = ROOT / "missions" / "trajectories" / "square.csv"
PAIR = np.array([[1.0, 0, 1], [-1, 0, 1]])


def legs_of(step, goals=PAIR, **sections):
    mission = mission_with(["takeoff", step], goals * [1, 1, 0], **sections)
    return plan_step(mission, mission.steps[1], goals, np.full(len(goals), np.nan), airborne=True)


def end_of(step, goals=PAIR):
    leg = legs_of(step, goals)[-1]
    return leg.reference(leg.duration, NO_BODIES)


@pytest.mark.parametrize(("count", "places"), [(1, 1), (5, 5), (5, 3), (3, 5)])
def test_no_assignment_takes_less_travel(count, places):
    random = np.random.default_rng(count)
    here, there = random.normal(size=(count, 3)), random.normal(size=(places, 3))

    def travel(chosen):
        return sum(((here[i] - there[k]) ** 2).sum() for i, k in enumerate(chosen) if k < places)

    best = min(permutations(range(max(count, places)), count), key=travel)
    assert np.minimum(nearest_places(here, there), places).tolist() == [
        min(k, places) for k in best
    ]


@pytest.mark.parametrize("spacing", [0.0, 0.28])
def test_a_crowd_is_spread_until_every_pair_can_be_held(spacing):
    rows, columns = np.divmod(np.arange(30), 6)
    points = np.column_stack([spacing * rows, spacing * columns, np.ones(30)])
    moving = np.arange(30) > 0
    spread_out = spread(mission_with([], starts=[[0, 0, 0]] * len(points)), points, moving)
    assert pdist(spread_out[moving]).min() == pytest.approx(0.295, abs=0.01)
    assert spread_out[0].tolist() == [0, 0, 1] and (spread_out[:, 2] == 1).all()


def test_takeoff_and_landing_are_measured_from_the_floor():
    steps = [{"takeoff": {"height": {"cf1": 1, "cf2": 0.5}}}, "land"]
    mission = mission_with(steps, arena={"min": [-2, -2, 0.3], "max": [2, 2, 2]})
    measured, yaws = np.array([[1.1, 0, 0.32], [-1, 0.1, 0.32]]), np.zeros(2)
    [up] = plan_step(mission, mission.steps[0], measured, yaws, airborne=False)
    goals = up.reference(0, NO_BODIES).position
    assert goals == pytest.approx(np.array([[1.1, 0, 1.3], [-1, 0.1, 0.8]]))
    [down] = plan_step(mission, mission.steps[1], goals, yaws, airborne=True)
    assert (up.kind, down.kind) == ("takeoff", "land")
    assert down.reference(0, NO_BODIES).position[:, 2].tolist() == [0.3, 0.3]
    assert measured[:, 2].tolist() == [0.32, 0.32]


def test_drones_that_are_not_named_keep_goal_and_heading():
    end = end_of({"goto": {"cf1": [0, 1, 2]}, "face": [0, 0, 0]})
    assert end.position.tolist() == [[0, 1, 2], [-1, 0, 1]]
    assert end.yaw == pytest.approx([-np.pi / 2, np.nan], nan_ok=True)
    assert end_of({"turn": {"yaw_deg": 270}}).yaw == pytest.approx([-np.pi / 2] * 2)


def test_time_limits_grow_with_the_task_and_can_be_set():
    def limit(goal, goals=PAIR, speed=1.0, **options):
        step = {"goto": {"cf1": goal}} | options
        return legs_of(step, goals, control={"max_speed": speed})[0].time_limit

    near = limit([1, 1, 1])
    assert near < limit([-2, 2, 1])
    assert near < limit([1, 1, 1], speed=0.2)
    assert near < limit([1, 1, 1], ring(20, 1) + np.array([0, 0, 1]))
    assert limit([1, 1, 1], time_limit=3) == 3


def test_a_moving_goal_starts_at_the_viewpoint_and_stops_after_its_duration():
    [leg] = legs_of({"goto": {"cf1": [0, 1, 1]}, "velocity": [0.2, 0, 0], "duration": 5})
    assert (leg.kind, leg.duration, leg.on_path.any()) == ("track", 5, False)
    assert leg.reference(2, NO_BODIES).position.tolist() == [[0.4, 1, 1], [-1, 0, 1]]
    assert leg.reference(2, NO_BODIES).velocity.tolist() == [[0.2, 0, 0], [0, 0, 0]]
    assert leg.reference(9, NO_BODIES).position[0].tolist() == [1, 1, 1]
    assert not leg.reference(9, NO_BODIES).velocity.any()


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"shape": "line"}, [2.5, 0, 0]),
        ({"shape": "line", "rotation_deg": 90}, [0, 2.5, 0]),
        ({"shape": "grid"}, [1, 0.5, 0]),
        ({"shape": "grid", "columns": 2}, [0.5, 1, 0]),
        ({"shape": "ring"}, [1, 0.75**0.5, 0]),
    ],
)
def test_formations_have_their_shape_and_the_best_assignment(options, size):
    goals = np.random.default_rng(1).uniform(0.5, 2, (6, 3))
    step = {"formation": options | {"spacing": 0.5, "center": [0.3, 0, 1]}}
    places = end_of(step, goals).position
    assert pdist(places).min() == pytest.approx(0.5)
    assert np.ptp(places, axis=0) == pytest.approx(size)
    assert places.mean(axis=0) == pytest.approx([0.3, 0, 1])
    cost = ((goals[:, None] - places) ** 2).sum(axis=2)
    assert cost.trace() == pytest.approx(cost[linear_sum_assignment(cost)].sum())


@pytest.mark.parametrize("count", [2, 5, 6])
def test_a_swap_sends_each_drone_to_the_place_most_nearly_opposite(count):
    goals = ring(count, 1) + np.array([0.5, 0, 1])
    swapped = end_of("swap", goals).position
    assert sorted(swapped.tolist()) == sorted(goals.tolist())
    assert np.linalg.norm(swapped - goals, axis=1) == pytest.approx(pdist(goals).max())


def test_follow_goes_to_the_first_point_then_keeps_to_the_scaled_polynomial():
    path = {"file": LOOP, "offset": [0.5, 0, 1], "time_scale": 2}
    approach, track = legs_of({"follow": {"cf2": path}})
    assert approach.reference(0, NO_BODIES).position.tolist() == [[1, 0, 1], [0.5, 0, 1]]
    assert (track.duration, track.on_path.tolist()) == (16, [False, True])
    piece = np.loadtxt(LOOP, delimiter=",", skiprows=1)[3, 1:].reshape(4, 8)
    expected = np.polynomial.polynomial.polyval(0.25, piece.T)[:3] + np.array([0.5, 0, 1])
    now = track.reference(6.5, NO_BODIES)
    assert now.position == pytest.approx(np.array([[1, 0, 1], expected]))
    assert now.yaw == pytest.approx([np.nan, 0], nan_ok=True)


@pytest.mark.parametrize(
    "step",
    [
        {"follow": {"cf1": {"file": LOOP, "time_scale": 0.7}, "cf2": {"file": SQUARE}}},
        {"orbit": {"center": [0, 0, 1], "radius": 1, "velocity": [0.1, 0, 0.02]}},
        {"orbit": {"center": [0, 0, 1], "radius": 0.5, "clockwise": True, "duration": 1.5}},
    ],
)
def test_feed_forward_is_the_derivative_and_begins_and_ends_at_rest(step):
    approach, track = legs_of(step)
    first = track.reference(0, NO_BODIES)
    kept = [part.copy() for part in first]
    assert approach.reference(0, NO_BODIES).position == pytest.approx(first.position)
    for time in np.linspace(0.013, track.duration + 1, 50):
        before, now, after = (track.reference(time + h, NO_BODIES) for h in (-1e-6, 0, 1e-6))
        for value, rate in ((0, 1), (1, 2), (3, 4)):
            assert (after[value] - before[value]) / 2e-6 == pytest.approx(now[rate], abs=1e-5)
    assert not first.velocity.any()
    assert not track.reference(track.duration, NO_BODIES).velocity.any()
    assert all(np.array_equal(a, b) for a, b in zip(first, kept, strict=True))


def test_an_orbit_is_one_turn_counter_clockwise_facing_the_centre():
    track = legs_of({"orbit": {"center": [0, 0, 1.5], "radius": 1, "speed": 0.5}})[1]
    now = track.reference(3, NO_BODIES)
    facing = np.column_stack([np.cos(now.yaw), np.sin(now.yaw)])
    assert now.position[:, :2] + facing == pytest.approx(0, abs=1e-12)
    assert np.cross(now.position, now.velocity)[:, 2] == pytest.approx([0.5, 0.5])
    end = track.reference(track.duration, NO_BODIES).position
    assert end == pytest.approx(PAIR + np.array([0, 0, 0.5]))


def test_an_orbit_follows_its_body_but_not_out_of_the_arena():
    step = {"orbit": {"body": "rover", "radius": 1}}
    assert mission_with(["takeoff", step, step]).bodies == ["cf1", "cf2", "rover"]
    track = legs_of(step)[1]

    def around(x):
        return track.reference(0, Bodies(np.array([[x, 0, 0.1]]), np.array([[0.3, 0, 0.2]])))

    assert around(0.5).position == pytest.approx(np.array([[1.5, 0, 1], [-0.5, 0, 1]]))
    assert around(0.5).velocity.tolist() == [[0.3, 0, 0]] * 2
    assert around(9).position[:, 0].tolist() == [2.75, 0.75]
    assert not around(9).velocity.any()
    assert around(np.nan).position.tolist() == PAIR.tolist()
