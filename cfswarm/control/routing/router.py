"""The step's stage that takes drones round the obstacles. It asks for routes, and follows them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import copy_to, minus, norm, plus, row, scaled, set_row
from cfswarm.control.routing.messages import RoomLayout, Route, RouteRequest, faces_of
from cfswarm.control.routing.pursuit import TRAVELLER, WAYPOINT, left_of, pursue, waypoints_of
from cfswarm.control.routing.sight import passing_gap
from cfswarm.control.routing.tuning import RoutingTuning
from cfswarm.control.routing.turns import take_turns
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import Bools, Floats, Ints, which
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.reference import Reference, Steering, Task
from cfswarm.core.state import Motion, State
from cfswarm.core.tuning import Packed, packed

_ROUNDING = 0.04  # m and rad, of a tracked obstacle that stands, so that its roadmap is kept


class Routed(NamedTuple):
    steering: Steering
    requests: tuple[RouteRequest, ...] = ()
    advancing: bool = False  # a drone is getting further along a route
    shut_out: Sequence[int] = ()  # the drones that have just been found to have no way


@kernel
def _follow(
    drones: Records,
    routes: Records,
    task: Ints,
    goals: Floats,
    motion: Motion,
    flying: Bools,
    solids: Records,
    radii: Floats,
    max_speed: float,
    now: float,
    numbers: Packed[RoutingTuning],
) -> tuple[Bools, Bools, Ints, Floats, Floats, Floats]:
    """The drones that need a route, those that are led, and the fields of `Steering` for them."""
    (position, velocity), tuning, count = motion, numbers[0].pursuit, len(drones)
    needs, yielding = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    for i, drone in enumerate(drones):
        here, goal = row(position, i), row(goals, i)
        if not (flying[i] and Task.NAVIGATE.value <= task[i] <= Task.KEEP.value):
            drone.count = 0
            continue
        if norm(minus(goal, drone.sought)) > tuning.new_goal:
            copy_to(drone.sought, goal)
            drone.least_left = math.inf
        moved = norm(minus(goal, drone.goal))
        if not drone.count or moved > tuning.new_goal:
            # A way that is only tight gets a route too, which tells where it is narrow.
            free = task[i] == Task.NAVIGATE and norm(minus(goal, here)) > tuning.near
            room = drone.least + numbers[0].route.comfort if free else radii[0] / 2
            needs[i] = passing_gap(solids, here, goal, room) < room
            drone.count *= needs[i] and moved < tuning.jump
        if drone.count:
            needs[i] |= not pursue(drone, routes[i], here, norm(row(velocity, i)), solids, tuning)
            if left_of(drone) < drone.least_left - tuning.progress:
                drone.least_left, drone.progressed = left_of(drone), now
            drone.count *= left_of(drone) > tuning.look
        yielding[i] = task[i] == Task.NAVIGATE or drone.count > 0
    swarm = position, velocity, goals, yielding
    take_turns(drones, routes, *swarm, solids, radii, now, numbers[0].turns)

    led, tasks, places = np.zeros(count, np.bool_), task.copy(), goals.copy()
    beyond, speed = np.zeros(count), np.full(count, math.inf)
    for i, drone in enumerate(drones):
        if drone.waits:
            set_row(places, i, drone.place)
        elif drone.count:
            way, left = minus(drone.target, row(position, i)), left_of(drone) + norm(drone.offset)
            far = min(left, tuning.far * max_speed)
            set_row(places, i, plus(row(position, i), scaled(far / (norm(way) + 1e-9), way)))
            beyond[i], speed[i] = left - far, routes[i, int(drone.at) + 1].speed
        else:
            continue
        # In its lane, a drone gives way to nobody.
        led[i], tasks[i] = True, (Task.KEEP if drone.turn < math.inf else Task.NAVIGATE).value
    return needs, led, tasks, places, beyond, speed


class Router:
    """`least` (n,) is the gap, m, with which each drone can still pass an obstacle."""

    def __init__(
        self, airspace: Airspace, least: Floats, max_speed: float, tuning: RoutingTuning
    ) -> None:
        count = len(least)
        self._airspace, self._faces, self._max_speed = airspace, faces_of(airspace), max_speed
        self._tuning, self._numbers = tuning, packed(tuning)
        self._drones, self._routes = np.zeros(count, TRAVELLER), np.zeros((count, 2), WAYPOINT)
        self._drones["least"], self._drones["turn"] = least, np.inf
        self._asked: dict[int, RouteRequest] = {}  # by drone, until the answer comes
        self._asked_at, self._serial = np.full(count, -np.inf), 0
        self._shut_out = np.zeros(count, dtype=bool)
        self._nowhere, self._top_speed = np.zeros(count), np.full(count, np.inf)
        self._solids = np.concatenate([airspace.obstacles, self._faces])

    def update(
        self,
        state: State,
        steered: Bools,
        task: Ints,
        reference: Reference,
        obstacles: Obstacles,
        routes: Sequence[Route],
    ) -> Routed:
        """`obstacles` are the airspace's, as they are now. Routes avoid those that stand still."""
        if not len(obstacles):
            return Routed(Steering(task, reference, self._nowhere, self._top_speed, obstacles))
        standing, moving, solids = obstacles, obstacles[:0], self._solids
        if obstacles is not self._airspace.obstacles:
            moves = np.linalg.norm(obstacles["velocity"], axis=1) > self._tuning.pursuit.creeping
            standing, moving = obstacles[~moves], obstacles[moves]
            solids = np.concatenate([standing, self._faces])
        shut_out = [r.drone for r in routes if not (len(r.points) or self._shut_out[r.drone])]
        for route in routes:
            self._adopt(route)
        swarm = task, reference.position, state.after_tilt_lag, steered & state.airborne
        room = solids, self._airspace.radii, self._max_speed
        needs, led, task, places, beyond, top_speed = _follow(
            self._drones, self._routes, *swarm, *room, state.time, self._numbers
        )
        self._shut_out &= needs
        requests = self._ask(which(needs), state, reference.position, standing)
        if led.any():
            kept = ~led[:, None]
            motion = reference.velocity * kept, reference.acceleration * kept
            reference = Reference(places, *motion, reference.yaw, reference.yaw_rate)
        advancing = state.time - self._drones["progressed"].max() < self._tuning.pursuit.patience
        steering = Steering(task, reference, beyond, top_speed, moving)
        return Routed(steering, requests, bool(advancing), shut_out)

    def _ask(
        self, drones: list[int], state: State, goals: Floats, standing: Obstacles
    ) -> tuple[RouteRequest, ...]:
        tuning, position, requests = self._tuning.pursuit, state.after_tilt_lag.position, []
        layouts: dict[float, RoomLayout] = {}
        for i in drones:
            early = state.time - self._asked_at[i] < tuning.retry
            if early or i in self._asked or position[i, 2] - state.ground[i] < tuning.lowest:
                continue
            if (least := self._drones["least"][i].item()) not in layouts:
                airspace = self._airspace.among(_at_rest(standing))
                layouts[least] = RoomLayout.of(airspace, least, self._tuning.route)
            self._serial += 1
            ends = position[i].copy(), goals[i].copy()
            self._asked[i] = RouteRequest(i, self._serial, *ends, layouts[least])
            self._asked_at[i] = state.time
            requests.append(self._asked[i])
        return tuple(requests)

    def _adopt(self, route: Route) -> None:
        i, count = route.drone, len(route.points)
        drone, self._shut_out[i] = self._drones[i], not count
        drone["goal"], drone["count"], drone["at"] = self._asked.pop(i).goal, count, 0.0
        if (more := count - self._routes.shape[1]) > 0:
            self._routes = np.hstack([self._routes, np.zeros((len(self._routes), more), WAYPOINT)])
        if count:
            drone["spacing"] = route.spacing
            self._routes[i, :count] = waypoints_of(route, self._tuning.turns)


def _at_rest(standing: Obstacles) -> Obstacles:
    """Without the noise of those that are tracked."""
    solids = standing.copy()
    tracked = solids["position_error"] > 0
    angles = np.round(np.angle(solids["heading"][tracked]) / _ROUNDING) * _ROUNDING
    solids["heading"][tracked] = np.exp(1j * angles)
    solids["center"][tracked] = np.round(solids["center"][tracked] / _ROUNDING) * _ROUNDING
    solids[["velocity", "bound", "position_error", "velocity_error"]] = 0
    return solids
