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


def test_the_rules_that_stop_motors_or_let_the_swarm_fly_on_are_these():
    """Written out apart from the table, which the tests above take on trust."""

    def causes(test):
        return {cause for cause, rule in RULES.items() if test(rule)}

    cut = {"crossed", "tumbled", "motors_off", "wrong_way", "runaway", "operator_stop"}
    assert causes(lambda rule: rule.drone >= Action.CUT) == cut
    blind = {"pose_lost", "landing_stuck", "taken_over"}
    assert causes(lambda rule: rule.drone == Action.DESCEND_BLIND) == blind
    mild = {"operator_hold", "barrier_late", "dongle_away", "link_quiet"}
    assert causes(lambda rule: rule.swarm < Action.LAND) == mild | {"battery_spent"}
    cleared = mild | {"link_lost", "disobeys", "pose_lost"}
    assert causes(lambda rule: rule.clears_after is not None) == cleared


OF_ALL = """operator_land operator_stop step_timeout controller_failed station_fault
    barrier_failed learner_failed
    target_lost obstacle_lost slow_loop infeasible link_replaced mirrored taken_over lab_fault
    none_left"""


@pytest.mark.parametrize("cause", [c for c in CAUSES if RULES[c].swarm >= Action.LAND])
def test_in_the_scope_of_a_drone_only_the_lab_s_faults_land_all(cause):
    failsafe, of_all = StateMachine(2, RATE, by_drone=True), cause in OF_ALL.split()
    feed(failsafe, RULES[cause].delay, cause)
    assert (failsafe.swarm >= Action.LAND) == of_all
    assert failsafe.drones.tolist() == [max(RULES[cause].drone, Action.LAND * (not of_all)), 0]
    feed(failsafe, 5)
    stays_out = not of_all and cause != "pose_lost"
    assert failsafe.out.tolist() == [stays_out, False]
