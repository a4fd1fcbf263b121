"""The one pure step: observations and commands in, setpoints and diagnostics out.

It has no clock, I/O, thread or randomness, and cannot tell flight from simulation or replay.
"""

import math
from typing import Literal

import numpy as np

from cfswarm.autopilot.alarms import Alarms
from cfswarm.autopilot.custom import ControllerFailed, NominalController, SwarmState, ask
from cfswarm.autopilot.motors import Motors
from cfswarm.autopilot.pilot import SETTLE_TIME, Orders, Pilot
from cfswarm.autopilot.records import Mode, StepInput, StepOutput
from cfswarm.control.controller import Controller
from cfswarm.control.estimation.estimator import Estimate, Estimator
from cfswarm.control.estimation.heading import HeadingCheck
from cfswarm.control.geometry import nearest_neighbours
from cfswarm.control.learning.compensation import Compensation
from cfswarm.control.mapping import implementation_error, last_known
from cfswarm.control.navigation.steering import Steering, Task
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.events import Command
from cfswarm.core.observation import Connection, Observation, Supervisor
from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import step_from_json
from cfswarm.supervision.failsafes.machine import ROW, Action
from cfswarm.supervision.failsafes.monitors import Monitors

_LONGEST_TICK = 0.1  # s; a stall must not jump the integrators or a path
_LARGEST_REQUEST = 30.0  # m/s^2
_DROPOUT = 0.15  # s without a pose that is worth telling
# The firmware locks a drone whose setpoints end within 2 s of its last thrust.
_SHORTEST_REST, _LONGEST_REST = 0.5, 2.6  # s of zero thrust before the flight is over
_FAULT_MODES = np.array([0, 0, 0, Mode.ADRIFT, Mode.BLIND_DESCENT, Mode.CUT, Mode.STOPPED])


