"""Which drones have their motors running, from spool-up to touch-down or a blind descent."""

import numpy as np

from cfswarm.autopilot.landing import touched_down
from cfswarm.control.estimation.estimator import Estimator
from cfswarm.control.estimation.motion_model import COASTING_AGE
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.descent import LastKnown, descend, descent_duration
from cfswarm.core.observation import Supervisor, Telemetry
from cfswarm.supervision.failsafes.machine import Action

_SPOOL_TIME = 0.3  # s
_IDLE_SHARE = 0.4  # of the thrust asked for, at the start of the spool-up
_GROUPS = 6
_STRAY_RISE = 0.02  # m
_READY = int(Supervisor.ARMED | Supervisor.CAN_FLY)


def unarmed(telemetry: Telemetry | None, count: int) -> Bools:
    """Drones that say they cannot fly. One that says nothing is taken to be ready."""
    if telemetry is None:
        return np.zeros(count, dtype=bool)
    bits = np.asarray(telemetry.supervisor)
    return (bits >= 0) & (bits & _READY != _READY)


class Motors:
    def __init__(self, estimator: Estimator, in_turns: Bools) -> None:
        count = len(estimator.beliefs)
        self._estimator = estimator
        self.lifted: Bools = estimator.beliefs["lifted"]
        self.position: Floats = estimator.beliefs["position"]
        self.powered = np.zeros(count, dtype=bool)
        self.any_powered = False
        self.cut = np.zeros(count, dtype=bool)  # off for good, by a fault
        self.queued = np.zeros(count, dtype=bool)  # armed, and waiting for their turn
        self.any_queued = False
        self._group = np.arange(count) % _GROUPS * in_turns
        self._waiting_height = np.zeros(count)
        self._spool = np.ones(count)
        self._spooling = False
        self._contact = np.zeros(count)
        self._descents: dict[int, tuple[float, LastKnown]] = {}
        self.follow_floor(0.0, self.powered, self._contact)  # compiled now, not on landing

    def queue_all(self) -> None:
        self.queued, self.any_queued = ~self.cut, True
        self._waiting_height = self.position[:, 2].copy()

    def start_next(self) -> None:
        """Start the next group, once the last is seen to have lifted.

        Only motion can show that a link and a rigid body belong to the same drone, so a flight's
        first take-off goes in turns. Later ones go all at once.
        """
        if not self.any_queued or (self.powered > self.lifted).any():
            return
        group = self.queued & (self._group == self._group[self.queued].min())
        self.queued, self.powered = self.queued & ~group, self.powered | group
        self.any_queued, self.any_powered = bool(self.queued.any()), True
        self._spool[group], self._spooling, self._group[group] = _IDLE_SHARE, True, 0

    def crossed(self) -> list[tuple[int, int]]:
        """Each drone that has thrust and stays down, with a waiting one that rises instead."""
        if not self.any_queued:
            return []
        rising = self.queued & (self.position[:, 2] > self._waiting_height + _STRAY_RISE)
        strays = np.flatnonzero(rising).tolist()[:1]
        return [(i, j) for j in strays for i in np.flatnonzero(self.powered > self.lifted).tolist()]

    def follow_floor(self, dt: float, sinking: Bools, pose_age: Floats) -> Bools:
        """Stop the motors of `sinking` drones that have touched down, and return those."""
        watched = np.where(self.powered, sinking, self.lifted)
        down = touched_down(self._estimator.beliefs, watched, pose_age, dt, self._contact)
        landed = down & self.powered
        if down.any():
            self._estimator.touch_down(down)
            self._switch_off(down)
        return landed

    def obey(self, now: float, actions: Ints, last_known: Floats) -> None:
        """Carry out the failsafe's actions that concern the motors."""
        blind = self.powered & (actions == Action.DESCEND_BLIND)
        self._descents = {
            i: self._descents.get(i) or (now, LastKnown(*last_known[i].tolist()))
            for i in np.flatnonzero(blind).tolist()
        }
        over = np.zeros_like(blind)
        for i, (began, known) in self._descents.items():
            over[i] = now - began >= descent_duration(known)
        self._estimator.touch_down(over)
        off = over | (self.powered & (actions >= Action.CUT))
        self.cut |= off
        self._switch_off(off)

    def shape(self, now: float, dt: float, commands: Floats, pose_age: Floats) -> None:
        """Apply the spool-up and any blind descent to `commands`, (4, n), in place."""
        if self._spooling:
            rise = (1 - _IDLE_SHARE) * dt / _SPOOL_TIME
            # A drone does not leave the floor while it cannot be seen.
            waiting = (pose_age > COASTING_AGE) & ~self.lifted
            self._spool = np.where(waiting, _IDLE_SHARE, np.minimum(self._spool + rise, 1.0))
            commands[3] *= self._spool
            self._spooling = not (self.lifted | ~self.powered).all() or self._spool.min() < 1
        for i, (began, known) in self._descents.items():
            roll, pitch, thrust = descend(known, now - began)
            commands[:, i] = roll, pitch, 0.0, thrust * self.powered[i]

    def _switch_off(self, which: Bools) -> None:
        self.powered = self.powered & ~which
        self.any_powered = bool(self.powered.any())
