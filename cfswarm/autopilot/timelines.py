"""Each drone's own timeline: on the floor, climbing, following a reference, landing.

A move gives some drones their references, and a drone that is in none keeps its goal. A failsafe
overrides them all.
"""

from collections.abc import Sequence

import numpy as np

from cfswarm.autopilot.guidance import Guidance
from cfswarm.autopilot.landing import Landings
from cfswarm.autopilot.motors import Motors
from cfswarm.autopilot.moves import Move
from cfswarm.autopilot.records import Mode
from cfswarm.control.estimation.bodies import BodyTracker
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.events import Event, Fault
from cfswarm.core.observation import Observation, Supervisor
from cfswarm.core.reference import Reference, Roles, Task
from cfswarm.core.state import COASTING_AGE, State
from cfswarm.mission.planning.references import at_rest
from cfswarm.supervision.failsafes.failsafes import Actions
from cfswarm.supervision.failsafes.rules import Action

_ARMING_TIME = 5.0  # s
_READY = int(Supervisor.ARMED | Supervisor.CAN_FLY)
_STOPPING_TIME = 0.35  # s of travel that a stop takes
_HOLD_ROOM = 0.25  # m from the floor and the walls
_FALL_WAIT = 3.0  # s for which the others stay up, able to dodge, while a drone is adrift
_NOTABLE_MISS = 0.08  # m
_FAULT_MODES = np.array([0, 0, 0, Mode.ADRIFT, Mode.BLIND_DESCENT, Mode.CUT, Mode.STOPPED])


