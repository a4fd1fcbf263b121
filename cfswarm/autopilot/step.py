"""The one pure step: observations and commands in, setpoints and diagnostics out.

It has no clock, I/O, thread or randomness, and cannot tell flight from simulation or replay.
Each stage owns its state, and hands on a record. All that goes back to an earlier stage goes in
the next tick's `Feedback`.
"""

from typing import Literal, NamedTuple

import numpy as np

from cfswarm.autopilot import settings
from cfswarm.autopilot.answers import Controller, ask
from cfswarm.autopilot.crew import Crew
from cfswarm.autopilot.guidance import Guidance, Guided
from cfswarm.autopilot.held_setpoints import HeldSetpoints
from cfswarm.autopilot.lifecycle import Lifecycle
from cfswarm.autopilot.lights_and_params import LightsAndParams
from cfswarm.autopilot.motors import Motors
from cfswarm.autopilot.notices import Notices
from cfswarm.autopilot.obstacles import ObstacleTracker, Sighting
from cfswarm.autopilot.orders import Orders
from cfswarm.autopilot.own_barriers import Fenced, OwnBarriers
from cfswarm.autopilot.own_controller import OwnController, Request
from cfswarm.autopilot.records import NO_CODE, CodeNames, Mode, Progress, StepInput, StepOutput
from cfswarm.autopilot.sequencer import Sequencer
from cfswarm.autopilot.steadying import Steadying
from cfswarm.autopilot.swarm_state import SwarmState
from cfswarm.autopilot.touchdown import TouchdownMonitor
from cfswarm.autopilot.tuning import TUNING, Tuning
from cfswarm.autopilot.way_down import WayDownPlanner, WaysDown
from cfswarm.control.estimation.dating import FrameDating
from cfswarm.control.estimation.estimator import Estimator
from cfswarm.control.geometry import nearest_neighbours
from cfswarm.control.learning.observer import Disturbance, DisturbanceObserver
from cfswarm.control.mapping import Mapping, implementation_error
from cfswarm.control.navigation.steering import Gains, Navigation, Nominal
from cfswarm.control.routing.router import Routed, Router
from cfswarm.control.safety.certificate import Safe
from cfswarm.control.safety.force import ForceFilter
from cfswarm.control.safety.inputs import Uncertainty
from cfswarm.control.safety.thrust import ThrustFilter
from cfswarm.control.tracking.tracker import MarkerTracker, Tracked
from cfswarm.core.arrays import Bools, Floats, some
from cfswarm.core.events import Event, FaultReport
from cfswarm.core.life import Life
from cfswarm.core.observation import Connection
from cfswarm.core.setpoints import Setpoints
from cfswarm.core.state import Feedback, State
from cfswarm.core.vehicle import column
from cfswarm.mission.planning.legs import PlanRequest
from cfswarm.mission.planning.room import latency_of, least_gaps
from cfswarm.mission.planning.roster import ever_flown
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.failsafes.failsafes import Actions, Failsafes
from cfswarm.supervision.failsafes.rules import Action
from cfswarm.supervision.fitness import Fitness, FitnessCheck
from cfswarm.supervision.identity.proof import Identities, Proofs


class Situation(NamedTuple):
    """What each stage has made of a tick, up to where a user's controller is asked."""

    tracked: Tracked
    state: State
    sighting: Sighting
    disturbance: Disturbance
    proofs: Proofs
    actions: Actions
    failsafe_events: list[Event]
    fitness: Fitness
    orders: Orders
    progress: Progress
    plan_requests: tuple[PlanRequest, ...]
    life: Life
    unready: list[FaultReport]
    ways: WaysDown
    guided: Guided
    routed: Routed
    nominal: Nominal
    fenced: Fenced
    shown: SwarmState | None  # to that controller, if the flight has one