class Autopilot:
    def __init__(
        self, mission: Mission, connection: Connection, controller: NominalController | None = None
    ) -> None:
        airframes = [drone.airframe for drone in mission.drones.values()]
        releases = [drone.firmware for drone in connection.drones]
        count = len(airframes)
        self._names, self._custom = tuple(mission.names), controller
        self._radii = np.array(mission.safety.radii)
        self._mass = np.array([each.mass for each in airframes])
        self._max_thrust = np.array(
            [a.max_thrust(r) for a, r in zip(airframes, releases, strict=True)]
        )

        self._estimator = estimator = Estimator(mission)
        self._compensation = Compensation(mission, estimator.beliefs)
        onboard_pid = np.array([each.attitude_controller == "firmware_pid" for each in airframes])
        self._heading = HeadingCheck(estimator.beliefs, onboard_pid)
        self._monitors = Monitors(mission, estimator.beliefs, self._max_thrust)
        self._alarms = Alarms(mission, self._monitors)
        self._failsafe = self._alarms.failsafe
        self._motors = Motors(estimator, in_turns=onboard_pid)
        self._steering = Steering(mission)
        self._controller = Controller(mission, estimator.ahead, self._max_thrust)
        self._pilot = Pilot(mission, estimator, self._motors, self._alarms, self._controller.blur)

        self._yaw, self._ground = estimator.ahead["yaw"], estimator.ahead["ground"]
        self._origin: float | None = None
        self._now = self._last_thrust = 0.0
        self._yaw_goal = np.zeros(count)
        self._steered = np.zeros(count, dtype=bool)
        self._nobody = np.zeros(count, dtype=bool)
        self._dropped_out = np.zeros(count, dtype=bool)
        self._last_known = np.zeros((count, 7))
        self._too_close = False
        # What the model and the learner together expect now, for scoring against a simulator.
        self.expected_acceleration = np.zeros((count, 3))

    @property
    def waiting(self) -> bool:
        """A script's steps are all flown, and nothing is wrong."""
        settled = self._now >= SETTLE_TIME
        return settled and self._pilot.sequencer.waiting and self._failsafe.swarm == Action.NONE

    @property
    def goals(self) -> Floats:
        """Where the last step ended."""
        return self._pilot.sequencer.goals

    def step(self, inputs: StepInput, sent: Setpoints | None = None) -> StepOutput:
        """An open-loop replay gives as `sent` what the drones really got on this tick."""
        seen, motors = inputs.observation, self._motors
        if self._origin is None:
            self._origin = seen.time
        now = self._alarms.now = max(seen.time - self._origin, self._now)
        dt, self._now = min(now - self._now, _LONGEST_TICK), now

        estimate = self._estimator.update(
            now, self._origin, seen.frames, motors.powered, self._steered
        )
        disturbance = self._compensation.update(now, dt, estimate, self._steered, inputs.refits)
        nod = self._check_heading(now, dt)
        self._supervise(now, seen, estimate, inputs.commands)
        self._pilot.sequencer.look_ahead = self._estimator.delay + self._controller.tilt_lag
        orders = self._pilot.orders(now, dt, seen, estimate)
        task, falling = self._assign(dt, orders, estimate)

        ahead = self._controller.look_ahead(estimate)
        asked, nominal = self._navigate(dt, task, ahead, orders)
        roles = self._steered, falling, (task == Task.LAND.value) | (orders.mode == Mode.TAKING_OFF)
        safe = self._controller.make_safe(dt, nominal, estimate, ahead, disturbance, *roles)
        self._alarms.set_present("infeasible", safe.breached)
        commands = self._controller.commands(safe, *self._yaw_goals(orders), motors.powered)
        commands[1] += nod * motors.powered
        setpoints = self._finish_setpoints(now, dt, commands, orders, estimate)
        self._estimator.record(now, sent or setpoints)

        self.expected_acceleration = estimate.explained + disturbance.mean
        nearest, separation, distance = nearest_neighbours(estimate.position, self._radii)
        self._tell(estimate, nearest, separation)
        implementation = implementation_error(
            safe.lift,
            estimate.next_axis,
            estimate.unexplained - disturbance.mean,
            disturbance.bound,
            self._mass,
            disturbance.learning,
        )
        return StepOutput(
            time=now,
            setpoints=setpoints,
            phase=orders.phase,
            progress=self._pilot.sequencer.progress,
            mode=self._modes(orders),
            position=estimate.position,
            velocity=estimate.velocity,
            yaw=self._yaw.copy(),
            goal=orders.goal,
            pose_age=estimate.pose_age,
            nearest=nearest,
            separation=separation,
            distance=distance,
            nominal=asked,
            correction=safe.correction * self._mass * self._steered,
            feasible=safe.feasible,
            deficit=safe.deficit,
            active_pairs=safe.active_pairs,
            disturbance=disturbance.mean,
            bound=disturbance.bound,
            learner_error=disturbance.lesson.error,
            learner_error_bound=disturbance.lesson.bound,
            implementation_error=implementation[0],
            implementation_bound=implementation[1],
            goal_error=orders.goal_error,
            events=self._alarms.take_events(),
            refit_requests=disturbance.lesson.requests,
            outcome=self._outcome(now, seen),
        )

    def _check_heading(self, now: float, dt: float) -> Floats:
        nod, wrong_by = self._heading.update(now, dt, self._steered)
        for index in wrong_by.nonzero()[0].tolist():
            # Flying on the heading that was found makes the landing a controlled one.
            self._estimator.turn_heading(index, wrong_by[index])
            self._yaw_goal[index] += wrong_by[index]
            reason = (
                f"its rigid body's heading is {abs(math.degrees(wrong_by[index])):.0f} degrees off "
                "its nose; define the body again with the nose along +x"
            )
            if abs(wrong_by[index]) > math.pi * 2 / 3:  # an answer half a nod late looks the same
                reason += " (or the true delay is far above control.delay)"
            self._alarms.sound("wrong_heading", reason, index)
        return nod

    def _supervise(
        self, now: float, seen: Observation, estimate: Estimate, commands: tuple[Command, ...]
    ) -> None:
        for command in commands:
            if command.kind == "step":
                self._pilot.sequencer.append(step_from_json(command.step))
            elif command.kind == "finish":
                self._pilot.sequencer.finish()
            elif not self._pilot.sequencer.done or command.kind == "stop":
                self._alarms.command(command)
        present = self._monitors.look(seen, self._motors.powered, estimate.pose_age)
        for index, other in self._motors.crossed():
            reason = (
                f"{self._names[other]}'s rigid body rose in its place; "
                "check that each drone's `uri` and rigid body belong together"
            )
            present[ROW["crossed"], index] = True
            self._alarms.explain("crossed", reason, index)
        self._alarms.update(present)
        if self._failsafe.swarm >= Action.LAND:
            self._motors.obey(now, self._failsafe.drones, self._last_known)

    def _assign(self, dt: float, orders: Orders, estimate: Estimate) -> tuple[Ints, Bools]:
        """Each drone's task, and which may fall. Also ends the flight of those that are down."""
        motors, actions = self._motors, self._failsafe.drones
        task = orders.task
        if orders.mode != Mode.LANDING and self._failsafe.all_well:
            self._steered = motors.powered
            return task * motors.powered, self._nobody
        sinking = (task == Task.LAND.value) & (actions < Action.DESCEND_BLIND.value)
        for index in motors.follow_floor(dt, sinking, estimate.pose_age).nonzero()[0].tolist():
            self._alarms.note("landed", "touched down", index)
        self._steered = motors.powered & (actions < Action.DRIFT.value)
        falling = (actions >= Action.DRIFT.value) & motors.lifted
        if falling.any():
            task = np.where(falling & ~sinking, Task.BRAKE.value, task)
            # A link that has only just gone quiet does not yet clear the air under its drone.
            falling &= self._failsafe.swarm >= Action.LAND
            falling &= ~self._failsafe.active[ROW["taken_over"]]
        return task * motors.powered, falling

    def _navigate(
        self, dt: float, task: Ints, ahead: Floats, orders: Orders
    ) -> tuple[Floats, Floats]:
        """What the nominal controller asked for, NaN if it failed, and what to fly."""
        position, velocity = ahead
        height = position[:, 2] - self._ground
        default = self._steering.acceleration(
            dt, task, position, velocity, height, orders.reference
        )
        if self._custom is None or orders.mode != Mode.FLYING or not self._motors.any_powered:
            return default, default
        arrays = position, velocity, orders.reference.position, orders.reference.velocity, default
        state = SwarmState(self._pilot.sequencer.clock, self._names, *(a.copy() for a in arrays))
        try:
            asked = ask(self._custom, state)
        except ControllerFailed as failure:
            self._alarms.sound("controller_failed", str(failure))
            return np.full_like(default, np.nan), default
        bounded = np.clip(asked, -_LARGEST_REQUEST, _LARGEST_REQUEST)
        return asked, np.where(self._steered[:, None], bounded, default)

    def _yaw_goals(self, orders: Orders) -> tuple[Floats, Floats]:
        """A drone with no yaw goal keeps the heading that it took off with, or was last given."""
        wanted = orders.reference.yaw
        kept = np.where(self._motors.lifted, self._yaw_goal, self._yaw)
        self._yaw_goal = np.where(np.isnan(wanted), kept, wanted)
        return self._yaw_goal, np.array(orders.reference.yaw_rate, dtype=float)

    def _finish_setpoints(
        self, now: float, dt: float, commands: Floats, orders: Orders, estimate: Estimate
    ) -> Setpoints:
        motors, count = self._motors, len(self._names)
        motors.shape(now, dt, commands, estimate.pose_age)
        if not math.isfinite(commands.sum()):
            raise FloatingPointError("the controller produced a setpoint that is not finite")
        self._last_known = last_known(self._estimator.ahead, motors.powered, self._max_thrust)
        queued = motors.queued & (self._failsafe.swarm < Action.LAND)
        arm = motors.powered | queued if motors.any_powered else np.full(count, orders.arm)
        stop = self._failsafe.drones == Action.STOP.value
        setpoints = Setpoints(*commands, arm, stop, self._last_known)  # type: ignore[call-arg]
        if motors.any_powered:
            self._last_thrust = now
        return setpoints

    def _tell(self, estimate: Estimate, nearest: Ints, separation: Floats) -> None:
        """Events that need no action."""
        note = self._alarms.note
        dropped_out = (estimate.pose_age > _DROPOUT) & self._steered
        for index in (dropped_out > self._dropped_out).nonzero()[0].tolist():
            note("dropout", "no pose: coasting on the model", index, warn=True)
        self._dropped_out = dropped_out
        for index in self._steering.deadlocks.began.nonzero()[0].tolist():
            note("deadlock", "it is making no progress: taking a detour", index)
        closest = int(separation.argmin())
        too_close = self._motors.any_powered and separation[closest] < 1
        if too_close and not self._too_close:
            other = self._names[nearest[closest]]
            note("too_close", f"inside the separation from {other}", closest, warn=True)
        self._too_close = too_close

    def _modes(self, orders: Orders) -> Ints:
        modes = self._motors.powered * orders.mode.value
        actions = self._failsafe.drones
        if self._failsafe.all_well:
            return modes
        faulty = (self._motors.powered & (actions >= Action.DRIFT)) | (actions >= Action.CUT)
        return np.where(faulty, _FAULT_MODES[actions], modes + self._motors.cut * Mode.CUT.value)

    def _outcome(self, now: float, seen: Observation) -> Literal["completed", "aborted"] | None:
        aborted = self._failsafe.swarm >= Action.LAND
        rest = now - self._last_thrust
        if rest < _SHORTEST_REST or not (aborted or self._pilot.sequencer.done):
            return None
        if rest < _LONGEST_REST and seen.telemetry is not None:
            bits = np.asarray(seen.telemetry.supervisor)
            if (
                self._motors.lifted.any()
                or ((bits > 0) & (bits & Supervisor.FLYING.value > 0)).any()
            ):
                return None
        return "aborted" if aborted else "completed"