class Timelines:
    def __init__(
        self, names: Sequence[str], starts: Floats, bodies: int, airspace: Airspace, motors: Motors
    ) -> None:
        """`bodies` counts the tracked bodies that are not drones."""
        count = len(names)
        self._names, self._airspace, self._motors = names, airspace, motors
        self._bodies, self._landings = BodyTracker(count, bodies), Landings(count, airspace)
        self._moves: list[Move] = []
        self._stop: Floats | None = None  # where a hold or an early landing takes place
        self._nobody, self._everyone = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
        self._no_yaw = np.full(count, np.nan)
        self.yaws = self._no_yaw  # each drone's last yaw goal; NaN if it has had none
        self._clock = 0.0  # s on the newest leg
        self._plan(self._everyone, Mode.GROUNDED, starts)

    def start(self, move: Move) -> None:
        self._moves.append(move)

    def place(self, position: Floats) -> None:
        """The drones on the floor start from where they stand."""
        self._plan(self.modes == Mode.GROUNDED, Mode.GROUNDED, position)

    def advance(
        self, state: State, seen: Observation, actions: Actions, position_error: Floats
    ) -> Guidance:
        """`position_error` (n,) m is the room to leave around a drone that is not seen."""
        self._bodies.update(seen.frames)
        nobody, self._position_error = self._nobody, position_error
        down = self._motors.obey(state.time, actions) if actions.swarm >= Action.LAND else nobody
        roles = Roles(nobody, nobody, nobody)
        out = Guidance("", self.modes, self._tasks, self.goals, self._rest, roles, nobody, down)
        if actions.swarm == Action.NONE:
            self._stop = None
            self._motors.start_next(state.airborne)
            self._moves = [move for move in self._moves if not move.done]
            for move in self._moves:
                self._fly(move, out, state, seen, actions)
        else:
            self._override(out, state, actions)
        self._finish(out, state, actions)
        out.clock = self._clock
        return out

    def _plan(self, drones: Bools, mode: Mode, goals: Floats) -> None:
        """Arrays are replaced, never changed, so a record may hold one."""
        if drones.all():
            self.modes, self.goals = np.full(len(drones), mode.value), np.array(goals, dtype=float)
        else:
            self.modes = np.where(drones, mode.value, self.modes)
            self.goals = np.where(drones[:, None], goals, self.goals)
        self._rest = at_rest(self.goals, self._no_yaw)
        self._tasks = np.where(self.modes == Mode.GROUNDED, Task.IDLE, Task.KEEP)

    def _fly(
        self, move: Move, out: Guidance, state: State, seen: Observation, actions: Actions
    ) -> None:
        if (leg := move.leg) is None:
            leg = move.begin_leg(state.look_ahead)
            out.events.append(Event(state.time, "step", leg.label))
            self._landings.forget(move.drones)
            if mode := {"takeoff": Mode.TAKING_OFF, "land": Mode.LANDING}.get(leg.kind):
                self._plan(move.drones, mode, self.goals)
                out.mode = np.where(move.drones, mode.value, out.mode)
        self._clock = move.clock = move.clock + state.dt
        if not move.armed:
            self._arm(move, out, state, seen)
            return
        out.label = leg.label
        if move.clock > leg.time_limit:
            reason = f"`{leg.label}` did not finish within its {leg.time_limit:.0f} s"
            out.faults.append(Fault("step_timeout", reason))
        if leg.follows_body and self._bodies.any_lost(seen.time):
            out.faults.append(Fault("target_lost"))

        goal = ahead = move.reference(self._bodies.at(seen.time))
        if leg.kind == "land":
            self._land(move.drones, self.goals, out, state, actions)
            if not (self._motors.powered & move.drones).any():
                self._end_leg(move, goal, Mode.GROUNDED)
            return
        if leg.kind != "hold":
            ahead = move.reference(self._bodies.at(seen.time + state.look_ahead), state.look_ahead)
        out.assign(move.drones, move.tasks, goal.position, ahead)
        if move.clock < leg.duration or np.count_nonzero(self._motors.queued & move.drones):
            return
        if not move.has_arrived(state, goal):
            return
        if not self.modes[move.drones].any():  # it waited on the floor
            self._end_leg(move, goal, Mode.GROUNDED)
            return
        self._end_leg(move, goal, Mode.FLYING)
        if move.done:
            out.goal_error = miss = move.miss(state, goal)
            if miss > _NOTABLE_MISS:
                message = f"`{leg.label}` ended with a drone {miss:.2f} m from its goal"
                out.events.append(Event(state.time, "off_goal", message, None, "warning"))

    def _end_leg(self, move: Move, goal: Reference, mode: Mode) -> None:
        move.leg = None
        self.yaws = np.where(move.drones & ~np.isnan(goal.yaw), goal.yaw, self.yaws)
        self._plan(move.drones, mode, goal.position)

    def _arm(self, move: Move, out: Guidance, state: State, seen: Observation) -> None:
        """None starts until each is seen and has confirmed that it is armed."""
        unarmed, unseen = self._nobody, move.drones & (state.pose_age > COASTING_AGE)
        if seen.telemetry is not None:
            bits = np.asarray(seen.telemetry.supervisor)  # a drone that reports none is ready
            unarmed = move.drones & (bits >= 0) & (bits & _READY != _READY)
        if not (unarmed | unseen).any():
            self._motors.queue(move.drones)
            move.armed, move.clock = True, 0.0
        elif move.clock > _ARMING_TIME:
            for index in np.flatnonzero(unarmed | unseen).tolist():
                reason = "motion capture does not see it"
                if unarmed[index]:
                    reason = "it did not arm; restart it on a level floor, and check its propellers"
                out.faults.append(Fault("not_ready", reason, index))
        out.label, out.arming = "arming", out.arming | move.drones
        self._stay(move.drones, Task.IDLE, state.now.position, out)

    def _stay(self, drones: Bools, task: Task, places: Floats, out: Guidance) -> None:
        out.assign(drones, self._everyone * task.value, places, at_rest(places, self._no_yaw))

    def _land(
        self, drones: Bools, above: Floats, out: Guidance, state: State, actions: Actions
    ) -> None:
        powered = self._motors.powered
        fixed = ~powered | (actions.drones >= Action.DRIFT.value)
        spots = self._landings.spots(state, drones, above, fixed, self._position_error)
        for index in (drones & powered & self._landings.overdue).nonzero()[0].tolist():
            out.faults.append(Fault("landing_stuck", drone=index))
        self._stay(drones, Task.LAND, spots, out)

    def _override(self, out: Guidance, state: State, actions: Actions) -> None:
        if self._stop is None:
            low, high = self._airspace.low + _HOLD_ROOM, self._airspace.high - _HOLD_ROOM
            places = state.now.position + _STOPPING_TIME * state.now.velocity
            self._stop = np.minimum(np.maximum(places, low), high)
        if actions.swarm == Action.HOLD:
            out.label, out.mode = "hold", self._everyone * Mode.HOLDING.value
            self._stay(self._everyone, Task.KEEP, self._stop, out)
            return
        out.label = "emergency stop" if actions.swarm == Action.STOP else "landing early"
        out.mode = self._everyone * Mode.LANDING.value
        self._land(self._everyone, self._stop, out, state, actions)

        # A drone on the floor cannot dodge, so the healthy stay up while another may yet fall.
        airborne = state.airborne & ~out.touched_down
        adrift = (actions.drones == Action.DRIFT.value) & airborne
        if adrift.any():
            z, places = state.posterior["position"][:, 2], out.goal.copy()
            able = airborne & ~adrift & ~actions.urgent & (z - state.ground > _HOLD_ROOM / 2)
            places[:, 2] = np.maximum(z, state.ground + _HOLD_ROOM)
            self._stay(able & (self._landings.elapsed <= _FALL_WAIT), Task.KEEP, places, out)

    def _finish(self, out: Guidance, state: State, actions: Actions) -> None:
        """End the flight of the drones that are down, and give each its role."""
        motors, falling = self._motors, self._nobody
        if actions.all_well and not np.count_nonzero(out.mode * motors.powered - Mode.FLYING.value):
            out.roles = Roles(motors.powered, self._nobody, self._nobody)  # all just fly
            return
        sinking = out.task == Task.LAND.value
        if np.count_nonzero(sinking) or not actions.all_well:
            sinking &= actions.drones < Action.DESCEND_BLIND.value
            watched = np.where(motors.powered, sinking, state.airborne & ~out.touched_down)
            down = self._landings.touched_down(state, watched)
            for index in (down & motors.powered).nonzero()[0].tolist():
                out.events.append(Event(state.time, "landed", "touched down", self._names[index]))
            if (down & motors.powered).any() and not (motors.powered > down).any():
                out.arming = self._everyone  # armed through the last tick in the air
            motors.switch_off(down)
            out.touched_down = out.touched_down | down
        steered = powered = motors.powered
        may_land = (out.task == Task.LAND.value) | (out.mode == Mode.TAKING_OFF.value)
        out.task, out.mode = out.task * powered, out.mode * powered
        if not actions.all_well:
            astray, airborne = actions.drones >= Action.DRIFT, state.airborne & ~out.touched_down
            steered, falling = powered & ~astray, actions.may_fall & airborne
            out.task = np.where(powered & astray & airborne & ~sinking, Task.BRAKE, out.task)
            faulty = (powered & astray) | (actions.drones >= Action.CUT)
            cut = motors.cut * Mode.CUT.value
            out.mode = np.where(faulty, _FAULT_MODES[actions.drones], out.mode + cut)
        out.roles = Roles(steered, falling, may_land)
