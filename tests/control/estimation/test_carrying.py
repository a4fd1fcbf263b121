"""A drone that has landed is carried elsewhere, beside one that hovers."""

from dataclasses import replace

import numpy as np
import pytest

from cfswarm.control.estimation.estimator import Estimator
from cfswarm.control.estimation.tuning import EstimatorTuning, GateTuning
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.observation import Observation, PoseFrame
from cfswarm.core.state import Feedback, Orientation
from cfswarm.core.vehicle import Vehicle

VEHICLE = Vehicle()
STARTS = np.array([[0.0, 0, 0], [1, 0, 0]])
HOVERING, ELSEWHERE, HIDDEN = np.array([1, 0, 0.5]), np.array([0.0, 2, 0]), np.full(3, np.nan)
FIRST = np.array([True, False])


class Pair:
    """An estimator whose first drone has flown and stands on its start, while the second hovers."""

    def __init__(self, **options):
        self.estimator, self.ticks = Estimator([VEHICLE] * 2, STARTS, **options), 0
        self.random = np.random.default_rng(0)
        self.tick(STARTS, powered=[False, False])
        for height in 0.25 * (1 - np.cos(np.linspace(0, np.pi, 300))):
            self.tick(np.add(STARTS, [0, 0, height]), powered=[True, True])
        for height in 0.25 * (1 + np.cos(np.linspace(0, np.pi, 150))):
            state = self.tick([[0, 0, height], HOVERING], powered=[True, True])
        assert state.airborne.all()
        self.tick([STARTS[0], HOVERING], touched_down=FIRST)
        self.show(STARTS[0], 0.5)

    def tick(self, positions, powered=(False, True), **feedback):
        time, powered, nothing = self.ticks / 100, np.array(powered), Feedback.nothing(2)
        self.ticks += 1
        sent = replace(nothing.setpoints, thrust=1.1 * VEHICLE.mass * GRAVITY * powered)
        masks = {"powered": powered, "steered": powered, "resting": ~powered} | feedback
        quaternions = np.array([0, 0, 0, 1]) + self.random.normal(0, 1e-4, (2, 4))
        sway = [[0, 0, 0], [0.003 * powered[1] * np.sin(5 * time), 0, 0]]  # or it would seem stuck
        frame = PoseFrame(time, sway + self.random.normal(positions, 1e-4), quaternions)
        previous = nothing._replace(setpoints=sent, life=nothing.life._replace(**masks))
        return self.estimator.update(Observation(time, [frame]), previous)

    def show(self, position, seconds, second=HOVERING, **feedback):
        """The state after the first drone's pose has been at `position` for so long."""
        return [self.tick([position, second], **feedback) for _ in range(round(100 * seconds))][-1]


@pytest.mark.parametrize("hidden_for", [0.5, 0])
def test_a_drone_that_has_flown_is_found_where_it_was_carried(hidden_for):
    pair = Pair()
    if hidden_for:
        pair.show(HIDDEN, hidden_for)
    state = pair.show(ELSEWHERE, 0.01 if hidden_for else 0.25)
    assert state.at_now.position[0] == pytest.approx(ELSEWHERE, abs=0.005)
    assert not state.unseen.any()


def test_a_drone_that_is_not_resting_is_not_looked_for_elsewhere():
    state = Pair().show(ELSEWHERE, 1, resting=np.zeros(2, bool))
    assert state.at_now.position[0] == pytest.approx(STARTS[0], abs=0.02)


@pytest.mark.parametrize("second", [HOVERING, HIDDEN], ids=["both labels", "swapped label"])
def test_the_pose_of_a_flying_drone_does_not_capture_a_resting_one(second):
    pair = Pair()
    pair.show(HIDDEN, 0.5)
    state = pair.show(HOVERING, 0.4, second)
    assert state.at_now.position[0] == pytest.approx(STARTS[0], abs=0.02)
    assert state.unseen[0]


def test_a_reset_forgets_what_was_learned_but_not_the_place_nor_the_other_drone():
    pair, twin = Pair(), Pair()
    before, _ = pair.show(ELSEWHERE, 0.5), twin.show(ELSEWHERE, 0.5)
    assert before.at_capture["orientation"][0] == Orientation.SOUND
    assert before.response["thrust_gain"][0] < 0.99
    pair.estimator.reset(FIRST)
    for position in [HIDDEN] + [ELSEWHERE] * 20:
        state, untouched = pair.show(position, 0.01), twin.show(position, 0.01)
        assert state.at_now.position[0] == pytest.approx(ELSEWHERE, abs=0.005)
        assert state.pose_age[0] == untouched.pose_age[0]
        assert state.at_capture[1] == untouched.at_capture[1]
        assert state.response[1] == untouched.response[1]
    assert state.at_capture["orientation"][0] == Orientation.UNTESTED
    assert state.response["thrust_gain"][0] == 1


def test_the_tuning_reaches_the_kernels():
    pair = Pair(tuning=EstimatorTuning(gate=GateTuning(restart_age=0.6)))
    assert pair.show(ELSEWHERE, 0.5).unseen[0]
    assert not pair.show(ELSEWHERE, 0.2).unseen[0]
