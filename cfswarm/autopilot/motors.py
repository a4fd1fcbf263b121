"""What each phase does to a drone's setpoints: arming, the spool-up and a blind descent."""

import math

import numpy as np

from cfswarm.autopilot.tuning import MotorTuning
from cfswarm.control.geometry import clamp
from cfswarm.control.mapping import ThrustAndAttitude
from cfswarm.core.arrays import GRAVITY, Bools, Floats, every, some, which
from cfswarm.core.descent import STATION_TIMEOUT, LastKnown, climb_speed, descend, descent_duration
from cfswarm.core.life import Life, Phase
from cfswarm.core.observation import Observation, Supervisor
from cfswarm.core.setpoints import Setpoints
from cfswarm.core.state import Feedback, State
from cfswarm.supervision.failsafes.failsafes import Actions
from cfswarm.supervision.failsafes.rules import Action
from cfswarm.supervision.identity.proof import Proofs


class Motors:
    def __init__(self, count: int, tuning: MotorTuning) -> None:
        self._tuning = tuning
        self._spool = np.full(count, tuning.idle_share)  # the share of its thrust that is sent
        self._spooled = False  # all get their full thrust
        self._descents: dict[int, tuple[float, LastKnown]] = {}  # when each began, and from what
        self._last_thrust = 0.0  # s

    def reset(self, drones: Bools) -> None:
        self._spool[drones], self._spooled = self._tuning.idle_share, False

    def update(
        self,
        wanted: ThrustAndAttitude,
        last_known: Floats,
        state: State,
        previous: Feedback,
        life: Life,
        actions: Actions,
        proofs: Proofs,
    ) -> tuple[Setpoints, Bools]:
        """The setpoints to send, and the drones whose blind descent is over."""
        (roll, pitch, yaw_rate, thrust), tuning = wanted, self._tuning
        arm = life.powered
        if not (self._spooled and every(life.powered) and every(state.airborne)):
            rise = (1 - tuning.idle_share) * state.dt / tuning.spool_time
            # A drone does not leave the floor while it cannot be seen.
            rising = life.powered & (state.airborne | ~state.unseen)
            self._spool = np.where(rising, np.minimum(self._spool + rise, 1.0), tuning.idle_share)
            # One that is sent down before it was seen to rise may be rising on a stuck track.
            unrisen = life.within(Phase.LANDING) & ~state.airborne
            self._spool[unrisen] = np.minimum(self._spool[unrisen], tuning.unrisen_share)
            self._spooled = every(self._spool == 1)
            arm = arm | (life.within(Phase.ARMING) & (actions.swarm == Action.NONE))
            arm |= life.within(Phase.QUEUED)  # a gap of one tick would disarm it
            share = np.where(proofs.idle, tuning.idle_share, self._spool)
            thrust, last_known = thrust * share, last_known * life.powered[:, None]
        if not actions.all_well:  # a heading is reckoned from the turns, which must not be lost
            yaw_rate = np.where(life.within(Phase.ADRIFT), 0.0, yaw_rate)

        # After a stall, the link is already descending from what it was last sent.
        stalled = previous.state and state.time - previous.state.time > STATION_TIMEOUT
        known = previous.setpoints.last_known if stalled else last_known
        over = np.zeros(len(arm), dtype=bool)
        blind = [] if life.all_flying else which(life.within(Phase.BLIND))
        self._descents = {
            i: self._descents.get(i) or (state.time, LastKnown(*known[i].tolist())) for i in blind
        }
        for i, (began, start) in self._descents.items():
            elapsed = state.time - began
            roll[i], pitch[i], thrust[i] = descend(start, elapsed, tuning.descent)
            thrust[i] *= 1 + self._correction(state, i, start, elapsed) / GRAVITY
            yaw_rate[i], over[i] = 0.0, elapsed >= descent_duration(start, tuning.descent)
        if not math.isfinite(roll.dot(pitch) + yaw_rate.dot(thrust)):
            raise FloatingPointError("the controller produced a setpoint that is not finite")
        if some(life.powered):
            self._last_thrust = state.time
        return Setpoints(roll, pitch, yaw_rate, thrust, arm, actions.stop, last_known), over

    def _correction(self, state: State, i: int, start: LastKnown, elapsed: float) -> float:
        """m/s^2 upward that hold a blind descent to its plan, while the drone reports its motion.

        It has no integral, so a wrong reckoning cannot keep the drone up.
        """
        tuning, (position, velocity) = self._tuning, state.at_actuation
        if not state.at_capture["witnessed"][i]:
            return 0.0
        error = climb_speed(start, elapsed, tuning.descent) - velocity[i, 2]
        share = clamp((position[i, 2] - state.ground[i]) / tuning.last_correction, 0.0, 1.0)
        most = tuning.most_correction
        return share * clamp(tuning.sink_gain * error, -most, most)

    def have_rested(self, state: State, observation: Observation, life: Life) -> bool:
        """Whether the setpoints may end now, with no drone in the air and none left locked."""
        rest = state.time - self._last_thrust
        if not self._tuning.shortest_rest <= rest < self._tuning.longest_rest:
            return rest >= self._tuning.longest_rest
        bits = 0 if observation.telemetry is None else observation.telemetry.supervisor
        flying = np.maximum(bits, 0) & Supervisor.FLYING.value
        return not (flying.any() or (state.airborne & ~life.touched_down).any())
