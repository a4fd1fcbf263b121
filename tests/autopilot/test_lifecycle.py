"""Each drone's phases, with no flight."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfswarm.autopilot.lifecycle import Lifecycle
from cfswarm.autopilot.orders import Orders
from cfswarm.autopilot.transitions import Trigger, after
from cfswarm.autopilot.tuning import LifeTuning
from cfswarm.control.estimation.outputs import blank_state
from cfswarm.core.life import Life, Phase
from cfswarm.core.observation import Observation, Supervisor, Telemetry
from cfswarm.core.state import Feedback
from cfswarm.supervision.failsafes.failsafes import Actions
from cfswarm.supervision.failsafes.rules import Action
from cfswarm.supervision.fitness import Fitness
from cfswarm.supervision.identity.proof import Proofs

ABSENT, GROUNDED, ARMING, QUEUED, LIFTING, FLYING, LANDING, BLIND, ADRIFT, CUT = Phase
# Written out apart from the table that it tests. A dot is no change.
HEADING, *ROWS = (
    line.split()
    for line in """
    trigger               ABSENT   GROUNDED ARMING   QUEUED   LIFTING FLYING  LANDING  BLIND   ADRIFT   CUT
    HIDDEN                .        ABSENT   .        .        .       .       .        .       .        .
    UNFIT                 .        ABSENT   ABSENT   ABSENT   .       .       .        .       .        .
    FOUND                 GROUNDED .        .        .        .       .       .        .       .        .
    DUE                   .        ARMING   .        .        .       .       .        .       .        .
    CALLED_OFF            .        .        GROUNDED GROUNDED .       .       .        .       .        .
    READY                 .        .        QUEUED   .        .       .       .        .       .        .
    ITS_TURN              .        .        .        LIFTING  .       .       .        .       .        .
    DISARMED              .        .        .        ARMING   ARMING  .       .        .       .        .
    CLEARED               .        .        .        .        FLYING  .       .        .       .        .
    LAND                  .        .        .        .        LANDING LANDING .        .       .        .
    GO_AROUND             .        .        .        .        .       .       LIFTING  .       .        .
    TOUCHED_DOWN          .        .        .        .        .       .       GROUNDED .       GROUNDED .
    DISOBEYED             .        .        .        .        ADRIFT  ADRIFT  ADRIFT   ADRIFT  .        .
    BLINDED               .        .        .        .        BLIND   BLIND   BLIND    .       BLIND    .
    RECOVERED             .        .        .        .        .       .       .        FLYING  FLYING   .
    RECOVERED_IN_LIFT_OFF .        .        .        .        .       .       .        LIFTING LIFTING  .
    DESCENT_OVER          .        .        .        .        .       .       .        CUT     .        .
    MOTORS_CUT            CUT      CUT      CUT      CUT      CUT     CUT     CUT      CUT     CUT      .
    RESET                 .        ABSENT   ABSENT   ABSENT   .       .       .        .       .        ABSENT
    """.strip().splitlines()  # noqa: E501
)
EXPECTED = {row[0]: dict(zip(HEADING, row, strict=True)) for row in ROWS}
ARMED = int(Supervisor.ARMED | Supervisor.CAN_FLY)


@pytest.mark.parametrize("trigger", Trigger, ids=lambda trigger: trigger.name)
def test_every_phase_against_every_trigger(trigger):
    for phase, struck in product(Phase, (True, False)):
        life = Life.of(np.array([phase]), np.array([False]))
        expected = EXPECTED[trigger.name][phase.name] if struck else "."
        assert after(life, trigger, np.array([struck])).phase[0] == getattr(Phase, expected, phase)


class Bench:
    """Three drones' facts, set by hand. Each stays as it is until it is set again."""

    def __init__(self):
        self.lifecycle = Lifecycle(3, LifeTuning())
        self.facts = dict.fromkeys(("aloft", "due", "held", "taking_off", "ended"), 0)
        self.facts |= dict.fromkeys(("unseen", "airborne", "still", "descent_over", "action"), 0)
        self.facts |= dict.fromkeys(("handled", "out", "dismissed"), 0)
        self.facts |= {"armed": 1, "turn": 1, "proved": 1, "swarm": Action.NONE}
        self.tick()

    def tick(self, times=1, **facts):
        self.facts |= facts
        own = {name: np.full(3, value) for name, value in self.facts.items()}
        flag = {name: value.astype(bool) for name, value in own.items()}
        state, swarm, nobody = (
            blank_state(3, 0.0, 0.1, 0.0, 0.0),
            self.facts["swarm"],
            np.zeros(3, bool),
        )
        state.airborne[:], state.unseen[:], state.pose_age[:] = (
            flag["airborne"],
            flag["unseen"],
            flag["unseen"],
        )
        state.at_now.position[:, 2] = flag["airborne"] & ~flag["still"]
        state.at_capture["position"], state.at_capture["hover_accel"] = state.at_now.position, 9.81
        telemetry = Telemetry(*np.zeros((2, 3)), ARMED * own["armed"], np.zeros((3, 2)), ~nobody)
        masks = {name: flag[name] for name in ("due", "held", "taking_off", "ended", "dismissed")}
        orders = Orders(
            None, flag["aloft"] & (swarm < Action.LAND), busy=nobody, planned=nobody, **masks
        )
        if swarm != Action.NONE:
            orders = replace(orders, due=nobody, ended=nobody)
        actions = Actions(
            swarm,
            own["action"],
            not (swarm or own["action"].any() or flag["out"].any()),
            *[nobody] * 3,
            flag["out"],
            {},
        )
        proofs = Proofs(flag["proved"], flag["turn"], [])
        fitness = Fitness(~(flag["handled"] | flag["out"]), flag["handled"], nobody, nobody, {}, [])
        previous = Feedback.nothing(3)._replace(descent_over=flag["descent_over"])
        for _ in range(times):
            self.life, self.faults = self.lifecycle.update(
                state, Observation(0.0, [], telemetry), previous, orders, actions, proofs, fitness
            )
        return self.life.phase.tolist()


