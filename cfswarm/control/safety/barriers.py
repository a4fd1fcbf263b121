"""The force filter's barriers. Each is one object that returns its rows for the QP.

A row bounds the drones' net accelerations u, (n, 3) m/s^2, along a unit normal.
"""

import math
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import (
    Vector,
    clamp,
    copy_to,
    footprint_gap,
    minus,
    norm,
    row,
    scaled,
    set_row,
)
from cfswarm.control.safety.bodies import nearest_input, obstacle_bodies
from cfswarm.control.safety.planes import Shape, separate
from cfswarm.control.safety.rows import NOBODY, ROUNDING, Rows, blank_rows, first_rows
from cfswarm.control.safety.stopping import Demand, Rules, demand, encounter, reach
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.surfaces import SAME_LEVEL

# A drone's level velocity, and its `reach` at rest.
_REACH = np.dtype([(name, "f8") for name in ("vx", "vy", "speed", "resting")])
_PLANE = np.dtype([("normal", "f8", 3), ("tick", "i8")])


class BarrierInput(NamedTuple):
    """What the barriers see on one tick."""

    drones: Records  # (n,) `BODY`
    obstacles: Obstacles  # as they are now
    delay: float  # s from now to the drones' state
    rules: Rules


class PairBarrier:
    """Keeps each pair outside the separation ellipsoid. A falling drone claims the air below."""

    def __init__(self, count: int, airspace: Airspace) -> None:
        self.size, self._radii = count * count, tuple(airspace.radii.tolist())
        # A pair that was out of reach has no plane of that tick, since it follows from the places.
        self._planes, self._places = np.zeros((count, count), _PLANE), np.full((2, count), np.nan)
        self._tick = 1

    def reset(self, drones: Bools) -> None:
        self._planes["tick"][np.logical_or.outer(drones, drones)] = 0
        self._places[:, drones] = np.nan

    def rows(self, scene: BarrierInput) -> Rows:
        self._tick += 1
        last = self._planes, self._places, self._tick
        rows, self._places = _pair_rows(scene.drones, self._radii, *last, scene.rules)
        return rows


class ObstacleBarrier:
    """Keeps each drone's centre half the horizontal separation from every obstacle."""

    def __init__(self, count: int, airspace: Airspace) -> None:
        self.size, self._room = count * len(airspace.obstacles), airspace.radii[0].item() / 2
        self._last_normal = np.zeros((self.size, 3))

    def rows(self, scene: BarrierInput) -> Rows:
        drones, obstacles, delay, rules = scene
        if len(drones) * len(obstacles) != self.size:
            raise ValueError("the filter takes as many obstacles as its airspace has")
        return _obstacle_rows(drones, obstacles, delay, self._room, self._last_normal, rules)


@jitable
def _write(rows: Rows, k: int, id_: int, i: int, j: int, normal: Vector, asked: Demand) -> None:
    rows.ids[k], rows.drones[k, 0], rows.drones[k, 1] = id_, i, j
    rows.lower[k], rows.margin[k], rows.braking_lower[k] = asked
    for axis in range(3):
        rows.weights[k, 0, axis], rows.weights[k, 1, axis] = normal[axis], -normal[axis]


@jitable
def _out_of_reach(one: Record, other: Record, x: float, y: float, farthest: float) -> bool:
    """For two `_REACH` records, x and y apart, whose reaches at full speed add up to `farthest`."""
    apart, resting = math.sqrt(x * x + y * y), one.resting + other.resting
    closing = max(x * (other.vx - one.vx) + y * (other.vy - one.vy), 0.0)
    share = closing / (apart * (one.speed + other.speed) + 1e-12)  # of each one's speed
    return apart > resting + share * (farthest - resting)


