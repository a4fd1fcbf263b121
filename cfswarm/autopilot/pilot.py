"""Gives each drone its task and its goal: the mission's, or the failsafe's."""

from dataclasses import dataclass

import numpy as np

from cfswarm.autopilot.alarms import Alarms
from cfswarm.autopilot.landing import spread_spots
from cfswarm.autopilot.motors import Motors, unarmed
from cfswarm.autopilot.records import Mode
from cfswarm.autopilot.sequencer import Sequencer, worst_distance
from cfswarm.control.estimation.bodies import BodyTracker
from cfswarm.control.estimation.estimator import Estimate, Estimator
from cfswarm.control.estimation.motion_model import COASTING_AGE
from cfswarm.control.geometry import obstacle_table
from cfswarm.control.navigation.steering import Task
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.observation import Observation
from cfswarm.core.reference import Reference
from cfswarm.mission.planning.references import at_rest
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.failsafes.machine import ROW, Action

SETTLE_TIME = 0.4  # s of poses and zero thrust before the first take-off
_ARMING_TIME = 5.0  # s
_STOPPING_TIME = 0.35  # s of travel that a stop takes
_HOLD_ROOM = 0.25  # m from the floor and the walls
_FALL_WAIT = 3.0  # s for which the others stay up, able to dodge, while a drone is adrift
_LANDING_TIME = 15.0  # s, on top of the descent itself
_SLOWEST_DESCENT = 0.3  # m/s
_NOTABLE_MISS = 0.08  # m


@dataclass(slots=True)
class Orders:
    phase: str
    mode: Mode  # of the drones that are flying and well
    task: Ints  # (n,) `Task`
    goal: Floats  # (n, 3) now
    reference: Reference  # when the next command will be felt
    arm: bool = False
    goal_error: float | None = None


