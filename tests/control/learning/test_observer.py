import numpy as np
import pytest

from cfswarm.control.estimation.outputs import blank_state
from cfswarm.control.learning.learner import fit
from cfswarm.control.learning.observer import DisturbanceObserver
from cfswarm.control.learning.settings import LearnerSettings
from cfswarm.control.learning.tuning import LearnerTuning
from cfswarm.core.life import Life, Phase
from cfswarm.core.state import Feedback

STACK = np.array([[0.0, 0, 1], [0.03, 0, 1.4], [1, 0, 1]])  # the first is in the second's wake
FIRST, ALL = np.array([True, False, False]), np.ones(3, bool)
PUSH = np.array([0.4, -0.2, -0.5])  # m/s^2


class Hover:
    """Three drones that hold still against a push. Each fit takes effect on the next tick."""

    def __init__(self, kind="calibrated", tick=0, **options):
        self.observer = DisturbanceObserver(
            [LearnerSettings(kind=kind)] * 3, [0.032] * 3, **options
        )
        self.tick, self.refits = tick, []

    def step(self, usable=ALL, push=PUSH):
        self.tick += 1
        state = blank_state(3, self.tick / 100, 0.01, 0.0, 0.0)
        state.at_actuation.position[:] = state.sample.position[:] = STACK
        state.residual[:], state.sample.modelled[:], state.axis[:, 2] = push, -push, 1.0
        state.sample.time[:], state.sample.usable[:], state.airborne[:] = state.time, usable, True
        state.at_capture["specific_thrust"] = 9.81
        previous = Feedback.nothing(3)._replace(life=Life.of(np.full(3, Phase.FLYING), ALL))
        disturbance = self.observer.update(state, previous, self.refits)
        self.refits = [fit(request) for request in disturbance.validation.requests]
        return disturbance

    def run(self, ticks, **options):
        """The mean and the bound on each tick, (ticks, drones, 4)."""
        steps = [self.step(**options) for _ in range(ticks)]
        return np.array([np.column_stack([each.mean, each.bound]) for each in steps])


@pytest.mark.parametrize("lag", [0.1, 0.3])
def test_the_fallback_follows_the_residual_with_its_tuned_lag_until_the_learner_takes_over(lag):
    hover = Hover(tuning=LearnerTuning(fallback_lag=lag))
    expected = (1 - np.exp(-0.3 / lag)) * PUSH * (1, 1, 0)  # the thrust gain has the vertical part
    assert hover.run(30, usable=~ALL)[-1, 2, :3] == pytest.approx(expected)
    assert hover.run(300)[-1, 2, :3] == pytest.approx(PUSH, abs=1e-3)


def test_a_wake_widens_only_the_vertical_bound():
    (level, vertical), _, clear = Hover().step().split_bound
    assert level == clear[0] and vertical > clear[1] + 0.5


@pytest.mark.parametrize("kind", ["calibrated", "paper"])
def test_the_others_do_not_notice_a_reset(kind):
    reset, untouched = Hover(kind), Hover(kind)
    for hover in (reset, untouched):
        hover.run(250)
        hover.run(150, usable=~FIRST)
    assert min(reset.observer.learner.sample_counts) > 0
    reset.observer.reset(FIRST)
    assert reset.observer.learner.sample_counts[0] == 0
    after, usual = (hover.run(150, usable=~FIRST) for hover in (reset, untouched))
    np.testing.assert_array_equal(after[:, 1:], usual[:, 1:])
    assert not np.allclose(after[:, 0], usual[:, 0])


@pytest.mark.parametrize("kind", ["calibrated", "paper"])
def test_a_reset_drone_learns_anew_as_a_new_one_does(kind):
    reset, new = Hover(kind), Hover(kind, tick=400)
    reset.run(250)
    reset.run(150, usable=~ALL)
    reset.observer.reset(ALL)
    # The first is left out, since the swarm keeps what it has learned of wakes.
    after, fresh = (hover.run(300, push=-PUSH)[:, 1:] for hover in (reset, new))
    np.testing.assert_array_equal(after[:80], fresh[:80])  # up to the first fit
    np.testing.assert_allclose(after[-1], fresh[-1], atol=0.01)


def test_a_refit_that_was_asked_for_before_a_reset_is_ignored_and_later_ones_are_not():
    hover = Hover()
    hover.run(150)
    while not any(refit.drone == 0 for refit in hover.refits):
        hover.step()
    hover.observer.reset(FIRST)
    assert not hover.step().learned[0]
    assert hover.observer.learner.sample_counts[0] == 0
    hover.run(150)
    assert hover.observer.learner.sample_counts[0] in range(8, 14)