@pytest.fixture
def flying():
    bench = Bench()
    bench.tick(2, aloft=1)
    assert bench.tick(3, airborne=1) == [FLYING] * 3
    return bench


def test_a_drone_lifts_in_its_turn_and_flies_on_only_once_it_is_proved():
    bench = Bench()
    assert bench.tick(9, aloft=1, taking_off=1, turn=0, proved=0) == [QUEUED] * 3
    assert bench.tick(9, turn=[1, 0, 0]) == [LIFTING, QUEUED, QUEUED]
    assert bench.tick(9, turn=1, airborne=1) == [LIFTING] * 3
    assert bench.tick(ended=1, proved=[1, 0, 1]) == [FLYING, LIFTING, FLYING]
    assert bench.tick(proved=1) == [FLYING] * 3
    assert bench.tick(aloft=0, ended=0) == [LANDING] * 3
    assert bench.tick(still=1) == [GROUNDED] * 3 and bench.life.touched_down.all()
    assert bench.tick(2, aloft=1, still=0, airborne=0) == [LIFTING] * 3


@pytest.mark.parametrize(
    ("facts", "phase", "words"),
    [
        ({"armed": [1, 0, 1]}, ARMING, "did not arm"),
        ({"unseen": [0, 1, 0]}, ABSENT, "no fresh pose"),
    ],
)
def test_a_drone_that_is_not_ready_is_named_after_five_seconds(facts, phase, words):
    bench = Bench()
    assert bench.tick(49, aloft=1, held=1, **facts) == [ARMING, phase, ARMING] and not bench.faults
    bench.tick(2)
    [fault] = bench.faults
    assert (fault.cause, fault.drone) == ("not_ready", 1) and words in fault.reason