class Pilot:
    def __init__(
        self,
        mission: Mission,
        estimator: Estimator,
        motors: Motors,
        alarms: Alarms,
        blur: Floats,
    ) -> None:
        count = len(mission.drones)
        self.sequencer = Sequencer(mission)
        self._ground, self._motors, self._alarms = estimator.beliefs["ground"], motors, alarms
        self._blur, self._yaw = blur, estimator.beliefs["yaw"]
        self._bodies = BodyTracker(count, len(mission.bodies) - count)
        self._arena = np.array([mission.arena.min, mission.arena.max], dtype=float)
        self._site = mission.safety.radii[0], self._arena, obstacle_table(mission)
        self._tasks = {task: np.full(count, task.value, dtype=np.int64) for task in Task}
        self._keep_yaw = np.full(count, np.nan)
        self._leg_tasks = self._tasks[Task.IDLE]
        self._started = False  # the motors, in this take-off
        self._stop: Floats | None = None  # where a hold or an early landing takes place
        self._spots: Floats | None = None
        self._landing_for = self._landing_limit = 0.0
        self._spread(self.sequencer.goals)  # compiled now, not in an emergency

    def orders(self, now: float, dt: float, seen: Observation, estimate: Estimate) -> Orders:
        self._bodies.update(seen.frames)
        action = self._alarms.failsafe.swarm
        if action == Action.NONE:
            self._stop = None
            return self._fly_mission(now, dt, seen, estimate)
        if self._stop is None:
            self._stop = self._stopping_places(estimate)
        if action == Action.HOLD:
            return self._stay("hold", Mode.HOLDING, Task.KEEP, self._stop)
        orders = self._land(
            "emergency stop" if action == Action.STOP else "landing early", dt, self._stop
        )
        self._wait_for_falls(orders)
        return orders

    def _fly_mission(self, now: float, dt: float, seen: Observation, estimate: Estimate) -> Orders:
        sequencer = self.sequencer
        if sequencer.leg is None and not self._begin_leg(now, estimate):
            if sequencer.airborne:
                return self._stay("waiting", Mode.FLYING, Task.KEEP, sequencer.goals)
            phase = "done" if sequencer.done else "waiting"
            return self._stay(phase, Mode.GROUNDED, Task.IDLE, sequencer.goals)
        leg = sequencer.leg
        assert leg is not None
        sequencer.clock += dt
        if leg.kind == "takeoff" and not self._started:
            return self._arm(seen, estimate)
        self._motors.start_next()
        if sequencer.clock > leg.time_limit:
            reason = f"`{leg.label}` did not finish within its {leg.time_limit:.0f} s"
            self._alarms.sound("step_timeout", reason)

        goal = sequencer.reference(self._bodies.at(seen.time))
        if leg.kind == "land":
            if not self._motors.any_powered:
                sequencer.end_leg(goal)
            return self._land(leg.label, dt, sequencer.goals)
        ahead = goal
        if leg.kind != "hold":
            ahead = sequencer.reference(
                self._bodies.at(seen.time + sequencer.look_ahead), ahead=True
            )
        if "orbit" in leg.label and self._bodies.any_lost(seen.time):
            self._alarms.sound("target_lost", "motion capture lost the body to orbit")

        mode = Mode.TAKING_OFF if leg.kind == "takeoff" else Mode.FLYING
        orders = Orders(leg.label, mode, self._leg_tasks, goal.position, ahead, sequencer.airborne)
        over = not self._motors.any_queued and sequencer.has_arrived(
            dt, goal, estimate.position, estimate.velocity, self._yaw
        )
        if over and sequencer.end_leg(goal) and sequencer.airborne:
            orders.goal_error = miss = worst_distance(estimate.position, goal.position)
            if miss > _NOTABLE_MISS:
                message = f"`{leg.label}` ended with a drone {miss:.2f} m from its goal"
                self._alarms.note("off_goal", message, warn=True)
        return orders

    def _begin_leg(self, now: float, estimate: Estimate) -> bool:
        if now < SETTLE_TIME or (leg := self.sequencer.begin_next(estimate.position)) is None:
            return False
        self._alarms.note("step", leg.label)
        task = Task.KEEP if leg.kind in ("takeoff", "hold") else Task.NAVIGATE
        self._leg_tasks = np.where(leg.on_path, Task.FOLLOW.value, self._tasks[task])
        self._started, self._spots = False, None
        return True

    def _arm(self, seen: Observation, estimate: Estimate) -> Orders:
        """None starts until each is seen and has confirmed that it is armed."""
        waiting = unarmed(seen.telemetry, len(estimate.position))
        unseen = estimate.pose_age > COASTING_AGE
        if not (waiting | unseen).any():
            self._motors.queue_all()
            self._started, self.sequencer.clock = True, 0.0
        elif self.sequencer.clock > _ARMING_TIME:
            for index in np.flatnonzero(waiting | unseen).tolist():
                cause = "it did not arm; restart it on a level floor, and check its propellers"
                unseen_cause = "motion capture does not see it"
                self._alarms.sound("not_ready", cause if waiting[index] else unseen_cause, index)
        orders = self._stay("arming", Mode.TAKING_OFF, Task.IDLE, estimate.position)
        orders.arm = True
        return orders

    def _stay(self, phase: str, mode: Mode, task: Task, places: Floats) -> Orders:
        reference = at_rest(places, self._keep_yaw)
        return Orders(phase, mode, self._tasks[task], places, reference, self._motors.any_powered)

    def _stopping_places(self, estimate: Estimate) -> Floats:
        low, high = self._arena[0] + _HOLD_ROOM, self._arena[1] - _HOLD_ROOM
        places = estimate.position + _STOPPING_TIME * estimate.velocity
        return np.minimum(np.maximum(places, low), high)

    def _spread(self, spots: Floats) -> Floats:
        movable = self._motors.powered & (self._alarms.failsafe.drones < Action.DRIFT.value)
        return spread_spots(spots, movable, self._blur, *self._site)

    def _land(self, phase: str, dt: float, places: Floats) -> Orders:
        if self._spots is None:
            self._spots, self._landing_for = places.copy(), 0.0
            drop = places[:, 2].max() - self._arena[0, 2]
            self._landing_limit = _LANDING_TIME + drop / _SLOWEST_DESCENT
        self._landing_for += dt
        if self._landing_for > self._landing_limit:
            for index in np.flatnonzero(self._motors.powered).tolist():
                reason = "it has not managed to land under the filter"
                self._alarms.sound("landing_stuck", reason, index)

        # The spots of drones that are down, or do not obey, are wherever those are.
        fixed = ~self._motors.powered | (self._alarms.failsafe.drones >= Action.DRIFT.value)
        self._spots[fixed] = self._motors.position[fixed]
        self._spots = self._spread(self._spots)
        floor = self._spots.copy()
        floor[:, 2] = self._ground
        return self._stay(phase, Mode.LANDING, Task.LAND, floor)

    def _wait_for_falls(self, orders: Orders) -> None:
        """A drone on the floor cannot dodge, so the healthy stay up while another may yet fall."""
        failsafe, motors = self._alarms.failsafe, self._motors
        adrift = (failsafe.drones == Action.DRIFT.value) & motors.lifted
        if not adrift.any() or self._landing_for > _FALL_WAIT:
            return
        height = motors.position[:, 2] - self._ground
        urgent = failsafe.active[[ROW["battery_critical"], ROW["weak_thrust"]]].any(axis=0)
        waiting = ~adrift & ~urgent & motors.lifted & (height > _HOLD_ROOM / 2)
        orders.task = np.where(waiting, Task.KEEP.value, orders.task)
        places = orders.goal.copy()
        places[waiting, 2] = np.maximum(motors.position[:, 2], self._ground + _HOLD_ROOM)[waiting]
        orders.goal, orders.reference = places, at_rest(places, self._keep_yaw)
