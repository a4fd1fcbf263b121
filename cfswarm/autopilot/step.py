"""The one pure step: observations and commands in, setpoints and diagnostics out.

It has no clock, I/O, thread or randomness, and cannot tell flight from simulation or replay.
Each stage owns its state, and hands on a record.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cfswarm.autopilot import settings
from cfswarm.autopilot.arrivals import Arrivals
from cfswarm.autopilot.cues import Cues
from cfswarm.autopilot.custom import CustomController, NominalController, Request
from cfswarm.autopilot.dodging import dodging
from cfswarm.autopilot.guidance import Guidance
from cfswarm.autopilot.motors import Motors
from cfswarm.autopilot.notices import Notices
from cfswarm.autopilot.obstacles import ObstacleTracker, Sighting
from cfswarm.autopilot.outage import Outage
from cfswarm.autopilot.records import StepInput, StepOutput
from cfswarm.autopilot.sequencer import Sequencer
from cfswarm.autopilot.timelines import Timelines
from cfswarm.control.estimation.bodies import BodyTracker
from cfswarm.control.estimation.dating import FrameDating
from cfswarm.control.estimation.estimator import Estimator
from cfswarm.control.geometry import nearest_neighbours
from cfswarm.control.learning.observer import Disturbance, DisturbanceObserver
from cfswarm.control.mapping import Mapping, implementation_error
from cfswarm.control.navigation.steering import Gains, Navigation, Nominal
from cfswarm.control.safety.certificate import Safe
from cfswarm.control.safety.force import ForceFilter
from cfswarm.control.safety.inputs import Uncertainty
from cfswarm.control.safety.thrust import ThrustFilter
from cfswarm.control.tracking.tracker import MarkerTracker, Tracked
from cfswarm.core.arrays import Floats
from cfswarm.core.events import Event
from cfswarm.core.observation import Connection, Observation, Supervisor
from cfswarm.core.setpoints import Setpoints
from cfswarm.core.state import Feedback, State
from cfswarm.core.vehicle import column
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.failsafes.failsafes import Failsafes
from cfswarm.supervision.failsafes.rules import Action

# The firmware locks a drone whose setpoints end within 2 s of its last thrust.
_SHORTEST_REST, _LONGEST_REST = 0.5, 2.6  # s of zero thrust before the flight is over


@dataclass(slots=True)
class Decision:
    """What each stage made of one tick."""

    tracked: Tracked
    state: State
    sighting: Sighting
    disturbance: Disturbance
    failsafe_events: list[Event]
    guidance: Guidance
    nominal: Nominal
    request: Request
    safe: Safe
    setpoints: Setpoints


def _assumptions_held(decision: Decision, seen: Observation) -> bool | None:
    """Those of the guarantee in docs/method.md, as far as the station can tell."""
    if not decision.safe.assured:
        return decision.safe.assured
    state, scored = decision.state, decision.disturbance.validation
    astray = state.airborne & (state.unseen | ~decision.guidance.roles.steered)
    return not (seen.missed_ticks or np.count_nonzero(astray | (scored.error > scored.bound)))


class Autopilot:
    def __init__(
        self, mission: Mission, connection: Connection, controller: NominalController | None = None
    ) -> None:
        names, control, safety = tuple(mission.names), mission.control, mission.safety
        vehicles, airspace = (
            settings.vehicles_of(mission, connection),
            settings.airspace_of(mission),
        )
        starts, limits = settings.starts_of(mission), settings.limits_of(mission, connection)
        learners = [drone.airframe.learner for drone in mission.drones.values()]
        gains = Gains(control.position_gain, control.velocity_gain, control.max_speed)
        latency, by_force = settings.latency_of(mission), safety.filter == "force"
        self._mass, self._airspace = column(vehicles, "mass"), airspace

        self.dating = FrameDating()
        self.tracker = MarkerTracker(settings.layouts_of(mission), starts, latency)
        self.estimator = Estimator(vehicles, starts, airspace.low[2], latency, control.delay)
        self.observer = DisturbanceObserver(learners, self._mass.tolist())
        self.failsafes = Failsafes(names, limits, airspace, control.rate)
        self.motors = Motors(in_turns=column(vehicles, "onboard_pid") > 0)
        self.bodies = BodyTracker(len(names), len(mission.bodies) - len(names))
        self.obstacles = ObstacleTracker(mission, airspace, latency)
        self.timelines = Timelines(
            names, starts, self.bodies, airspace, self.motors, gains.max_speed
        )
        self.cues = Cues(names)
        self.sequencer = Sequencer(mission, self.timelines, self.cues)
        self.navigation = Navigation(vehicles, airspace, gains, control.navigation)
        self.custom = CustomController(controller, names)
        self.uncertainty = Uncertainty(vehicles, by_force, 1 / control.rate)
        self.filter = (ForceFilter if by_force else ThrustFilter)(vehicles, airspace, safety)
        self.mapping = Mapping(vehicles)
        self._arrivals, self._notices = Arrivals(names), Notices(names)
        self._outage = Outage(len(names))
        self._sent = Feedback.nothing(len(names))
        self._state: State | None = None

    def step(self, inputs: StepInput, sent: Setpoints | None = None) -> StepOutput:
        """An open-loop replay gives as `sent` what the drones really got on this tick."""
        self._decision = decision = self._decide(inputs)
        guidance, motors = decision.guidance, self.motors
        faults = [*decision.tracked.faults, *guidance.faults, *decision.request.faults]
        self.failsafes.report(faults + decision.sighting.faults, decision.safe.breached)
        arrivals = self._arrivals.update(
            decision.state, inputs.observation, self._sent.powered, guidance.touched_down
        )
        telemetry, now = inputs.observation.telemetry, decision.state.time
        self._sent = Feedback(
            setpoints=self._outage.in_force(sent or decision.setpoints, telemetry, now),
            powered=motors.powered,
            resting=~(motors.powered | motors.cut | decision.state.airborne),
            steered=guidance.roles.steered,
            queued=motors.bystanders(decision.state.airborne),
            touched_down=guidance.touched_down,
            learned=decision.disturbance.learned,
            requested=decision.request.acceleration,
        )
        return self._output(decision, inputs.observation, arrivals)

    def _decide(self, inputs: StepInput) -> Decision:
        """Estimate, learn, supervise, navigate, filter and map, in that order."""
        commands = self.sequencer.take(inputs.commands)
        tracked = self.tracker.update(
            self.dating.update(inputs.observation), self._state, self._sent
        )
        seen = tracked.observation
        self._state = state = self.estimator.update(seen, self._sent)
        self.bodies.update(seen.frames)
        sighting = self.obstacles.update(seen, state.time)
        obstacles = sighting.obstacles
        disturbance = self.observer.update(state, self._sent, inputs.refits)
        actions, events = self.failsafes.update(state, seen, self._sent, commands)
        self.sequencer.update(state, actions)
        guidance = self.timelines.advance(
            state, seen, actions, self.uncertainty.position_error, obstacles
        )
        reference = dodging(guidance, state.after_tilt_lag.position, obstacles, self._airspace)
        nominal = self.navigation.update(state, guidance.task, reference, obstacles)
        request = self.custom.update(state, guidance, nominal.acceleration)
        swarm = self.uncertainty.update(state, guidance.roles, disturbance.mean, disturbance.bound)
        safe = self.filter.solve(swarm, request.acceleration, obstacles)
        wanted = self.mapping.update(state, safe, guidance.reference, self.motors.powered)
        setpoints = self.motors.drive(wanted, state, actions, guidance.arming)
        setpoints = self.cues.add_to(setpoints, guidance.colours)
        return Decision(
            tracked,
            state,
            sighting,
            disturbance,
            events,
            guidance,
            nominal,
            request,
            safe,
            setpoints,
        )

    @property
    def expected_acceleration(self) -> Floats:
        """What the model and the learner together expect now, for scoring against a simulator."""
        return self._decision.state.modelled + self._decision.disturbance.mean

    def _output(self, decision: Decision, seen: Observation, arrivals: list[Event]) -> StepOutput:
        state, disturbance, guidance = decision.state, decision.disturbance, decision.guidance
        safe, validation = decision.safe, disturbance.validation
        neighbours = nearest_neighbours(state.at_now.position, self._airspace.radii)
        notices = self._notices.update(
            state, seen, self._sent, decision.nominal.deadlocked, neighbours
        )
        implementation = implementation_error(
            safe.desired,
            state.axis,
            state.residual,
            disturbance.mean,
            disturbance.bound,
            self._mass,
            state.sample.usable,
        )
        return StepOutput(
            time=state.time,
            setpoints=decision.setpoints,
            phase=guidance.label or ("done" if self.sequencer.done else "waiting"),
            progress=self.sequencer.progress,
            mode=guidance.mode,
            position=state.at_now.position,
            velocity=state.at_now.velocity,
            yaw=state.yaw,
            goal=guidance.goal,
            pose_age=state.pose_age,
            nearest=neighbours.nearest,
            separation=neighbours.separation,
            distance=neighbours.distance,
            nominal=decision.request.asked,
            correction=safe.correction * self._mass,
            feasible=safe.feasible,
            deficit=safe.deficit,
            active_pairs=safe.active_pairs,
            disturbance=disturbance.mean,
            bound=disturbance.bound,
            learner_error=validation.error,
            learner_error_bound=validation.bound,
            implementation_error=implementation.size,
            implementation_bound=implementation.bound,
            goal_error=guidance.goal_error,
            events=(
                *decision.failsafe_events,
                *decision.sighting.events,
                *guidance.events,
                *arrivals,
                *notices,
            ),
            refit_requests=validation.requests,
            outcome=self._outcome(state, seen, guidance),
            arrived=guidance.arrived,
            obstacles=decision.sighting.centers,
            matches=decision.tracked.matches,
            assumptions_held=_assumptions_held(decision, seen),
        )

    def _outcome(
        self, state: State, seen: Observation, guidance: Guidance
    ) -> Literal["completed", "aborted"] | None:
        aborted = self.failsafes.actions.swarm >= Action.LAND
        rest = state.time - self.motors.last_thrust
        if rest < _SHORTEST_REST or not (aborted or self.sequencer.done):
            return None
        if rest < _LONGEST_REST:
            bits = 0 if seen.telemetry is None else seen.telemetry.supervisor
            flying = np.maximum(bits, 0) & Supervisor.FLYING.value
            if flying.any() or (state.airborne > guidance.touched_down).any():
                return None
        return "aborted" if aborted else "completed"
