"""The only writer of the drones' phases. It turns each tick's facts into triggers."""

import numpy as np

from cfswarm.autopilot.orders import Orders
from cfswarm.autopilot.touchdown import ContactDetector
from cfswarm.autopilot.transitions import Trigger, after
from cfswarm.autopilot.tuning import LifeTuning
from cfswarm.core.arrays import Bools, every, some
from cfswarm.core.events import FaultReport
from cfswarm.core.life import Life, Phase
from cfswarm.core.observation import Observation, Supervisor
from cfswarm.core.state import COASTING_AGE, Feedback, State
from cfswarm.supervision.failsafes.failsafes import Actions
from cfswarm.supervision.failsafes.rules import Action
from cfswarm.supervision.identity.proof import Proofs

_READY = int(Supervisor.ARMED | Supervisor.CAN_FLY)
_UNSEEN = "tracking gives no fresh pose of it"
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
        self._last_place = np.full((count, 3), np.nan)  # of a drone that is absent

    def reset(self, drones: Bools) -> None:
        self._fire(Trigger.RESET, drones)
        self._life = self._life._replace(proved=self._life.proved & ~drones)
        self._waited[drones], self._last_place[drones] = 0.0, np.nan

    def update(
        self,
        state: State,
        observation: Observation,
        previous: Feedback,
        orders: Orders,
        actions: Actions,
        proofs: Proofs,
    ) -> tuple[Life, list[FaultReport]]:
        if actions.all_well and self._life.all_flying and every(orders.aloft):
            return self._life, []  # the usual tick, on which no trigger can hold
        self._life = self._life._replace(proved=proofs.proved)
        down, faults = self._obey_failsafes(state, previous, orders, actions), []
        carried = self._follow_sightings(state)
        if not (paused := actions.swarm == Action.HOLD):
            faults = self._lift_off(state, observation, orders, proofs.turn)
            self._fire(Trigger.LAND, ~orders.aloft)
        life = self._life
        sinking = ~(orders.aloft | paused | life.within(Phase.BLIND))
        down = down | self._contact.update(state, np.where(life.powered, sinking, state.airborne))
        self._fire(Trigger.TOUCHED_DOWN, down)
        return self._life._replace(touched_down=down, carried=carried), faults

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
        self._fire(Trigger.RECOVERED_IN_LIFT_OFF, recovered & (orders.taking_off | ~state.airborne))
        self._fire(Trigger.RECOVERED, recovered)
        over = previous.descent_over & self._life.within(Phase.BLIND)
        self._fire(Trigger.DESCENT_OVER, over)
        return over

    def _follow_sightings(self, state: State) -> Bools:
        """Returns the drones that turn up in another place."""
        position, life = state.at_now.position, self._life
        hidden = life.within(Phase.GROUNDED) & state.unseen
        carried = found = life.within(Phase.ABSENT) & ~state.unseen
        if some(hidden | found):
            moved = np.linalg.norm(position - self._last_place, axis=1)
            carried = found & (moved > self._tuning.carried_distance)
            self._last_place[hidden] = position[hidden]
            self._fire(Trigger.HIDDEN, hidden)
            self._fire(Trigger.FOUND, found)
        return carried

    def _lift_off(
        self, state: State, observation: Observation, orders: Orders, turn: Bools
    ) -> list[FaultReport]:
        due = orders.aloft | orders.due
        self._fire(Trigger.CALLED_OFF, ~due)
        self._fire(Trigger.DUE, due)
        self._fire(Trigger.GO_AROUND, orders.aloft)
        self._waited *= orders.aloft
        if not some(due & ~self._life.within(Phase.FLYING)):
            return []
        self._fire(Trigger.ITS_TURN, turn & orders.aloft)
        # The firmware disarms some seconds after a landing, which may be just as it starts again.
        unarmed = _unarmed(observation)
        self._fire(Trigger.DISARMED, unarmed & self._life.proved & ~state.airborne)
        late = unready(state, observation)
        self._fire(Trigger.READY, orders.aloft & ~(late | orders.held))
        high = state.at_now.position[:, 2] - state.ground > self._tuning.clear_height
        clear = state.airborne & (orders.ended | (high & ~orders.taking_off))
        self._fire(Trigger.CLEARED, clear & self._life.proved)

        arming = self._life.within(Phase.ARMING)
        waiting = orders.aloft & (self._life.within(Phase.ABSENT) | (arming & late))
        self._waited += state.dt * waiting
        overdue = np.flatnonzero(waiting & (self._waited > self._tuning.arming_time)).tolist()
        refused = arming & unarmed
        return [FaultReport("not_ready", _UNARMED if refused[i] else _UNSEEN, i) for i in overdue]
