"""From the orders and each drone's phase to the reference that it is steered to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.autopilot.dodging import dodging
from cfswarm.autopilot.landing import LandingPlanner
from cfswarm.autopilot.orders import Aim, Orders
from cfswarm.autopilot.perches import Perches
from cfswarm.autopilot.records import Mode
from cfswarm.autopilot.tuning import GuidanceTuning
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import Bools, Floats, Ints, some
from cfswarm.core.events import Event, FaultReport
from cfswarm.core.life import RESTING, STEERED, Life, Phase
from cfswarm.core.reference import Reference, Roles, Task
from cfswarm.core.state import Feedback, Motion, State
from cfswarm.supervision.failsafes.failsafes import Actions
from cfswarm.supervision.failsafes.rules import Action

_MODES = dict.fromkeys(RESTING, Mode.GROUNDED) | {
    Phase.LIFTING: Mode.TAKING_OFF,
    Phase.FLYING: Mode.FLYING,
    Phase.LANDING: Mode.LANDING,
    Phase.BLIND: Mode.BLIND_DESCENT,
    Phase.ADRIFT: Mode.ADRIFT,
    Phase.CUT: Mode.CUT,
}
_MODE = np.array([_MODES[phase] for phase in Phase])
_PAUSED_MODE = np.array([Mode.HOLDING if phase in STEERED else _MODES[phase] for phase in Phase])


class Guided(NamedTuple):
    mode: Ints  # (n,) `Mode`
    aim: Aim
    dodged: Reference  # the aim's, moved out of the lanes of moving obstacles
    roles: Roles
    faults: list[FaultReport]
    events: list[Event]


def stopping_places(
    motion: Motion, airspace: Airspace, room: float, tuning: GuidanceTuning
) -> Floats:
    """(n, 3) m at which each drone can come to rest, at least `room` m inside the arena."""
    places = motion.position + tuning.stopping_time * motion.velocity
    return np.clip(places, airspace.low + room, airspace.high - room)


class Guidance:
    def __init__(self, names: Sequence[str], airspace: Airspace, tuning: GuidanceTuning) -> None:
        """`airspace` has only the fixed obstacles."""
        self._airspace, self._tuning, count = airspace, tuning, len(names)
        self._landings = LandingPlanner(names, airspace, tuning.landing)
        self._perches = Perches(count, airspace, tuning.off_perch)
        self._stops: Floats | None = None  # where a hold or an early landing takes place
        self._lift_places = np.zeros((count, 3))
        self._nobody = self._out = np.zeros(count, dtype=bool)

    def reset(self, drones: Bools) -> None:
        self._landings.forget(drones)

    def update(
        self,
        state: State,
        previous: Feedback,
        life: Life,
        orders: Orders,
        actions: Actions,
        obstacles: Obstacles,
        ends: np.ndarray,
    ) -> Guided:
        """`ends` are those of the drones' ways down."""
        aim, paused, faults = orders.aim, actions.swarm == Action.HOLD, []
        mode, forced = _MODE[life.phase], orders.dismissed | actions.out
        if paused:
            mode = np.where(forced, mode, _PAUSED_MODE[life.phase])
        falling = may_land = coming_down = self._nobody
        events: list[Event] = []
        if not previous.life.all_flying:
            self._landings.forget(orders.aloft & ~forced)
        if actions.out is not self._out:  # one that was on its way elsewhere lands here instead
            self._landings.forget(actions.out & ~self._out)
            self._out = actions.out
        if actions.swarm == Action.NONE:
            self._stops = None
        elif self._stops is None:
            self._stops = stopping_places(
                state.at_now, self._airspace, self._tuning.hold_room, self._tuning
            )
            on_top = self._perches.z > self._airspace.low[2]
            lowest = self._perches.z + self._tuning.hold_room
            self._stops[on_top, 2] = np.maximum(self._stops[:, 2], lowest)[on_top]

        if not (actions.all_well and life.all_flying):
            if self._stops is None:
                aim, landing = self._lifting(aim, state, previous, life, orders), life.powered
            else:
                aim = Aim.staying(Task.KEEP, self._stops).taking(orders.dismissed, aim)
                landing = (forced & life.powered) | (not paused)
            if (landing := landing & (forced | ~orders.aloft)).any():
                around = aim, obstacles, ends
                # One that is cut before its proof only drops back, so nobody need flee from it.
                down = life._replace(touched_down=life.touched_down | ~(life.powered | life.proved))
                to_spots, events = self._landings.update(state, previous, down, landing, *around)
                aim = aim.taking(landing, to_spots)
                stuck = np.flatnonzero(landing & life.powered & self._landings.overdue).tolist()
                faults = [FaultReport("landing_stuck", drone=index) for index in stuck]
            airborne = state.airborne & ~life.touched_down
            if actions.swarm >= Action.LAND or some(actions.may_fall):
                aim = self._staying_clear(aim, state, life, airborne, landing & ~actions.urgent)
            sinking = aim.task == Task.LAND.value
            task = np.where(airborne & ~(life.steered | sinking), Task.BRAKE.value, aim.task)
            aim = aim._replace(task=np.where(life.powered, task, Task.IDLE.value))
            may_land = sinking | (mode == Mode.TAKING_OFF.value)
            falling, coming_down = actions.may_fall & airborne, sinking | ~life.steered
            mode = np.where(actions.stop, Mode.STOPPED.value, mode)
        error = self._tuning.landing.margin * previous.position_error
        roles = Roles(
            life.steered, falling, may_land, self._perches.update(state, coming_down, error)
        )
        position = state.after_tilt_lag.position
        dodged = dodging(aim.reference, mode, position, obstacles, self._airspace, self._tuning)
        return Guided(mode, aim, dodged, roles, faults, events)

    def _lifting(
        self, aim: Aim, state: State, previous: Feedback, life: Life, orders: Orders
    ) -> Aim:
        """A drone that is sent elsewhere before its take-off is over first clears the floor."""
        lifting, position = life.within(Phase.LIFTING), state.at_now.position
        if not (rising := lifting | (orders.aloft & life.resting)).any():
            return aim
        new = lifting & ~previous.life.within(Phase.LIFTING)
        self._lift_places[new] = position[new]
        if (low := lifting & ~orders.taking_off & (aim.task != Task.FOLLOW.value)).any():
            self._lift_places[:, 2] = state.ground + self._tuning.straight_up
            aim = aim.taking(low, Aim.staying(Task.KEEP, self._lift_places)._replace(goal=aim.goal))
        if (flying := life.powered & ~rising).any():  # one of them may be in the way up
            high = orders.taking_off & (position[:, 2] - state.ground > self._tuning.hold_room)
            gives_way = high | (flying & ~orders.busy)
            aim = aim._replace(task=np.where(gives_way, Task.NAVIGATE.value, aim.task))
        return aim

    def _staying_clear(
        self, aim: Aim, state: State, life: Life, airborne: Bools, patient: Bools
    ) -> Aim:
        """A drone on the floor cannot dodge, so the healthy stay up while another may yet fall."""
        if not (adrift := life.within(Phase.ADRIFT) & airborne).any():
            return aim
        z, places, room = (
            state.at_capture["position"][:, 2],
            aim.goal.copy(),
            self._tuning.hold_room,
        )
        able = airborne & ~adrift & patient & (z - state.ground > room / 2)
        places[:, 2] = np.maximum(z, state.ground + room)
        waiting = able & (self._landings.elapsed <= self._tuning.fall_wait)
        return aim.taking(waiting, Aim.staying(Task.KEEP, places))
