"""Gives out a mission's steps one after another, and a script's orders as they come.

A step that is slow to plan goes out as a `PlanRequest`. The drones fly on, and later orders wait,
until its `Plan` comes back.
"""

from collections import deque

import numpy as np

from cfswarm.autopilot.guidance import stopping_places
from cfswarm.autopilot.manoeuvre import Manoeuvre
from cfswarm.autopilot.orders import Orders
from cfswarm.autopilot.posts import Posts
from cfswarm.autopilot.records import Progress, StepInput
from cfswarm.autopilot.settings import starts_of
from cfswarm.autopilot.swarm_state import Outlook
from cfswarm.autopilot.timelines import Timelines
from cfswarm.autopilot.tuning import Tuning
from cfswarm.control.estimation.bodies import BodyTracker
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Bools, Floats, Ints, some
from cfswarm.core.events import FaultReport, FlightCommand
from cfswarm.core.observation import Observation
from cfswarm.mission.planning.clearance import WALL_MARGIN
from cfswarm.mission.planning.legs import Cue, Plan, PlanRequest
from cfswarm.mission.planning.plan import is_slow, make_plan
from cfswarm.mission.planning.roster import ever_flown, spares_of
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.failsafes.rules import Action

_LABELS = {Action.HOLD: "paused", Action.STOP: "emergency stop"}
_BACK_HEIGHT = 0.5  # m above its surface, of a drone that comes back alone, or from a table


