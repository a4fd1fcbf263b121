"""Each drone's own timeline: on the floor, climbing, following a reference, landing.

A move or a stream gives some drones their references, and a drone that is in none keeps its goal.
A new order for a drone replaces its old one. A failsafe overrides them all.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from cfswarm.autopilot.guidance import Guidance, merged_reference
from cfswarm.autopilot.landing import Landings
from cfswarm.autopilot.lift_off import ARMING_LEAD, LiftOffs, unready
from cfswarm.autopilot.motors import Motors
from cfswarm.autopilot.moves import Move
from cfswarm.autopilot.records import Mode
from cfswarm.autopilot.streams import Streams
from cfswarm.control.estimation.bodies import BodyTracker
from cfswarm.control.geometry import worst_distance
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.events import Event, FaultReport, Target
from cfswarm.core.observation import Observation
from cfswarm.core.reference import Roles, Task
from cfswarm.core.state import State
from cfswarm.mission.planning.clearance import WALL_MARGIN
from cfswarm.mission.planning.legs import Leg
from cfswarm.mission.planning.references import NO_BODIES, at_rest
from cfswarm.supervision.failsafes.failsafes import Actions
from cfswarm.supervision.failsafes.rules import Action

_STOPPING_TIME = 0.35  # s of travel that a stop takes
_HOLD_ROOM = 0.25  # m from the floor and the walls
_FALL_WAIT = 3.0  # s for which the others stay up, able to dodge, while a drone is adrift
_NOTABLE_MISS = 0.08  # m
_FAULT_MODES = np.array([0, 0, 0, Mode.ADRIFT, Mode.BLIND_DESCENT, Mode.CUT, Mode.STOPPED])


class Timelines:
    """Its arrays are replaced, never changed, so a record may hold one."""

    def __init__(
        self,
        names: Sequence[str],
        starts: Floats,
        bodies: BodyTracker,
        airspace: Airspace,
        motors: Motors,
        max_speed: float,
    ) -> None:
        count = len(names)
        self._names, self._airspace, self._motors, self._bodies = names, airspace, motors, bodies
        self._lift_offs, self._landings = LiftOffs(count, motors), Landings(count, airspace)
        self._moves: list[Move] = []
        self._streams = Streams(count, airspace, max_speed)
        self._stop: Floats | None = None  # where a hold or an early landing takes place
        self._nobody, self._everyone = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
        self._flying = np.full(count, Mode.FLYING.value)
        self._keep = np.full(count, Task.KEEP.value)
        self._navigate = np.full(count, Task.NAVIGATE.value)
        self._aloft = self._nobody  # to be in the air now
        self._no_yaw = np.full(count, np.nan)
        self.yaws = self._no_yaw  # each drone's last yaw goal; NaN if it has had none
        self.goals = starts  # of the drones that have no order
        self._rest = at_rest(starts, self._no_yaw)
        self._clock = 0.0  # s on the newest leg

    @property
    def powered(self) -> Bools:
        return self._motors.powered

    @property
    def busy(self) -> Bools:
        """The drones that have an order."""
        moving = (move.drones for move in self._moves if not move.done)
        return reduce(np.logical_or, moving, self._streams.drones.copy())

    def release(self, drones: Bools, state: State) -> None:
        """End their orders. One that was on its way stops, and a take-off keeps its goal."""
        rising = [move.drones for move in self._moves if not move.done and move.kind == "takeoff"]
        kept = reduce(np.logical_or, rising, self._nobody)
        self._set_goals(drones & self.busy & ~kept, self._stopping_places(state, WALL_MARGIN))
        self._set_goals(~(self._aloft | self.powered | kept), state.at_now.position)
        self._streams.drones = self._streams.drones & ~drones
        for move in self._moves:
            move.release(drones)

    def cancel_waits(self) -> None:
        for move in self._moves:
            if not move.drones.any():
                move.cancel()

    def start(self, legs: Sequence[Leg]) -> Move:
        """For drones that have been released."""
        self._moves.append(move := Move(legs))
        if move.kind == "takeoff":
            self._set_goals(move.drones, legs[0].reference(0.0, NO_BODIES).position)
        return move

    def stream(self, targets: Sequence[Target], state: State) -> None:
        new = self._nobody.copy()
        new[[target.drone for target in targets]] = True
        if (new := new & ~self._streams.drones).any():
            self.release(new, state)
            self.yaws = np.where(new, np.nan, self.yaws)
            self._want(new, new, state)
        self._streams.take(targets, state)

    def advance(
        self,
        state: State,
        seen: Observation,
        actions: Actions,
        position_error: Floats,
        obstacles: Obstacles,
    ) -> Guidance:
        """`position_error` (n,) m is the room to leave around a drone that is not seen."""
        nobody, self._position_error = self._nobody, position_error
        self._obstacles = obstacles
        down = self._motors.obey(state.time, actions) if actions.swarm >= Action.LAND else nobody
        roles = Roles(nobody, nobody, nobody)
        out = Guidance("", self._flying, self._keep, self.goals, self._rest, roles, nobody, down)
        if actions.swarm == Action.NONE:
            self._stop = None
            self._follow_orders(out, state, seen, actions)
        else:
            self._override(out, state, actions)
        self._finish(out, state, actions)
        out.clock = self._clock
        return out

    def _set_goals(self, drones: Bools, goals: Floats) -> None:
        self.goals = np.where(drones[:, None], goals, self.goals)
        self._rest = at_rest(self.goals, self._no_yaw)

    def _stopping_places(self, state: State, room: float) -> Floats:
        places = state.at_now.position + _STOPPING_TIME * state.at_now.velocity
        return np.clip(places, self._airspace.low + room, self._airspace.high - room)

    def _want(self, drones: Bools, aloft: Bools, state: State) -> None:
        """Of `drones`, these are to be in the air from now on, and the rest on the floor."""
        if np.count_nonzero(changed := drones & (aloft != self._aloft)):
            self._aloft = self._aloft ^ changed
            self._landings.forget(changed)
            self._lift_offs.begin(changed & aloft, state)
            self._lift_offs.end(changed & ~aloft)
            self._motors.switch_off(changed & ~aloft & ~self.powered)  # it only waited to start

    def _follow_orders(
        self, out: Guidance, state: State, seen: Observation, actions: Actions
    ) -> None:
        self._motors.start_next(state.airborne)
        self._moves = moves = [move for move in self._moves if not move.done]
        streaming = bool(np.count_nonzero(self._streams.drones))
        self._clock += state.dt
        if streaming or any(move.kind in ("goto", "track") for move in moves):
            out.task = self._navigate  # those with no order give way
        if streaming:
            self._streams.guide(out, state)
        legs = [self._fly(move, out, state, seen) for move in moves]
        labels = [move.label(state.look_ahead) for move in moves]
        out.label = " + ".join(dict.fromkeys(labels + ["streaming"] * streaming))
        if np.count_nonzero(self._lift_offs.climbing):
            self._lift(out, state, seen)
        if np.count_nonzero(landing := self.powered > self._aloft):
            out.mode = np.where(landing, Mode.LANDING.value, out.mode)
            self._land(landing, out.goal, out, state, actions)
        for move, leg in zip(moves, legs, strict=True):
            if move.armed and move.clock >= leg.duration:
                self._try_to_end(move, leg, out, state, seen)

    def _fly(self, move: Move, out: Guidance, state: State, seen: Observation) -> Leg:
        if (leg := move.leg) is None:
            leg = move.begin_leg(state.look_ahead)
            alone = len(self._names) > 1 == np.count_nonzero(move.drones)
            drone = self._names[int(move.drones.argmax())] if alone else None
            out.events.append(Event(state.time, "step", leg.label, drone))
        aloft = move.aloft(state.look_ahead)
        self._want(move.drones, aloft, state)
        soon = aloft | move.aloft(ARMING_LEAD) if leg.kind == "track" else aloft
        out.arming = out.arming | (soon > aloft)
        # None starts until each is seen and has confirmed that it is armed.
        move.armed = move.armed or not (soon & ~self.powered & unready(state, seen)).any()
        # Before a path begins, its clock waits for those whose turn to lift off is late.
        late = move.is_lifting_early(state.look_ahead) and (aloft & self._motors.queued).any()
        self._clock = move.clock = move.clock + state.dt * (move.armed and not late)
        if move.clock > leg.time_limit:
            reason = f"`{leg.label}` did not finish within its {leg.time_limit:.0f} s"
            out.faults.append(FaultReport("step_timeout", reason))
        if leg.body is not None and self._bodies.lost(seen.time)[leg.body]:
            out.faults.append(FaultReport("target_lost"))

        goal = ahead = move.reference(self._bodies.at(seen.time))
        if leg.kind in ("goto", "track"):
            ahead = move.reference(self._bodies.at(seen.time + state.look_ahead), state.look_ahead)
        out.assign(move.drones, move.tasks, goal.position, ahead)
        if leg.colours is not None:
            out.colours.append(np.where(move.drones[:, None], leg.colours(move.clock), np.nan))
        return leg

    def _lift(self, out: Guidance, state: State, seen: Observation) -> None:
        held = taking_off = self._nobody
        for move in self._moves:
            held = held if move.armed else held | move.drones
            taking_off = taking_off | move.drones if move.kind == "takeoff" else taking_off
        self._lift_offs.start_motors(held, out, state, seen)
        self._lift_offs.climb(taking_off, out, state)
        climbing = self._lift_offs.climbing
        out.mode = np.where(climbing, Mode.TAKING_OFF.value, out.mode)
        if (flying := self.powered & ~climbing).any():  # one of them may be in the way up
            high = taking_off & (state.at_now.position[:, 2] - state.ground > _HOLD_ROOM)
            gives_way = high | (flying & ~self.busy)
            out.task = np.where(gives_way, Task.NAVIGATE.value, out.task)

    def _try_to_end(
        self, move: Move, leg: Leg, out: Guidance, state: State, seen: Observation
    ) -> None:
        if (move.drones & (self.powered != self._aloft)).any():
            return
        judged, goal = move.drones & self._aloft, move.reference(self._bodies.at(seen.time))
        # With nothing else going on, those that gave way are waited for too.
        if len(self._moves) == 1 and leg.kind != "land" and not self._streams.drones.any():
            judged = self._aloft
            goal = merged_reference(move.drones, goal, self._rest)
        if not move.has_arrived(state, goal, judged):
            return
        move.leg = None
        self.yaws = np.where(move.drones & ~np.isnan(goal.yaw), goal.yaw, self.yaws)
        self._set_goals(move.drones, goal.position)
        self._lift_offs.end(move.drones)
        if move.done and judged.any():
            miss = worst_distance(state.at_now.position, goal.position, judged)
            out.goal_error = max(miss, out.goal_error or 0.0)
            out.arrived = judged if out.arrived is None else out.arrived | judged
            if miss > _NOTABLE_MISS:
                message = f"`{leg.label}` ended with a drone {miss:.2f} m from its goal"
                out.events.append(Event(state.time, "off_goal", message, None, "warning"))

    def _stay(self, drones: Bools, task: Task, places: Floats, out: Guidance) -> None:
        out.assign(drones, self._everyone * task.value, places, at_rest(places, self._no_yaw))

    def _land(
        self, drones: Bools, above: Floats, out: Guidance, state: State, actions: Actions
    ) -> None:
        powered = self._motors.powered
        z = state.at_now.position[:, 2]
        beneath = ~drones & (z < z[drones].max() - self._airspace.radii[2] / 2)
        fixed = ~powered | beneath | (actions.drones >= Action.DRIFT.value)
        spots = self._landings.spots(
            state, drones, above, fixed, self._position_error, self._obstacles
        )
        for index in (drones & powered & self._landings.overdue).nonzero()[0].tolist():
            out.faults.append(FaultReport("landing_stuck", drone=index))
        self._stay(drones, Task.LAND, spots, out)

    def _override(self, out: Guidance, state: State, actions: Actions) -> None:
        if self._stop is None:
            self._stop = self._stopping_places(state, _HOLD_ROOM)
        if actions.swarm == Action.HOLD:
            out.label, out.mode = "paused", self._everyone * Mode.HOLDING.value
            self._stay(self._everyone, Task.KEEP, self._stop, out)
            return
        out.label = "emergency stop" if actions.swarm == Action.STOP else "landing early"
        out.mode = self._everyone * Mode.LANDING.value
        self._land(self._everyone, self._stop, out, state, actions)

        # A drone on the floor cannot dodge, so the healthy stay up while another may yet fall.
        airborne = state.airborne & ~out.touched_down
        adrift = (actions.drones == Action.DRIFT.value) & airborne
        if adrift.any():
            z, places = state.at_capture["position"][:, 2], out.goal.copy()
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
