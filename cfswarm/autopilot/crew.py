"""Which drone flies which post: who drops out, and which spare takes over.

The sequencer gives its orders to the posts, and this hands them on to the drones.
"""

import math
from dataclasses import replace

import numpy as np

from cfswarm.autopilot.guidance import stopping_places
from cfswarm.autopilot.lifecycle import unready
from cfswarm.autopilot.orders import Aim, Orders
from cfswarm.autopilot.posts import Posts
from cfswarm.autopilot.records import Duty
from cfswarm.autopilot.tuning import Tuning
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Bools, Floats, Ints, every, some, which
from cfswarm.core.events import Event
from cfswarm.core.life import Phase
from cfswarm.core.observation import Observation
from cfswarm.core.reference import Reference, Task
from cfswarm.core.state import Feedback, Motion, State
from cfswarm.mission.planning.roster import spares_of
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.battery_forecast import BatteryForecast
from cfswarm.supervision.failsafes.failsafes import Actions
from cfswarm.supervision.failsafes.rules import Action
from cfswarm.supervision.fitness import Fitness

NONE = -1


class Crew:
    """Its public arrays are replaced, never changed, so a record may hold one."""

    def __init__(self, mission: Mission, airspace: Airspace, tuning: Tuning) -> None:
        self._names, self._airspace, self._tuning = mission.names, airspace, tuning.crew
        self._guidance, self._by_drone = tuning.guidance, mission.failsafes.scope == "drone"
        spares, self._own = spares_of(mission), np.arange(len(mission.drones))
        self._real = ~spares  # a spare's own row is no post
        # A script that has no spares sends a drone up again itself.
        self._sends_up = bool(mission.steps) or some(spares)
        low = np.array([drone.airframe.battery_low for drone in mission.drones.values()])
        self._forecast, self._unknown = BatteryForecast(low, tuning.crew.forecast), low * np.nan
        self._nobody = np.zeros(len(spares), dtype=bool)
        # By post: the drone that has it. By drone: the post whose orders it flies, which two
        # drones do while a spare is on its way to relieve the other.
        self.holder: Ints = np.where(spares, NONE, self._own)
        self.post: Ints = self.holder.copy()
        self.duty: Ints = np.where(spares, Duty.SPARE.value, Duty.ON_DUTY.value)
        self.has_lost_any = False
        self._as_written = not some(spares)  # every drone is at its own post
        self._last_holder = self._own.copy()
        self._untold: dict[int, int] = {}  # by post: one that landed spent, and is not yet missed
        self._joining = np.full(len(spares), np.nan)  # s for which it has been on its way there
        self._pads = np.full((len(spares), 2), np.nan)  # m: where it stood, or is to land
        self._farthest_pad = tuning.crew.way_home * mission.control.max_speed
        self._relieved = self._nobody.copy()  # while it could still fly; it needs a restart too
        self._orders: Orders | None = None  # of the posts, on the last tick that was not paused
        self._events: list[Event] = []

    def out(self, actions: Actions) -> Bools:
        return actions.out | self._relieved

    def reset(self, drones: Bools) -> None:
        """For drones that have been restarted."""
        self._relieved = self._relieved & ~drones

    def update(
        self,
        state: State,
        observation: Observation,
        previous: Feedback,
        actions: Actions,
        fitness: Fitness,
    ) -> Posts:
        life, orders = previous.life, self._orders
        late = self._nobody if life.all_flying else unready(state, observation) | ~fitness.fit
        posts = Posts.of(state, life, late, previous.advancing)
        usual = self._as_written and actions.all_well and np.isnan(self._joining).all()
        if self._by_drone and orders and not usual and actions.swarm < Action.LAND:
            self._let_go(state, actions, orders)
            if actions.swarm == Action.NONE:
                self._follow_joiners(state, previous, fitness, orders)
                self._call_spares(state, observation, previous, fitness, orders)
            self._as_written = every(self.post == self._own)
        if not (usual and life.all_flying and not self.duty.any()):
            duty = np.where(self.post == NONE, Duty.SPARE.value, Duty.ON_DUTY.value)
            duty[~fitness.fit | life.within(Phase.ABSENT)] = Duty.UNCHECKED.value
            self.duty = np.where(self.out(actions), Duty.OUT.value, duty)
        if orders is None or (self._as_written and np.isnan(self._joining).all()):
            return posts
        vacant = self.holder == NONE
        joining = ~vacant & orders.aloft & (self._joining[self.holder] >= 0)
        goal = Motion(orders.aim.goal, orders.aim.reference.velocity)
        posts = posts.held_by(self.holder, vacant | joining, goal, orders.aloft)
        parked = np.column_stack([state.at_now.position, previous.position_error])
        parked = parked[(self.post == NONE) & ~life.powered]
        return posts._replace(vacant=vacant & self._real, joining=joining, parked=parked)

    def hand_out(self, orders: Orders, state: State, actions: Actions) -> Orders:
        """The posts' orders as the drones'. One that has no post lands."""
        self._orders = orders if actions.swarm == Action.NONE else self._orders
        events, self._events = self._events + orders.events, []
        joining = self._joining >= 0
        if self._as_written and not some(joining):
            return replace(orders, events=events) if events else orders
        post, off = self.post, self.post == NONE
        task, goal, reference = orders.aim
        task = np.where(joining, Task.NAVIGATE.value, task[post])
        aim = Aim(task, goal[post], Reference(*(each[post] for each in reference)))
        places = stopping_places(state.at_now, self._airspace, 0.0, self._guidance)
        homeward = self._relieved & ~actions.out
        homeward &= np.linalg.norm(places[:, :2] - self._pads, axis=1) < self._farthest_pad
        places[homeward, :2] = self._pads[homeward]
        # No spare lifts off while the drone whose place it is to take may be falling there.
        return replace(
            orders,
            aim=aim.taking(off, Aim.staying(Task.KEEP, places)),
            aloft=orders.aloft[post] & ~off,
            busy=orders.busy[post] & ~off,
            due=orders.due[post] & ~off,
            taking_off=orders.taking_off[post] & ~(off | joining),
            held=np.where(
                joining, some(actions.may_fall & state.airborne), orders.held[post] & ~off
            ),
            ended=orders.ended[post] & ~(off | joining),
            arrived=None if orders.arrived is None else orders.arrived[post] & ~(off | joining),
            dismissed=off,
            events=events,
        )

    def _let_go(self, state: State, actions: Actions, orders: Orders) -> None:
        for drone in which(actions.out & (self.post != NONE)):
            if drone in actions.reasons or orders.aloft[self.post[drone]]:
                self._tell(state, drone, actions.reasons.get(drone, "its battery is low"))
            else:
                self._untold[self.post.item(drone)] = drone
            self._assign(drone, NONE)
        for post in [post for post in self._untold if orders.planned[post]]:
            self._tell(state, self._untold.pop(post), "its battery is low")

    def _follow_joiners(
        self, state: State, previous: Feedback, fitness: Fitness, orders: Orders
    ) -> None:
        tuning = self._tuning
        self._joining[previous.life.within(Phase.BLIND) & (self.post != NONE)] = 0.0
        for drone in which(self._joining >= 0):
            post, error = self.post[drone], previous.position_error[drone]
            holder, flying = self.holder[post], previous.life.phase[drone] == Phase.FLYING
            self._joining[drone] += state.dt * previous.life.powered[drone]
            away = math.dist(state.at_now.position[drone], orders.aim.goal[post])
            away = 0.0 if self._joining[drone] > tuning.longest_way else away if flying else np.inf
            if not fitness.fit[drone]:  # it was picked up before it could leave
                self._assign(drone, NONE)
            elif holder == drone:
                if away < tuning.joined + error:
                    self._joining[drone] = np.nan
            elif not orders.aloft[post]:
                self._assign(drone, NONE)
            elif holder == NONE:
                self._take_over(state, drone, post)
            elif away < tuning.hand_over + 2 * error:
                volts = f"{self._forecast.volts[holder]:.2f} V under load"
                self._tell(state, holder, f"its battery is running low: {volts}")
                self._relieved = self._relieved | (self._own == holder)
                self._pads[holder] = self._pads[drone]
                self._assign(holder, NONE)
                self._take_over(state, drone, post)

    def _call_spares(
        self,
        state: State,
        observation: Observation,
        previous: Feedback,
        fitness: Fitness,
        orders: Orders,
    ) -> None:
        """To a vacant post, or else to the drone that will next have a low battery."""
        life, battery = previous.life, getattr(observation.telemetry, "battery", self._unknown)
        steady = life.within(Phase.FLYING) & np.isnan(self._joining)
        margin = self._forecast.update(np.asarray(battery, dtype=float), steady, state.dt)
        free = (self.post == NONE) & fitness.fit & life.within(Phase.GROUNDED)
        if not some(free):
            return
        vacant = [
            post for post in which(self._real & (self.holder == NONE)) if post not in self.post
        ]
        for post in sorted(vacant, key=lambda post: not free[post]):  # its own drone first
            if free[post] and (self._sends_up or not orders.planned[post]):
                self._take_over(state, post, post)
                return
            if self._sends_up and (orders.planned[post] or not orders.closing):
                self._take_over(state, self._best(free, orders.aim.goal[post], state), post)
                return
        if not (self._sends_up and margin.min() < 0):
            return
        alone = (self.post[:, None] == self.post).sum(axis=1) == 1
        margin = np.where(alone & orders.aloft[self.post], margin, np.inf)
        if margin.min() < 0:
            post = self.post[margin.argmin()]
            spare = self._best(free, orders.aim.goal[post], state)
            self._assign(spare, post)
            self._pads[spare] = state.at_now.position[spare, :2]

    def _best(self, free: Bools, goal: Floats, state: State) -> int:
        """The nearest, unless another has a fuller battery."""
        away = np.linalg.norm(state.at_now.position - goal, axis=1)
        charge = np.nan_to_num(self._forecast.volts)
        return int(np.where(free, away - self._tuning.charge_worth * charge, np.inf).argmin())

    def _take_over(self, state: State, drone: int, post: int) -> None:
        before = self._last_holder[post]
        if self._untold.pop(post, drone) != drone:
            self._tell(state, before, "its battery is low")
        self._assign(drone, post)
        self.holder = np.where(self._own == post, drone, self.holder)
        self._last_holder[post], name = drone, self._names[drone]
        if before == drone:
            self._events.append(Event(state.time, "rejoined", "it is back on duty", name))
        else:
            message = f"it takes over from {self._names[before]}"
            self._events.append(Event(state.time, "took_over", message, name))

    def _assign(self, drone: int, post: int) -> None:
        self.post = np.where(self._own == drone, post, self.post)
        self.holder = np.where(self.holder == drone, NONE, self.holder)
        self._joining[drone] = np.nan if post == NONE else 0.0

    def _tell(self, state: State, drone: int, reason: str) -> None:
        self.has_lost_any, message = True, f"it drops out: {reason}"
        self._events.append(
            Event(state.time, "dropped_out", message, self._names[drone], "warning")
        )
