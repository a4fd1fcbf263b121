"""What a real flight, which has only estimates, makes of obstacles."""

from dataclasses import replace

import numpy as np
import pytest
from support.logs import make_tick
from support.mission_files import mission_with

from cfswarm.flight.scorer import Scorer

ROOM = [
    {"body": "wand", "radius": 0.1},
    {"box": {"min": (-1, -1, 0), "max": (1, 1, 0.74)}},
    {"box": {"min": (-0.3, -0.3, 0.74), "max": (0.3, 0.3, 0.75)}, "landable": True},
    {"box": {"min": (0.32, -1, 0), "max": (0.4, 1, 2)}},
]


def scored(*moments, **changes):
    """cf1 is at each place in turn, with that rate of climb. cf2 stands far off."""
    scorer = Scorer(mission_with([], obstacles=ROOM))
    for index, (place, climb) in enumerate([((-2, 0, 0.02), 0), *moments]):
        tick = make_tick(index)
        tick.outputs.setpoints.thrust[:] = 0.3, 0
        state = {
            "position": np.array([place, (2.5, 2.5, 0.02)], dtype=float),
            "velocity": np.array([(0, 0, climb), (0, 0, 0)], dtype=float),
            "pose_age": np.zeros(2),
        }
        scorer.add(replace(tick, outputs=replace(tick.outputs, **state | changes)), None)
    return scorer.summary("completed", None, [])


@pytest.mark.parametrize(
    ("place", "hit"),
    [
        ((0, 0, 0.77), None),  # on the pad, 3 cm over the table that carries it
        ((0, 0, 0.74), None),
        ((-0.6, 0, 0.76), 2),
        ((-1.05, 0, 0.5), 2),
        ((-1.1, 0, 0.5), None),
        ((0.28, 0, 0.77), 4),
    ],
)
def test_a_touch_is_a_violation_unless_it_is_of_a_landable_top(place, hit):
    summary = scored((place, 0))
    assert summary.hit_obstacle == ({"cf1": hit} if hit else {})
    assert summary.outcome == ("violated" if hit else "completed")
    assert summary.obstacle_distance_m is None


def test_the_estimate_of_an_unseen_drone_touches_nothing():
    assert scored(((0, 0, 0.3), 0), pose_age=np.ones(2)).outcome == "completed"


def test_a_touch_down_is_on_whatever_is_under_the_drone():
    assert scored(((0, 0, 1), -0.9), ((0, 0, 0.8), -0.3)).touch_down_m_s == 0.3


def test_a_drone_that_stands_on_a_table_is_not_expected_to_dodge():
    wand = np.tile([0, 0.2, 0.85], (4, 1))
    assert scored(((0, 0, 0.77), 0), obstacles=wand).obstacle_distance_m is None
    assert scored(((0, 0, 1.0), 0), obstacles=wand).obstacle_distance_m == pytest.approx(0.15)
