"""Which drones have their motors running, from spool-up to touch-down or a blind descent."""

import math

import numpy as np

from cfswarm.control.mapping import ThrustAndAttitude
from cfswarm.core.arrays import Bools
from cfswarm.core.descent import LastKnown, descend, descent_duration
from cfswarm.core.setpoints import Setpoints
from cfswarm.core.state import State
from cfswarm.supervision.failsafes.failsafes import Actions
from cfswarm.supervision.failsafes.rules import Action

_SPOOL_TIME = 0.3  # s
_IDLE_SHARE = 0.4  # of the thrust asked for, at the start of the spool-up


class Motors:
    """Its masks are replaced, never changed, so a record may hold one."""

    def __init__(self, in_turns: Bools) -> None:
        count = len(in_turns)
        self.powered = np.zeros(count, dtype=bool)
        self.queued = np.zeros(count, dtype=bool)  # armed, and waiting for their turn
        self.cut = np.zeros(count, dtype=bool)  # off for good, by a fault
        self.last_thrust = 0.0  # s
        self._group = np.arange(count) * in_turns
        self._spool = np.ones(count)
        self._spooling = False
        self._last_known = Setpoints.idle(count).last_known
        self._descents: dict[int, tuple[float, LastKnown]] = {}

    def queue(self, drones: Bools) -> None:
        self.queued = self.queued | (drones & ~self.cut)

    def start_next(self, airborne: Bools) -> None:
        """Start the next drone, once the last is seen to have lifted.

        Only motion can show that a link and a rigid body belong to the same drone, so a drone's
        first take-off is made alone. Later ones go all at once.
        """
        if not np.count_nonzero(self.queued) or (self.powered > airborne).any():
            return
        group = self.queued & (self._group == self._group[self.queued].min())
        self.queued, self.powered = self.queued & ~group, self.powered | group
        self._spool[group], self._spooling, self._group[group] = _IDLE_SHARE, True, 0

    def bystanders(self, airborne: Bools) -> Bools:
        """Those that must stay on the floor while others lift, if no addresses are crossed."""
        if np.count_nonzero(self.powered > airborne):
            return ~(self.powered | airborne)
        return self.queued

    def switch_off(self, drones: Bools) -> None:
        self.powered, self.queued = self.powered & ~drones, self.queued & ~drones

    def obey(self, now: float, actions: Actions) -> Bools:
        """Carry out the failsafes' actions. Returns the drones whose blind descent is over."""
        blind = self.powered & (actions.drones == Action.DESCEND_BLIND)
        self._descents = {
            i: self._descents.get(i) or (now, LastKnown(*self._last_known[i].tolist()))
            for i in np.flatnonzero(blind).tolist()
        }
        over = np.zeros_like(blind)
        for i, (began, known) in self._descents.items():
            over[i] = now - began >= descent_duration(known)
        off = over | (self.powered & (actions.drones >= Action.CUT))
        self.cut = self.cut | off
        self.switch_off(off)
        return over

    def drive(
        self, wanted: ThrustAndAttitude, state: State, actions: Actions, arming: Bools
    ) -> Setpoints:
        """The setpoints to send: `wanted`, but for the spool-up and any blind descent."""
        roll, pitch, yaw_rate, thrust = wanted
        if self._spooling:
            rise = (1 - _IDLE_SHARE) * state.dt / _SPOOL_TIME
            # A drone does not leave the floor while it cannot be seen.
            unseen = state.unseen & ~state.airborne
            self._spool = np.where(unseen, _IDLE_SHARE, np.minimum(self._spool + rise, 1.0))
            thrust = thrust * self._spool
            self._spooling = bool((self.powered > state.airborne).any() or self._spool.min() < 1)
        for i, (began, known) in self._descents.items():
            blind = descend(known, state.time - began)
            roll[i], pitch[i], yaw_rate[i] = blind.roll, blind.pitch, 0.0
            thrust[i] = blind.thrust * self.powered[i]
        if not math.isfinite(roll.dot(pitch) + yaw_rate.dot(thrust)):
            raise FloatingPointError("the controller produced a setpoint that is not finite")

        running = np.count_nonzero(self.powered)
        arm, self._last_known = self.powered, state.last_known
        if running < len(arm):
            arm = arm | arming | (self.queued & (running > 0 and actions.swarm < Action.LAND))
            self._last_known = state.last_known * self.powered[:, None]
        if running:
            self.last_thrust = state.time
        return Setpoints(roll, pitch, yaw_rate, thrust, arm, actions.stop, self._last_known)