def test_a_drone_s_own_action_is_obeyed_whatever_the_swarm_s(flying):
    actions = [Action.CUT, Action.DESCEND_BLIND, Action.DRIFT]
    assert flying.tick(action=actions) == [CUT, BLIND, ADRIFT]
    assert flying.tick(action=0, aloft=[1, 0, 1]) == [CUT, LANDING, FLYING]


def test_a_blind_drone_is_down_only_when_its_descent_is_over(flying):
    facts = {"action": Action.DESCEND_BLIND, "swarm": Action.LAND}
    assert flying.tick(9, still=1, **facts) == [BLIND] * 3
    assert flying.tick(descent_over=[1, 0, 0]) == [CUT, BLIND, BLIND]


def test_nothing_starts_or_lands_while_the_swarm_is_held(flying):
    assert flying.tick(aloft=[0, 1, 1]) == [LANDING, FLYING, FLYING]
    assert flying.tick(9, swarm=Action.HOLD, still=1, aloft=0) == [LANDING, FLYING, FLYING]
    assert Bench().tick(9, swarm=Action.HOLD, aloft=1) == [GROUNDED] * 3


def test_a_drone_that_is_out_lands_during_a_hold_too(flying):
    assert flying.tick(swarm=Action.HOLD, out=[1, 0, 0]) == [LANDING, FLYING, FLYING]
    assert flying.tick(2, still=[1, 0, 0]) == [ABSENT, FLYING, FLYING]


def test_a_drone_that_is_picked_up_while_it_waits_to_lift_is_disarmed():
    bench = Bench()
    assert bench.tick(aloft=1, turn=0, held=[1, 0, 0]) == [ARMING, QUEUED, QUEUED]
    assert bench.tick(handled=[1, 1, 0]) == [ABSENT, ABSENT, QUEUED]


def test_a_drone_that_is_reset_comes_back(flying):
    flying.tick(action=[Action.CUT, 0, 0], airborne=[0, 1, 1])
    flying.lifecycle.reset(np.array([True, False, False]))
    assert flying.tick(2, action=0) == [LIFTING, FLYING, FLYING]


def three(values):
    return st.lists(values, min_size=3, max_size=3)


FLAGS = "aloft due held taking_off ended unseen airborne still descent_over armed turn handled out"
CHANGES = st.one_of(
    *(st.fixed_dictionaries({name: three(st.booleans())}) for name in FLAGS.split()),
    st.fixed_dictionaries(
        {"action": three(st.sampled_from([0, 0, 0, *map(int, list(Action)[3:])]))}
    ),
    st.fixed_dictionaries({"swarm": st.sampled_from([Action.NONE, Action.HOLD, Action.LAND])}),
    st.sampled_from([{"aloft": 1, "armed": 1}, {"airborne": 1}]),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(CHANGES, min_size=10, max_size=40))
def test_any_sequence_of_orders_and_faults_keeps_the_invariants(changes):
    bench = Bench()
    for change in changes:
        before = bench.life
        bench.tick(**change)
        life, facts = bench.life, {name: np.full(3, each) for name, each in bench.facts.items()}
        started, action = life.powered & ~before.powered, facts["action"]
        assert (before.phase[started] == QUEUED).all() and facts["aloft"][started].all()
        assert not (started.any() and bench.facts["swarm"] != Action.NONE)
        assert not (started & (facts["handled"] | facts["out"] | (facts["turn"] == 0))).any()
        assert (life.phase[(before.phase == CUT) | (action >= Action.CUT)] == CUT).all()
        assert not (life.steered & before.powered & (action >= Action.DRIFT)).any()
        # Motors stop only on the floor, or by a failsafe.
        stopped = before.powered & life.resting
        assert (life.touched_down | (facts["airborne"] == 0))[stopped].all()
        if bench.facts["swarm"] == Action.LAND:
            assert not np.isin(life.phase, (ARMING, QUEUED, LIFTING, FLYING)).any()