class Sequencer:
    """A mission with no steps is scripted: it takes `step` and `stream` orders until `finish`."""

    def __init__(self, mission: Mission, airspace: Airspace, tuning: Tuning) -> None:
        count, speed = len(mission.drones), mission.control.max_speed
        self._mission, self._airspace, self._tuning = mission, airspace, tuning
        self._bodies = BodyTracker(count, len(mission.bodies) - count, tuning.sequencer.body)
        self._timelines = Timelines(
            mission.names, starts_of(mission), self._bodies, airspace, speed, tuning.sequencer
        )
        self._waiting: deque[FlightCommand] = deque()  # a script's orders
        self._open = not mission.steps
        self._planned_aloft = np.zeros(count, dtype=bool)  # once all manoeuvres are done
        self._running: dict[int, list[Manoeuvre]] = {}  # by their step's number
        self._begun = 0  # steps and orders; the first has the number 1
        self._awaits_plan = False
        # With spares a vacant post is kept open. Else the others close ranks at the next step.
        self._closes_ranks = not spares_of(mission).any()
        self._closed = np.zeros(count, dtype=bool)
        self._flown = ever_flown(mission)

    def reset(self, drones: Bools) -> None:
        self._timelines.reset(drones)

    def update(
        self, posts: Posts, observation: Observation, inputs: StepInput, swarm: Action
    ) -> tuple[Orders, Progress, tuple[PlanRequest, ...]]:
        """`swarm` is what the failsafes ask of all."""
        self._bodies.update(observation.frames)
        for command in inputs.commands:
            if command.kind in ("step", "stream", "read", "finish"):
                self._waiting.append(command)
        cues: list[Cue] = []
        request = None
        settled = posts.time >= self._tuning.sequencer.settle_time
        if settled and swarm < Action.LAND:
            for plan in inputs.plans:
                if self._awaits_plan and plan.serial == self._begun + 1:
                    cues += self._adopt(plan, self._goals(posts))
            request = None if self._awaits_plan else self._begin_steps(posts, swarm, cues)
        if swarm == Action.NONE:
            orders = self._timelines.advance(posts, observation.time)
        else:
            orders = self._timelines.paused()
            orders.label = _LABELS.get(swarm, "landing early")
            orders.aloft = orders.aloft & (swarm == Action.HOLD)
        steps = len(self._mission.steps)
        orders.planned = orders.aloft | self._planned_aloft
        orders.closing = not (self._open or self._begun < steps)
        if steps and some(posts.vacant) and not some(self._flown & ~posts.vacant):
            unflown = not orders.closing or some(orders.planned)
            orders.faults += [FaultReport("none_left")] * unflown
        orders.cues[:0], progress = cues, self._progress(settled, orders.busy)
        orders.label = orders.label or ("done" if progress.done else "waiting")
        return orders, progress, () if request is None else (request,)

    def outlook(self, post: Ints, now: float, ahead: float) -> Outlook:
        """From `ahead` s after `now`, which is on the backend's clock. `post` is each drone's."""
        moving, leg = self._timelines.moving_legs(), np.full(len(post), -1)
        for number, (own, _) in enumerate(moving):
            leg[own.drones[post] & (post >= 0)] = number
        clocks = np.array([(own.clock + ahead, each.start) for own, each in moving])
        bodies, arena = np.array(self._bodies.at(now + ahead)), np.array(self._airspace[:2])
        return Outlook([each.reference for _, each in moving], clocks, leg, post, bodies, arena)

    def _begin_steps(self, posts: Posts, swarm: Action, cues: list[Cue]) -> PlanRequest | None:
        """Begins those that are due, up to a slow one, and returns its request. Adds to `cues`."""
        for _ in range(self._tuning.sequencer.steps_a_tick):
            if (order := self._next_step(posts, swarm, cues)) is None:
                break
            absent = self._close_ranks(posts)
            goals, yaws, aloft = self._goals(posts), self._timelines.yaws, self._planned_aloft
            request = PlanRequest(
                self._begun + 1, order.step, goals, yaws, aloft, posts.powered, absent
            )
            if order.slow:
                self._awaits_plan = True
                return request
            cues += self._adopt(make_plan(self._mission, request), goals)
        return None

    def _close_ranks(self, posts: Posts) -> Bools:
        """Returns the posts that the next step leaves out. One that has a drone again goes up."""
        closed = posts.vacant & self._closes_ranks
        if some(back := self._closed & ~closed & self._planned_aloft):
            goals = self._goals(posts)
            others = goals[self._planned_aloft & ~self._closed, 2]
            goals[:, 2] = others.mean() if len(others) else self._airspace.low[2] + _BACK_HEIGHT
            on_top = posts.surface > self._airspace.low[2]
            goals[on_top, 2] = np.maximum(goals[:, 2], posts.surface + _BACK_HEIGHT)[on_top]
            self._timelines.set_aloft(back, True, goals)
        if some(closed):
            self._timelines.release(closed, goals := self._goals(posts))
            self._timelines.set_aloft(closed, False, goals)
        self._closed = closed
        return closed

    def _goals(self, posts: Posts) -> Floats:
        stops = stopping_places(posts.at_now, self._airspace, WALL_MARGIN, self._tuning.guidance)
        return self._timelines.goals_if_released(posts, stops)

    def _next_step(self, posts: Posts, swarm: Action, cues: list[Cue]) -> FlightCommand | None:
        """Obeys the orders before it, which need no plan. A mission that ends in the air lands,
        and so does a script, whatever it was flying."""
        while self._waiting:
            if (order := self._waiting.popleft()).kind == "step":
                return order
            if order.kind == "stream":
                self._begun += 1
                aloft = [each for each in order.targets if self._planned_aloft[each.drone]]
                self._timelines.stream(aloft, posts)
            elif order.kind == "read":
                self._begun += 1
                cues.append(Cue(reads=(order.parameter,)))
            else:
                self._open = False
                self._timelines.cancel_waits()
                self._timelines.release(self._planned_aloft, self._goals(posts))
        if swarm != Action.NONE or self._open or self._unfinished():
            return None
        if self._begun < len(self._mission.steps):
            return FlightCommand("step", slow=is_slow(self._mission.steps[self._begun]))
        return FlightCommand("step", step='{"land": {}}') if self._planned_aloft.any() else None

    def _adopt(self, plan: Plan, goals: Floats) -> list[Cue]:
        self._timelines.release(plan.drones, goals)
        self._planned_aloft, self._begun, self._awaits_plan = plan.aloft, plan.serial, False
        self._running = {number: self._running[number] for number in self._unfinished()}
        self._running[plan.serial] = [self._timelines.start(legs) for legs in plan.manoeuvres]
        return plan.cues

    def _unfinished(self) -> list[int]:
        return list({n: n for n, own in self._running.items() for each in own if not each.done})

    def _progress(self, settled: bool, busy: Bools) -> Progress:
        unfinished, total, left = (
            self._unfinished(),
            max(self._begun, len(self._mission.steps)),
            0.0,
        )
        for number in unfinished:  # a show may be the only step, so parts count
            left += 1 - min([each.share for each in self._running[number]])
        more = self._begun < total or self._waiting or self._open or self._awaits_plan
        done = not (more or unfinished or self._planned_aloft.any())
        share = (self._begun - left) / max(total, 1)
        return Progress(settled, self._begun, unfinished, busy, share, done)