class Autopilot:
    def __init__(
        self,
        mission: Mission,
        connection: Connection,
        code: CodeNames = NO_CODE,
        tuning: Tuning = TUNING,
    ) -> None:
        names, control, safety = tuple(mission.names), mission.control, mission.safety
        vehicles, count = settings.vehicles_of(mission, connection), len(names)
        airspace, starts = settings.airspace_of(mission), settings.starts_of(mission)
        fixed = settings.fixed_room_of(mission)
        learners = [drone.airframe.learner for drone in mission.drones.values()]
        gains = Gains(control.position_gain, control.velocity_gain, control.max_speed)
        latency = latency_of(mission)
        limits = settings.limits_of(mission, connection)
        self._mass, self._radii, self._tuning = column(vehicles, "mass"), airspace.radii, tuning

        self.dating = FrameDating(tuning.dating)
        self.tracker = MarkerTracker(settings.layouts_of(mission), starts, latency, tuning.tracker)
        self.estimator = Estimator(
            vehicles,
            starts,
            fixed.low[2],
            latency,
            control.delay,
            tuning.estimator,
            fixed.obstacles,
        )
        self.obstacles = ObstacleTracker(mission, airspace, latency, tuning.obstacles)
        self.observer = DisturbanceObserver(
            learners, self._mass.tolist(), tuning.learner, column(vehicles, "drag"), code.learner
        )
        self._papers = np.array([each.kind == "paper" for each in learners])
        self.failsafes = Failsafes(
            names,
            limits,
            airspace,
            control.rate,
            tuning.failsafes,
            mission.failsafes.scope == "drone",
        )
        self.fitness = FitnessCheck(
            names,
            ~ever_flown(mission),
            column(vehicles, "accuracy"),
            [each.battery_critical for each in limits],
            airspace,
            list(mission.fixed_obstacles),
            tuning.fitness,
        )
        self.crew = Crew(mission, airspace, tuning)
        self.sequencer = Sequencer(mission, airspace, tuning)
        self.identities = Identities(names, vehicles, latency + control.delay, tuning.identity)
        self.lifecycle = Lifecycle(count, tuning.life)
        self.guidance = Guidance(names, fixed, tuning.guidance)
        self.way_down = WayDownPlanner(count, airspace, tuning.way_down, tuning.motors.descent)
        self.router = Router(airspace, least_gaps(mission), control.max_speed, tuning.routing)
        self.navigation = Navigation(
            vehicles, airspace, gains, control.navigation, tuning.navigation
        )
        self.uncertainty = Uncertainty(vehicles, 1 / control.rate, tuning.safety.uncertainty)
        kind = ForceFilter if safety.filter == "force" else ThrustFilter
        self.filter = kind(vehicles, airspace, safety, tuning.safety)
        self._controller = OwnController(names, vehicles, tuning) if code.controller else None
        self._barriers = OwnBarriers(
            code.barriers, names, airspace, 1 / control.rate, tuning.own_code
        )
        steers = code.controller or code.barriers
        self._steadying = Steadying(vehicles, tuning.own_code) if steers else None
        self.mapping = Mapping(vehicles, tuning.mapping)
        self.motors = Motors(count, tuning.motors)
        self._lights, self._held = LightsAndParams(self.crew.holder), HeldSetpoints(count)
        self._touchdowns, self._notices = TouchdownMonitor(names, tuning.touchdown), Notices(names)
        self.feedback = Feedback.nothing(count)
        self._situation: Situation | None = None

    def step(
        self, inputs: StepInput, controller: Controller | None = None, sent: Setpoints | None = None
    ) -> StepOutput:
        """An open-loop replay gives as `sent` what the drones really got on this tick."""
        return self.act(self.assess(inputs), controller, sent)

    def assess(self, inputs: StepInput) -> Situation:
        """The step's first half, which `act` must follow."""
        previous, last = self.feedback, self._situation
        if last and some(last.fitness.afresh):
            self.reset(last.fitness.afresh, last.fitness.restarted)
        tracked = self.tracker.update(self.dating.update(inputs.observation), previous)
        observation = tracked.observation
        state = self.estimator.update(observation, previous)
        sighting = self.obstacles.update(observation, state.time)
        obstacles = sighting.obstacles
        disturbance = self.observer.update(state, previous, inputs.refits, inputs.regressions)
        proofs = self.identities.update(state, observation, previous)
        actions, events = self.failsafes.update(
            state, observation, previous, inputs.commands, proofs.faults
        )
        fitness = self.fitness.update(state, observation, previous.life, self.crew.out(actions))
        posts = self.crew.update(state, observation, previous, actions, fitness)
        posts = posts if sighting.centers is None else posts._replace(obstacles=obstacles)
        if previous.own_heading:  # so no step waits for a heading that nothing turns to
            posts = posts._replace(measured_yaw=np.nan * state.yaw)
        by_post, progress, asked = self.sequencer.update(posts, observation, inputs, actions.swarm)
        orders = self.crew.hand_out(by_post, state, actions)
        life, unready = self.lifecycle.update(
            state, observation, previous, orders, actions, proofs, fitness
        )
        ways = self.way_down.update(state, life, obstacles)
        guided = self.guidance.update(state, previous, life, orders, actions, obstacles, ways.ends)
        routed = self.router.update(
            state, life.steered, guided.aim.task, guided.dodged, obstacles, inputs.routes
        )
        nominal = self.navigation.update(state, routed.steering)
        fenced = self._barriers.update(state, life, actions, self.crew.duty, inputs.tangents)
        shown = None
        if self._controller:
            outlook = self.sequencer.outlook(self.crew.post, observation.time, state.look_ahead)
            shown = self._controller.show(
                state, disturbance, guided.aim.reference, outlook, obstacles, orders.clock, nominal
            )
        self._situation = Situation(
            tracked,
            state,
            sighting,
            disturbance,
            proofs,
            actions,
            events,
            fitness,
            orders,
            progress,
            asked,
            life,
            unready,
            ways,
            guided,
            routed,
            nominal,
            fenced,
            shown,
        )
        return self._situation

    def act(
        self, now: Situation, controller: Controller | None = None, sent: Setpoints | None = None
    ) -> StepOutput:
        """The second half. The `controller` is asked only if a drone flies its orders."""
        previous, state, disturbance = self.feedback, now.state, now.disturbance
        life, guided, fences = now.life, now.guided, now.fenced.fences
        request = self._request(now, controller)
        if self._steadying:
            flying = guided.mode == Mode.FLYING.value
            request, fences = self._steadying.update(state, flying, request, fences)
        signed = self.identities.signed(state, request.acceleration)
        excited = self.mapping.excited(state, signed, disturbance.mean)
        swarm = self.uncertainty.update(state, guided.roles, disturbance)
        # Nothing changes this afterwards.
        safe = self.filter.solve(swarm, excited, now.sighting.obstacles, fences)
        if self._steadying:
            self._steadying.swing.follow(safe.desired)
        wanted = self.mapping.update(
            state, safe, request.turned(guided.aim.reference), life.powered
        )
        setpoints, descent_over = self.motors.update(
            wanted, now.ways.last_known, state, previous, life, now.actions, now.proofs
        )
        setpoints = self._lights.update(setpoints, now.orders.cues, self.crew.holder)

        faults = [*now.tracked.faults, *now.orders.faults, *now.unready, *guided.faults]
        faults += [*now.sighting.faults, *request.faults, *now.fenced.faults, *disturbance.faults]
        telemetry = now.tracked.observation.telemetry
        self.feedback = Feedback(
            state=state,
            life=life,
            setpoints=self._held.in_force(sent or setpoints, telemetry, state.time),
            learned=disturbance.learned,
            requested=request.acceleration,
            position_error=self.uncertainty.position_error,
            descent_over=descent_over,
            faults=faults,
            breached=safe.breached,
            done=now.progress.done,
            advancing=now.routed.advancing,
            own_heading=request.yaw is not None,
        )
        return self._output(now, request, safe, setpoints, previous)

    def reset(self, drones: Bools, restarted: Bools | None = None) -> None:
        """Start these drones afresh where they stand, as if they had never flown.

        Only those of them that were `restarted` are cleared of their faults.
        """
        if (state := self.feedback.state) is None:
            return
        if some(drones & self.feedback.life.powered):
            raise ValueError("only a drone that is down, with its motors off, can be reset")
        if restarted is not None and some(restarted):
            for owner in (self.failsafes, self.crew, self._lights):
                owner.reset(restarted)
        self.sequencer.reset(drones[self.crew.holder] & (self.crew.holder >= 0))
        self.tracker.reset(drones, state.at_now.position)
        deciding = self.estimator, self.observer, self.lifecycle, self.guidance
        acting = self.navigation, self.uncertainty, self.filter, self.motors, self._touchdowns
        for stage in (self.identities, *deciding, *acting):
            stage.reset(drones)

    def move(self, shift: Floats) -> None:
        """Between two ticks, a simulator has moved the hovering drones by this, (n, 3) m.

        Only a stage that holds one pose against the next has to be told.
        """
        state = self.feedback.state
        assert state is not None
        self.tracker.move(shift)
        self.estimator.move(shift)
        self._barriers.forget()
        self.observer.reset(self._papers)  # away from its samples, that GP's bound is huge
        moved = state.at_now._replace(position=state.at_now.position + shift)
        self.feedback = self.feedback._replace(state=state._replace(at_now=moved))

    @property
    def expected_acceleration(self) -> Floats:
        """What the model and the learner together expect now, for scoring against a simulator."""
        assert self._situation is not None
        return self._situation.state.modelled + self._situation.disturbance.mean

    def _request(self, now: Situation, controller: Controller | None) -> Request:
        if controller is None or self._controller is None or now.shown is None:
            return Request.of(now.nominal)
        if not some(flying := now.guided.mode == Mode.FLYING.value):
            return Request.of(now.nominal)
        answer = ask(controller, now.shown)
        return self._controller.take(answer, now.state, now.disturbance.mean, flying, now.nominal)

    def _output(
        self, now: Situation, request: Request, safe: Safe, setpoints: Setpoints, previous: Feedback
    ) -> StepOutput:
        state, disturbance, orders = now.state, now.disturbance, now.orders
        observation, validation, life = now.tracked.observation, disturbance.validation, now.life
        neighbours = nearest_neighbours(state.at_now.position, self._radii)
        touchdowns = self._touchdowns.update(state, observation, previous.life, life)
        notices = self._notices.update(
            state, observation, life, request.detours, now.routed.shut_out, neighbours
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
        aborted = now.actions.swarm >= Action.LAND
        over = (aborted or now.progress.done) and self.motors.have_rested(state, observation, life)
        return StepOutput(
            time=state.time,
            setpoints=setpoints,
            phase=orders.label,
            progress=now.progress.share,
            mode=now.guided.mode,
            position=state.at_now.position,
            velocity=state.at_now.velocity,
            yaw=state.yaw,
            goal=now.guided.aim.goal,
            pose_age=state.pose_age,
            nearest=neighbours.nearest,
            separation=neighbours.separation,
            distance=neighbours.distance,
            nominal=request.asked,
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
            goal_error=orders.goal_error,
            events=(
                *now.failsafe_events,
                *now.fitness.events,
                *now.sighting.events,
                *orders.events,
                *now.guided.events,
                *disturbance.events,
                *request.events,
                *now.fenced.events,
                *touchdowns,
                *notices,
            ),
            refit_requests=validation.requests,
            outcome=self._outcome(aborted) if over else None,
            arrived=orders.arrived,
            obstacles=now.sighting.centers,
            obstacle_yaw=now.sighting.yaw,
            matches=now.tracked.matches,
            assumptions_held=self._assumptions_held(now, safe),
            plan_requests=now.plan_requests,
            orders=now.progress,
            duty=self.crew.duty,
            post=self.crew.post,
            route_requests=now.routed.requests,
            nominal_yaw=request.yaw,
            signals=request.signals,
            barriers=now.fenced.least,
            code_requests=(*now.fenced.requests, *disturbance.code_requests),
        )

    def _outcome(self, aborted: bool) -> Literal["completed", "partial", "aborted"]:
        return "aborted" if aborted else "partial" if self.crew.has_lost_any else "completed"

    def _assumptions_held(self, now: Situation, safe: Safe) -> bool | None:
        """Those of the guarantee in docs/method.md, as far as the station can tell."""
        if not safe.assured:
            return safe.assured
        state, scored = now.state, now.disturbance.validation
        # An unsure heading loses more of a tilt than the barriers hold in reserve.
        unsure = state.response["confidence"] < 1 - self._tuning.safety.barrier.reserve
        astray = state.airborne & (state.unseen | unsure | ~now.life.steered)
        return not (now.tracked.observation.missed_ticks or some(astray | scored.exceeded))
