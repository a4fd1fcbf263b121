"""Obstacles that move with a tracked body."""

import numpy as np
import pytest
from support.flights import assert_arrived, faults_of, flown, true_path
from support.mission_files import mission_with

from cfswarm.core.errors import InputError

PAIR = [(-0.4, 0, 0), (0.4, 0, 0)]
WAND = {"body": "wand", "radius": 0.15}


def swept(path, hold=6, shape=WAND, arena=None, **motion):
    sim = {"bodies": {"wand": {"path": path, "speed": 0.8, "at": 2.5} | motion}}
    sections = {"obstacles": [shape], "sim": sim} | ({"arena": arena} if arena else {})
    return flown(mission_with([{"takeoff": 0.8}, {"hold": hold}], PAIR, **sections))


@pytest.mark.parametrize(
    ("path", "shape", "arena"),
    [
        ([(-1.5, 0, 0.8), (1.5, 0, 0.8)], WAND, None),
        # A person who wears the body, beside a wall that leaves one side to go to.
        (
            [(-1.5, -0.05, 1.8), (1.5, -0.05, 1.8)],
            WAND | {"radius": 0.25, "center": (0, 0, -1.8), "height": 1.9},
            {"min": (-1, -2, 0), "max": (1, 0.3, 2)},
        ),
        # From above, and then left on a drone's way down.
        ([(0.4, 0, 2), (0.4, 0, 0.2)], WAND, None),
    ],
)
def test_one_that_is_swept_through_touches_nobody_and_the_drones_return(path, shape, arena):
    summary, ticks = swept(path, shape=shape, arena=arena)
    assert_arrived(summary)
    assert 0.15 < summary.obstacle_distance_m < 0.45
    hover = [tick for tick in ticks if tick.outputs.phase == "hold"]
    pushed = np.abs(true_path(hover) - hover[0].outputs.goal).max()
    assert 0.25 < pushed < 0.8  # they step aside, and are not herded
    end = np.add(path[-1], shape.get("center", 0))
    assert ticks[-1].outputs.obstacles[0] == pytest.approx(end, abs=0.01)


def test_one_that_is_swept_through_unseen_is_a_violation():
    summary, _ = swept([(-0.4, -0.6, 0.8), (-0.4, 2, 0.8)], 3, speed=1, hidden=(2.45, 4))
    assert summary.outcome == "violated" and summary.obstacle_distance_m < 0.12


@pytest.mark.parametrize(
    ("place", "hidden", "kinds"),
    [
        ((0, 1, 0.8), (2, 3), ["obstacle_hidden", "obstacle_hidden_over"]),
        ((0, 1, 0.8), (2, 99), ["obstacle_hidden", "obstacle_lost"]),
        ((0, 3.3, 0.8), (2, 99), ["obstacle_hidden"]),  # it was carried out of the arena
    ],
)
def test_one_that_is_lost_inside_the_arena_lands_the_swarm(place, hidden, kinds):
    summary, ticks = swept([place], 3, hidden=hidden)
    assert [e["kind"] for e in summary.events if e["kind"].startswith("obstacle")] == kinds
    assert faults_of(summary) == [("obstacle_lost", None)] * ("obstacle_lost" in kinds)
    assert ticks[-1].outputs.obstacles[0] == pytest.approx(place, abs=0.02)
    assert summary.touch_down_m_s < 0.7


@pytest.mark.parametrize(
    ("obstacle", "words"),
    [({"radius": 1}, "`center` is missing"), (WAND | {"body": "cf1"}, "a drone of the swarm")],
)
def test_an_obstacle_needs_a_place_of_its_own(obstacle, words):
    with pytest.raises(InputError, match=words):
        mission_with([], obstacles=[obstacle])