@kernel
def _pair_rows(
    drones: Records, radii: Vector, planes: Records, before: Floats, tick: int, rules: Rules
) -> tuple[Rows, Floats]:
    """The rows, and the level places (2, n) that are `before` on the next tick."""
    count, fall, lag = len(drones), rules.tuning.fall, 0.0
    rows, found = blank_rows(count * (count - 1) // 2, 3), 0
    reaches: Records = np.empty(count, _REACH)
    places, moving = np.empty((2, count)), np.empty(count)
    for drone in drones:
        lag = max(lag, drone.lag[0], drone.lag[2])
    for i in range(count):
        drone, own = drones[i], reaches[i]
        places[0, i], places[1, i] = drone.position[0], drone.position[1]
        own.vx, own.vy = drone.velocity[0], drone.velocity[1]
        own.speed = norm((own.vx, own.vy, 0.0))
        own.resting = radii[0] / 2 + reach(drone, 0.0, lag, rules)
        moving[i] = radii[0] / 2 + reach(drone, own.speed, lag, rules)
    for i in range(count):
        one, x0, y0, own_reach = drones[i], places[0, i], places[1, i], moving[i]
        for j in range(np.uint64(i + 1), np.uint64(count)):  # unsigned: no wrap-around check
            x, y, farthest = x0 - places[0, j], y0 - places[1, j], own_reach + moving[j]
            if x * x + y * y > farthest * farthest:
                continue
            other, plane = drones[j], planes[i, j]
            if _out_of_reach(reaches[i], reaches[j], x, y, farthest):
                continue
            if one.steered or other.steered:
                last = plane.normal[0], plane.normal[1], plane.normal[2]
                if plane.tick != tick - 1:
                    last = before[0, i] - before[0, j], before[1, i] - before[1, j], 0.0
                shape = Shape(
                    radii, 0.0, -fall * other.falling, fall * one.falling, (0.0, 0.0), 1 + 0j
                )
                normal, asked, breakable, kept = separate(one, other, shape, last, rules)
                copy_to(plane.normal, kept)
                plane.tick = tick
                if breakable:
                    _write(rows, found, i * count + np.int64(j), i, np.int64(j), normal, asked)
                    found += 1
    return first_rows(rows, found), places


@jitable
def _is_underfoot(obstacle: Record, drone: Record) -> bool:
    """Whether it is fixed, and no higher than the top that the drone lands on or leaves."""
    top = obstacle.center[2] + obstacle.height
    return obstacle.height > 0 and obstacle.bound == 0 and top <= drone.perch + SAME_LEVEL


@kernel
def _obstacle_rows(
    drones: Records,
    obstacles: Records,
    delay: float,
    room: float,
    last_normal: Floats,
    rules: Rules,
) -> Rows:
    bodies = obstacle_bodies(obstacles, delay)
    rows, found = blank_rows(len(last_normal), 3), 0
    reaches = np.empty((len(drones), 2))  # at rest, and what each m/s of closing speed adds at most
    for i, drone in enumerate(drones):
        speed = norm((drone.velocity[0], drone.velocity[1], 0.0))
        lag = max(drone.lag[0], drone.lag[2])
        reaches[i, 0] = reach(drone, 0.0, lag, rules)
        reaches[i, 1] = (reach(drone, speed, lag, rules) - reaches[i, 0]) / (speed + 1e-12)
    for k, obstacle in enumerate(obstacles):
        radius, height = obstacle.radius, obstacle.height
        ball = room + radius * (height == 0)
        rectangle = (obstacle.half[0], obstacle.half[1]), obstacle.heading
        shape = Shape((ball, ball, ball), radius * (height > 0), 0.0, height, *rectangle)
        still = norm(obstacle.velocity) + obstacle.velocity_error + obstacle.bound == 0
        for i, drone in enumerate(drones):
            gap, side = footprint_gap(obstacle, drone.position)
            closing = max(-side.real * drone.velocity[0] - side.imag * drone.velocity[1], 0.0)
            gap -= room + obstacle.position_error
            if still and gap > reaches[i, 0] + closing * reaches[i, 1]:
                # It is assured on this upright plane, whatever its input.
                set_row(last_normal, i * len(obstacles) + k, (side.real, side.imag, 0.0))
                continue
            id_, kept = i * len(obstacles) + k, (0.0, 0.0, 0.0)
            # On the floor it cannot get out of the way.
            if drone.steered and drone.airborne and not _is_underfoot(obstacle, drone):
                last = row(last_normal, id_)
                normal, asked, breakable, kept = separate(drone, bodies[k], shape, last, rules)
                if breakable:
                    _write(rows, found, id_, i, NOBODY, normal, asked)
                    found += 1
            set_row(last_normal, id_, kept)
    return first_rows(rows, found)


class Shortfall(NamedTuple):
    """The most by which any face's condition is missed; 0 if none is."""

    with_margin: float
    without_margin: float
    assured: bool  # every drone can surely stop before every face


@jitable
def _share_corner(drone: Record) -> float:
    """Two walls can ask for more than a drone has for both. Returns how much more, m/s^2."""
    x, y, _ = minus(nearest_input(drone, drone.neutral), drone.neutral)
    asked = norm((x, y, 0.0))
    if asked <= drone.sideways + ROUNDING:
        return 0.0
    drone.low[0] = drone.high[0] = drone.neutral[0] + x * drone.sideways / asked
    drone.low[1] = drone.high[1] = drone.neutral[1] + y * drone.sideways / asked
    return asked - drone.sideways


@jitable
def keep_arena(
    drones: Records, origin: Record, low: Floats, high: Floats, rules: Rules
) -> Shortfall:
    """Narrow the drones' inputs by the arena's faces. Each bounds one axis, so it needs no row.

    `origin` is a `BODY` of zeros, from which the faces are measured.
    """
    deficit, breach, assured = 0.0, 0.0, True
    for drone in drones:
        if not (drone.steered and drone.airborne):
            continue
        speed = norm((drone.velocity[0], drone.velocity[1], 0.0))
        free = reach(drone, speed, max(drone.lag[0], drone.lag[2]), rules)
        for k in range(3):
            if k < 2 and low[k] + free < drone.position[k] < high[k] - free:
                continue
            normal = 1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)
            lowest, under = drone.ground if k == 2 else low[k], Demand(-math.inf, 0.0, -math.inf)
            if lowest > -math.inf:
                under = demand(encounter(drone, origin, normal, lowest), rules)
            far = encounter(drone, origin, scaled(-1.0, normal), -high[k])
            over = demand(far, rules)
            least, most = under.lower + under.margin, -over.lower - over.margin
            deficit = max(deficit, least - drone.high[k], drone.low[k] - most, least - most)
            breach = max(breach, under.lower - drone.high[k], drone.low[k] + over.lower)
            if not rules.robust:
                least, most = under.lower, -over.lower
            drone.low[k] = clamp(least, drone.low[k], drone.high[k])
            drone.high[k] = clamp(most, drone.low[k], drone.high[k])
            short = max(under.braking_lower - drone.low[k], over.braking_lower + drone.high[k])
            assured &= short <= ROUNDING
        beyond = _share_corner(drone)
        deficit, assured = max(deficit, beyond), assured and beyond == 0
    return Shortfall(deficit, breach, assured)
