import itertools

import numpy as np
import pytest

from cfswarm.supervision.failsafes.machine import StateMachine
from cfswarm.supervision.failsafes.rules import CAUSES, ROW, RULES, Action

RATE = 20


def feed(failsafe, seconds, *causes):
    """The causes strike drone 0 of two."""
    present = np.zeros((len(CAUSES), 2), dtype=bool)
    present[[ROW[cause] for cause in causes], 0] = True
    return [
        change for _ in range(max(round(seconds * RATE), 1)) for change in failsafe.update(present)
    ]


def test_every_state_against_every_cause_the_graver_action_wins():
    for first, second in itertools.product(CAUSES, repeat=2):
        failsafe = StateMachine(2, RATE)
        feed(failsafe, RULES[first].delay, first)
        assert (failsafe.drones[0], failsafe.swarm) == (RULES[first].drone, RULES[first].swarm)
        feed(failsafe, RULES[second].delay, first, second)
        assert failsafe.drones.tolist() == [max(RULES[first].drone, RULES[second].drone), 0]
        assert failsafe.swarm == max(RULES[first].swarm, RULES[second].swarm)


@pytest.mark.parametrize("cause", [cause for cause in CAUSES if RULES[cause].delay > 0.1])
def test_a_cause_must_last_its_delay_without_a_break(cause):
    failsafe, almost = StateMachine(2, RATE), RULES[cause].delay - 1 / RATE
    assert feed(failsafe, almost, cause) + feed(failsafe, 0) + feed(failsafe, almost, cause) == []
    assert feed(failsafe, 0, cause) == [(cause, 0, True)]


@pytest.mark.parametrize("cause", CAUSES)
def test_what_is_left_once_the_cause_has_gone(cause):
    failsafe, rule = StateMachine(2, RATE), RULES[cause]
    feed(failsafe, rule.delay, cause)
    feed(failsafe, 5)
    assert failsafe.drones[0] == (rule.drone if rule.clears_after is None else Action.NONE)
    assert failsafe.swarm == (rule.swarm if rule.swarm >= Action.LAND else Action.NONE)


def test_hold_and_resume_do_not_undo_a_landing():
    failsafe = StateMachine(2, RATE)
    feed(failsafe, 0, "pose_lost")
    feed(failsafe, 1, "operator_hold")
    feed(failsafe, 1)
    assert not failsafe.active.any() and failsafe.swarm == Action.LAND
