"""Flies each drone's order, a manoeuvre or a stream, and keeps its goal once that is over."""

from collections.abc import Sequence

import numpy as np

from cfswarm.autopilot.manoeuvre import Manoeuvre
from cfswarm.autopilot.orders import Aim, Orders, merged_reference
from cfswarm.autopilot.posts import Posts
from cfswarm.autopilot.streams import Streams
from cfswarm.autopilot.tuning import SequencerTuning
from cfswarm.control.estimation.bodies import BodyTracker
from cfswarm.control.geometry import worst_distance
from cfswarm.core.airspace import Airspace, gaps, is_moving
from cfswarm.core.arrays import Bools, Floats, some
from cfswarm.core.events import Event, FaultReport, Target
from cfswarm.core.reference import Reference, Task
from cfswarm.mission.planning.legs import Cue, Leg
from cfswarm.mission.planning.references import NO_BODIES


class Timelines:
    """Its arrays are replaced, never changed, so a record may hold one."""

    def __init__(
        self,
        names: Sequence[str],
        starts: Floats,
        bodies: BodyTracker,
        airspace: Airspace,
        max_speed: float,
        tuning: SequencerTuning,
    ) -> None:
        count = len(names)
        self._names, self._bodies, self._tuning = names, bodies, tuning
        self._radii = airspace.radii
        self._manoeuvres: list[Manoeuvre] = []
        self._streams = Streams(count, airspace, max_speed, tuning.stream)
        self._nobody = self._aloft = np.zeros(count, dtype=bool)
        self._navigate = np.full(count, Task.NAVIGATE.value)
        self._idle = Aim.staying(Task.KEEP, starts)  # of the drones that have no order
        self.yaws = np.full(count, np.nan)  # each drone's last yaw goal; NaN if it has had none
        self._clock = 0.0  # s on the newest leg

    def reset(self, drones: Bools) -> None:
        self.yaws = np.where(drones, np.nan, self.yaws)

    def set_aloft(self, drones: Bools, aloft: bool, goals: Floats) -> None:
        """For posts that have no order: closed because they are vacant, or opened again."""
        self._aloft = np.where(drones, aloft, self._aloft)
        self._set_goals(drones, goals)

    def goals_if_released(self, posts: Posts, stops: Floats) -> Floats:
        """(n, 3) m. A drone that is on its way is at its `stops`, and a take-off keeps its goal."""
        kept = self._taking_off()
        goals = np.where((self._busy() & ~kept)[:, None], stops, self._idle.goal)
        standing = ~(self._aloft | posts.powered | kept)
        return np.where(standing[:, None], posts.at_now.position, goals)

    def release(self, drones: Bools, goals: Floats) -> None:
        """End their orders. `goals` are those of `goals_if_released`."""
        self._set_goals(drones | ~self._busy(), goals)
        self._streams.drones = self._streams.drones & ~drones
        for manoeuvre in self._manoeuvres:
            manoeuvre.release(drones)

    def cancel_waits(self) -> None:
        for manoeuvre in self._manoeuvres:
            if not manoeuvre.drones.any():
                manoeuvre.cancel()

    def start(self, legs: Sequence[Leg]) -> Manoeuvre:
        """For drones that have been released."""
        self._manoeuvres.append(manoeuvre := Manoeuvre(legs, self._tuning.arrival))
        if manoeuvre.kind == "takeoff":
            self._set_goals(manoeuvre.drones, legs[0].reference(0.0, NO_BODIES).position)
        return manoeuvre

    def stream(self, targets: Sequence[Target], posts: Posts) -> None:
        new = self._nobody.copy()
        new[[target.drone for target in targets]] = True
        if (new := new & ~self._streams.drones).any():
            self.release(new, self._idle.goal)  # they get their goals when the stream ends
            self.yaws, self._aloft = np.where(new, np.nan, self.yaws), self._aloft | new
        self._streams.take(targets, posts)

    def paused(self) -> Orders:
        """The orders as they stand, with every clock stopped."""
        self._manoeuvres = [each for each in self._manoeuvres if not each.done]
        taking_off, nobody = self._taking_off(), self._nobody
        return Orders(
            self._idle,
            self._aloft,
            taking_off,
            self._busy(),
            due=nobody,
            held=nobody,
            ended=nobody,
            dismissed=nobody,
            planned=self._aloft,
        )

    def advance(self, posts: Posts, now: float) -> Orders:
        """`now` is on the backend's clock."""
        self._clock += posts.dt
        orders, manoeuvres = self.paused(), self._manoeuvres
        streaming = some(self._streams.drones)
        if streaming or any(each.kind in ("goto", "track") for each in manoeuvres):
            # Those with no order give way.
            orders.aim = Aim(self._navigate, self._idle.goal, self._idle.reference)
        if streaming:
            orders.aim = orders.aim.taking(self._streams.drones, self._streams.aim(posts))
        legs = [self._fly(each, orders, posts, now) for each in manoeuvres]
        labels = [each.label(posts.look_ahead) for each in manoeuvres]
        orders.label = " + ".join(dict.fromkeys(labels + ["streaming"] * streaming))
        orders.aloft, orders.clock = self._aloft, self._clock
        for manoeuvre, leg in zip(manoeuvres, legs, strict=True):
            if manoeuvre.armed and manoeuvre.clock >= leg.duration:
                self._try_to_end(manoeuvre, leg, orders, posts, now)
        return orders

    def moving_legs(self) -> list[tuple[Manoeuvre, Leg]]:
        """Those under way whose goals may move."""
        legs = ((each, each.leg) for each in self._manoeuvres)
        return [(own, leg) for own, leg in legs if leg and leg.kind in ("goto", "track")]

    def _taking_off(self) -> Bools:
        drones = self._nobody
        for each in self._manoeuvres:
            if not each.done and each.kind == "takeoff":
                drones = drones | each.drones
        return drones

    def _busy(self) -> Bools:
        drones = self._streams.drones.copy()
        for each in self._manoeuvres:
            if not each.done:
                drones |= each.drones
        return drones

    def _set_goals(self, drones: Bools, goals: Floats) -> None:
        self._idle = Aim.staying(Task.KEEP, np.where(drones[:, None], goals, self._idle.goal))

    def _fly(self, own: Manoeuvre, orders: Orders, posts: Posts, now: float) -> Leg:
        if (leg := own.leg) is None:
            leg = own.begin_leg(posts.look_ahead)
            alone = len(self._names) > 1 == np.count_nonzero(own.drones)
            drone = self._names[int(own.drones.argmax())] if alone else None
            orders.events.append(Event(posts.time, "step", leg.label, drone))
        # Once a leg is under way, only a path changes who is in the air.
        changing = leg.kind == "track" or not own.armed
        waits = changing and self._lift(own, orders, posts)
        self._clock = own.clock = own.clock + posts.dt * (not waits)
        if some(posts.vacant) and some(own.drones) and not some(own.drones & ~posts.vacant):
            own.clock = max(own.clock, leg.duration)  # nobody is left to fly it
        # The limit that a plan chooses is for the straight way, and knows of no route.
        routed = posts.advancing and not leg.limit_is_given
        own.excused += posts.dt * (routed or some(posts.joining))
        if own.clock > leg.time_limit + own.excused:
            reason = f"`{leg.label}` did not finish within its {leg.time_limit:.0f} s"
            orders.faults.append(FaultReport("step_timeout", reason))
        if leg.body is not None and self._bodies.lost(now)[leg.body]:
            orders.faults.append(FaultReport("target_lost"))

        goal = ahead = own.reference(self._bodies.at(now))
        if leg.kind in ("goto", "track"):
            bodies = self._bodies.at(now + posts.look_ahead)
            ahead = own.reference(bodies, posts.look_ahead)
        orders.aim = orders.aim.taking(own.drones, Aim(own.tasks, goal.position, ahead))
        if leg.colours is not None:
            orders.cues.append(Cue(np.where(own.drones[:, None], leg.colours(own.clock), np.nan)))
        return leg

    def _lift(self, own: Manoeuvre, orders: Orders, posts: Posts) -> bool:
        """Order its drones into the air. Returns whether its clock must wait for them."""
        soon = aloft = own.aloft(posts.look_ahead)
        self._aloft = np.where(own.drones, aloft, self._aloft)
        if own.kind == "track":
            soon = aloft | own.aloft(self._tuning.arming_lead)
            orders.due = orders.due | soon
        # None starts until each is seen and has confirmed that it is armed.
        own.armed = own.armed or not some(soon & ~posts.powered & posts.unready)
        if not own.armed:
            orders.held = orders.held | own.drones
            return True
        # Before a path begins, it waits for those whose turn to lift off is late.
        return own.is_lifting_early(posts.look_ahead) and some(aloft & posts.queued)

    def _try_to_end(
        self, own: Manoeuvre, leg: Leg, orders: Orders, posts: Posts, now: float
    ) -> None:
        if some(own.drones & ~posts.vacant & (posts.powered ^ self._aloft)):
            return
        judged, goal = own.drones & self._aloft, own.reference(self._bodies.at(now))
        # With nothing else going on, those that gave way are waited for too.
        if len(self._manoeuvres) == 1 and leg.kind != "land" and not some(self._streams.drones):
            judged, goal = self._aloft, merged_reference(own.drones, goal, self._idle.reference)
        judged = judged & ~posts.vacant
        if not own.has_arrived(posts, self._within_reach(goal, posts, own.lands_next), judged):
            return
        own.leg, orders.ended = None, orders.ended | own.drones
        self.yaws = np.where(own.drones & ~np.isnan(goal.yaw), goal.yaw, self.yaws)
        self._set_goals(own.drones, goal.position)
        orders.busy = self._busy()
        if own.done and (judged := judged & ~posts.joining).any():
            miss = worst_distance(posts.at_now.position, goal.position, judged)
            orders.goal_error = max(miss, orders.goal_error or 0.0)
            orders.arrived = judged if orders.arrived is None else orders.arrived | judged
            if miss > self._tuning.arrival.notable_miss:
                message = f"`{leg.label}` ended with a drone {miss:.2f} m from its goal"
                orders.events.append(Event(posts.time, "off_goal", message, None, "warning"))

    def _within_reach(self, goal: Reference, posts: Posts, lands_next: bool) -> Reference:
        """Where a parked drone blocks a goal, coming close to it will have to do.

        So it will where something has been put down on a landing place.
        """
        places = goal.position
        if lands_next and posts.obstacles is not None:
            standing = posts.obstacles[(posts.obstacles["bound"] > 0) & ~is_moving(posts.obstacles)]
            room = self._radii[0] / 2 + self._tuning.arrival.parked_room
            blocked = gaps(standing, places) < room
            near = gaps(standing, posts.at_now.position) < 2 * room
            places = np.where((blocked & near).any(axis=1)[:, None], posts.at_now.position, places)
        for *place, error in posts.parked.tolist():
            radii = self._radii + self._tuning.arrival.parked_room + 2 * error
            blocked = np.linalg.norm((goal.position - place) / radii, axis=1) < 1
            near = np.linalg.norm((posts.at_now.position - goal.position) / radii, axis=1) < 1
            places = np.where((blocked & near)[:, None], posts.at_now.position, places)
        return goal._replace(position=places)
