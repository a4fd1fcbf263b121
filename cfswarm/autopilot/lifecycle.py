"""The only writer of the drones' phases. It turns each tick's facts into triggers."""

import numpy as np

from cfswarm.autopilot.orders import Orders
from cfswarm.autopilot.touchdown import ContactDetector
from cfswarm.autopilot.transitions import Trigger, after
from cfswarm.autopilot.tuning import LifeTuning
from cfswarm.core.arrays import Bools, every, some, which
from cfswarm.core.events import FaultReport
from cfswarm.core.life import Life, Phase
from cfswarm.core.observation import Observation, Supervisor
from cfswarm.core.state import COASTING_AGE, Feedback, State
from cfswarm.supervision.failsafes.failsafes import Actions
from cfswarm.supervision.failsafes.rules import Action
from cfswarm.supervision.fitness import Fitness
from cfswarm.supervision.identity.proof import Proofs

_READY = int(Supervisor.ARMED | Supervisor.CAN_FLY)
_UNSEEN = "tracking gives no fresh pose of it"
_HANDLED = "it is being handled, or is switched off"
_SPENT = "it landed with a low battery; change that"
_UNARMED = "it did not arm; restart it on a level floor, and check its propellers"


def _unarmed(observation: Observation) -> Bools:
    if observation.telemetry is None:
        return np.zeros(1, dtype=bool)
    bits = np.asarray(observation.telemetry.supervisor)  # a drone that reports none is ready
    return (bits >= 0) & (bits & _READY != _READY)


def unready(state: State, observation: Observation) -> Bools:
    """The drones that are not seen, or have not confirmed that they are armed."""
    return _unarmed(observation) | (state.pose_age > COASTING_AGE)


class Lifecycle:
    def __init__(self, count: int, tuning: LifeTuning) -> None:
        self._tuning = tuning
        self._life = Life.of(np.full(count, Phase.ABSENT.value), np.zeros(count, dtype=bool))
        self._contact = ContactDetector(count, tuning.contact)
        self._waited = np.zeros(count)  # s for which it has been wanted in the air, and not ready
        self._fallen = np.zeros(count)  # s for which it has been in the air with its motors cut

    def reset(self, drones: Bools) -> None:
        self._fire(Trigger.RESET, drones)
        self._life = self._life._replace(proved=self._life.proved & ~drones)
        self._waited[drones] = 0.0

    def update(
        self,
        state: State,
        observation: Observation,
        previous: Feedback,
        orders: Orders,
        actions: Actions,
        proofs: Proofs,
        fitness: Fitness,
    ) -> tuple[Life, list[FaultReport]]:
        if actions.all_well and self._life.all_flying and every(orders.aloft):
            return self._life, []  # the usual tick, on which no trigger can hold
        self._life = self._life._replace(proved=proofs.proved)
        down, faults = self._obey_failsafes(state, previous, orders, actions), []
        self._fire(Trigger.UNFIT, ~fitness.fit)
        self._fire(Trigger.HIDDEN, state.unseen)
        self._fire(Trigger.FOUND, fitness.fit & ~state.unseen)
        if not (paused := actions.swarm == Action.HOLD):
            self._lift_off(state, observation, orders, proofs.turn, actions.out)
            faults = self._overdue(state, observation, orders, actions.out, fitness)
        # A drone that must come down does so during a hold too.
        landing = (~orders.aloft & (not paused)) | orders.dismissed | actions.out
        self._fire(Trigger.LAND, landing)
        life = self._life
        sinking = landing & ~life.within(Phase.BLIND)
        down = down | self._contact.update(state, np.where(life.powered, sinking, state.airborne))
        self._fallen = (self._fallen + state.dt) * (state.airborne & ~life.powered)
        down |= self._fallen > self._tuning.longest_fall  # even if it is never seen again
        self._fire(Trigger.TOUCHED_DOWN, down)
        return self._life._replace(touched_down=down), faults

    def _fire(self, trigger: Trigger, drones: Bools) -> None:
        self._life = after(self._life, trigger, drones)

    def _obey_failsafes(
        self, state: State, previous: Feedback, orders: Orders, actions: Actions
    ) -> Bools:
        """Returns the drones whose blind descent is over."""
        action = actions.drones
        self._fire(Trigger.MOTORS_CUT, action >= Action.CUT.value)
        self._fire(Trigger.BLINDED, action == Action.DESCEND_BLIND.value)
        self._fire(Trigger.DISOBEYED, action == Action.DRIFT.value)
        recovered = self._life.powered & ~self._life.steered & (action < Action.DRIFT.value)
        low = state.at_now.position[:, 2] - state.ground < self._tuning.clear_height
        self._fire(Trigger.RECOVERED_IN_LIFT_OFF, recovered & (orders.taking_off | low))
        self._fire(Trigger.RECOVERED, recovered)
        over = previous.descent_over & self._life.within(Phase.BLIND)
        self._fire(Trigger.DESCENT_OVER, over)
        return over

    def _lift_off(
        self, state: State, observation: Observation, orders: Orders, turn: Bools, out: Bools
    ) -> None:
        due = orders.aloft | orders.due
        self._fire(Trigger.CALLED_OFF, ~due)
        self._fire(Trigger.DUE, due)
        self._fire(Trigger.GO_AROUND, orders.aloft & ~out)
        if not some(due & ~self._life.within(Phase.FLYING)):
            return
        self._fire(Trigger.ITS_TURN, turn & orders.aloft)
        # The firmware disarms some seconds after a landing, which may be just as it starts again.
        self._fire(Trigger.DISARMED, _unarmed(observation) & self._life.proved & ~state.airborne)
        self._fire(Trigger.READY, orders.aloft & ~(unready(state, observation) | orders.held))
        high = state.at_now.position[:, 2] - state.ground > self._tuning.clear_height
        clear = state.airborne & (orders.ended | (high & ~orders.taking_off))
        self._fire(Trigger.CLEARED, clear & self._life.proved)

    def _overdue(
        self, state: State, observation: Observation, orders: Orders, out: Bools, fitness: Fitness
    ) -> list[FaultReport]:
        """The drones that are wanted in the air, and have had their time to get ready."""
        life, tuning = self._life, self._tuning
        self._waited *= orders.aloft & ~life.powered
        if not some(orders.aloft & (life.resting | out)):
            return []
        arming = life.within(Phase.ARMING)
        waiting = orders.aloft & (
            life.within(Phase.ABSENT) | (arming & unready(state, observation))
        )
        settling = fitness.settling & ~state.unseen
        self._waited += state.dt * waiting * np.where(settling, tuning.settling_share, 1.0)
        overdue = which((waiting & (self._waited > tuning.arming_time)) | (orders.aloft & out))
        if not overdue:
            return []
        reasons = np.where(settling, _HANDLED, _UNSEEN)
        reasons = np.select([out, arming & _unarmed(observation)], [_SPENT, _UNARMED], reasons)
        return [
            FaultReport("not_ready", fitness.causes.get(i, str(reasons[i])).rstrip("."), i)
            for i in overdue
        ]
