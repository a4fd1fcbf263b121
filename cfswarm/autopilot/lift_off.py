"""Takes each drone that is wanted in the air from the floor to where it may fly off."""

import numpy as np

from cfswarm.autopilot.guidance import Guidance
from cfswarm.autopilot.motors import Motors
from cfswarm.core.arrays import Bools
from cfswarm.core.events import FaultReport
from cfswarm.core.observation import Observation, Supervisor
from cfswarm.core.reference import Task
from cfswarm.core.state import COASTING_AGE, State
from cfswarm.mission.planning.references import at_rest

ARMING_LEAD = 2.0  # s before its lift-off at which a drone on a path is armed
_ARMING_TIME = 5.0  # s
_READY = int(Supervisor.ARMED | Supervisor.CAN_FLY)
_CLEAR = 0.2  # m above the ground, from where a drone may go sideways
_STRAIGHT_UP = 0.4  # m that it aims for until then


def _unarmed(seen: Observation) -> Bools:
    if seen.telemetry is None:
        return np.zeros(1, dtype=bool)
    bits = np.asarray(seen.telemetry.supervisor)  # a drone that reports none is ready
    return (bits >= 0) & (bits & _READY != _READY)


def unready(state: State, seen: Observation) -> Bools:
    """Not seen, or it has not confirmed that it is armed."""
    return _unarmed(seen) | (state.pose_age > COASTING_AGE)


class LiftOffs:
    def __init__(self, count: int, motors: Motors) -> None:
        self._motors = motors
        self.climbing = np.zeros(count, dtype=bool)  # wanted in the air, and not there yet
        self._flown = np.zeros(count, dtype=bool)
        self._waited = np.zeros(count)  # s for which it has not been ready
        self._places = np.zeros((count, 3))

    def begin(self, drones: Bools, state: State) -> None:
        self.climbing = self.climbing | drones
        self._waited[drones], self._places[drones] = 0.0, state.at_now.position[drones]

    def end(self, drones: Bools) -> None:
        self.climbing = self.climbing & ~drones

    def start_motors(self, held: Bools, out: Guidance, state: State, seen: Observation) -> None:
        """Arm the climbing drones, and start each that is ready, but for those `held` back."""
        motors, unarmed = self._motors, _unarmed(seen)
        self._flown |= state.airborne
        standing = self.climbing & ~state.airborne
        # The firmware disarms some seconds after a landing, which may be just as it starts again.
        motors.switch_off(standing & self._flown & unarmed)
        waiting = standing & ~(motors.powered | motors.queued)
        late = waiting & unready(state, seen)
        motors.queue(waiting & ~(late | held))
        out.arming = out.arming | waiting
        self._waited[late] += state.dt
        for index in np.flatnonzero(late & (self._waited > _ARMING_TIME)).tolist():
            reason = "motion capture does not see it"
            if (late & unarmed)[index]:
                reason = "it did not arm; restart it on a level floor, and check its propellers"
            out.faults.append(FaultReport("not_ready", reason, index))

    def climb(self, taking_off: Bools, out: Guidance, state: State) -> None:
        """A drone that is sent elsewhere before its take-off is over first clears the floor."""
        clear = state.airborne & (state.at_now.position[:, 2] - state.ground > _CLEAR)
        self.end(clear & ~taking_off)
        low = self.climbing & ~taking_off & (out.task != Task.FOLLOW.value)
        if low.any():
            places = np.column_stack([self._places[:, :2], state.ground + _STRAIGHT_UP])
            reference = at_rest(places, np.full(len(low), np.nan))
            out.assign(low, np.full(len(low), Task.KEEP.value), out.goal, reference)
