import numpy as np
import pytest
from support.flights import assert_arrived

from benchmarks import downwash, scenarios
from cfswarm.control.learning.downwash import (
    _AIR_SPEED,
    Downwash,
    residual_wake_now,
    wake_peak,
    wake_width,
)
from cfswarm.control.learning.tuning import WakeTuning
from cfswarm.core.state import Motion
from cfswarm.flight.user.code import UserCode

UP = np.array([[0.0, 0, 1]] * 2)


def expected(offset, velocity=(0, 0, 0), blowing=True, masses=(0.032, 0.032)):
    """The prior's acceleration of a drone with another at `offset` from it, and its deviation."""
    wash = Downwash(masses, [True, True])
    at = Motion(np.array([[0, 0, 0], offset], float), np.array([[0, 0, 0], velocity], float))
    wash.sense(0.0, at, UP, np.array([True, blowing]))
    return residual_wake_now(
        wash.wakes.view(np.recarray)[0], wash.weights.view(np.recarray)[0], WakeTuning()
    )


def test_the_prior_is_what_was_measured():
    assert 0.032 * expected([0, 0, 0.28])[0] == pytest.approx(-0.094)
    assert 0.032 * expected([0, 0, 0.39])[0] == pytest.approx(-0.077, abs=5e-4)
    assert expected([0.03, 0.04, 0.39])[0] == pytest.approx(-wake_peak(0.39, 0.1) * np.exp(-0.5))


@pytest.mark.parametrize("offset", [[0, 0, -0.5], [0.3, 0, 0], [2, 0, 0.5], [np.nan] * 3])
def test_a_drone_below_beside_or_unseen_has_no_effect(offset):
    assert expected(offset) == (0, 0)


def test_a_drone_whose_motors_are_off_has_none_either():
    assert expected([0, 0, 0.4], blowing=False) == (0, 0)


@pytest.mark.parametrize(("gap", "speed"), [(0.3, 0), (0.3, 3), (2.5, 0), (2.5, -3)])
def test_a_wake_is_sensed_out_to_its_cutoff(gap, speed):
    trail = gap * speed / _AIR_SPEED
    edge = trail + np.copysign(4 * wake_width(gap) * WakeTuning().cutoff ** 0.5, trail)
    assert expected([edge - np.copysign(1e-3, edge), 0, gap], [speed, 0, 0])[1] > 0
    assert expected([edge + np.copysign(1e-3, edge), 0, gap], [speed, 0, 0])[1] == 0


def test_the_doubt_trails_a_moving_drone():
    passed, coming = ([x, 0, 0.5] for x in (0.3, -0.3))
    assert expected(passed, [2, 0, 0])[1] > 2 * expected(coming, [2, 0, 0])[1]


def test_a_drone_twice_the_size_blows_twice_as_hard_at_twice_the_distance():
    large = expected([0.1, 0, 0.8], masses=(0.032, 8 * 0.032))[0]
    assert large == pytest.approx(2 * expected([0.05, 0, 0.4])[0])


def test_passes_through_a_wake_unlike_the_prior_are_learned_and_covered():
    mission = downwash.passes(4, overrides=[downwash.JET])
    aware, unaware = (
        downwash.score(each, code=UserCode(downwash.straight))
        for each in (mission, downwash.unaware(mission))
    )
    assert aware.coverage >= 0.99 and unaware.coverage < 0.9
    assert aware.error < 0.6 * unaware.error


def test_a_stack_of_four_swaps_in_such_a_wake_and_reaches_its_goals():
    score = downwash.score(scenarios.vertical_swap(0.9, 4, overrides=[downwash.JET]))
    assert_arrived(score.summary)
    assert score.summary.gp_coverage >= 0.99
