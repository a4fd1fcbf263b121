"""The aggregated robust safety filter, in its `force` and `thrust` forms."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from cfswarm.control.geometry import clamp, distances, obstacle_table
from cfswarm.control.safety.barriers import force_rows, keep_arena, thrust_rows
from cfswarm.control.safety.qp import Solution, Solver
from cfswarm.control.safety.rows import Rows, slack
from cfswarm.core.arrays import GRAVITY, Bools, Floats, Ints
from cfswarm.mission.schema.mission import Mission

_LEAST_LIFT = 0.6 * GRAVITY  # m/s^2; with less thrust the attitude loop loses its grip
_CLIMB_SHARE = 0.6  # of the thrust beyond hover; tilt gets the rest
_LEAST_SIDEWAYS = 0.8  # m/s^2, however scarce the thrust
_FLOOR_TILT = 0.35  # share of the sideways authority at lift-off
_FULL_TILT_HEIGHT = 0.06  # m
_UP = np.array([0.0, 0.0, GRAVITY])


@dataclass(slots=True)
class Situation:
    """The swarm as the filter sees it. World frame; accelerations in m/s^2."""

    position: Floats  # (n, 3)
    velocity: Floats  # (n, 3)
    axis: Floats  # (n, 3) of thrust
    disturbance: Floats  # (n, 3) learned
    bound: Floats  # (n,) on the error in each drone's acceleration
    max_lift: Floats  # (n,) full thrust per unit mass
    height: Floats  # (n,) m above where it rests; negative before lift-off
    ground: Floats  # (n,) z at which it would land
    steered: Bools  # (n,) False: the filter must work around this drone
    coasting: Floats  # (n, 3) acceleration of a drone that is not steered
    falling: Bools  # (n,) keep out from under it
    blur: Floats  # (n,) m of doubt about its position
    may_land: Bools  # (n,) the floor is no barrier


@dataclass(slots=True)
class Filtered:
    lift: Floats  # (n, 3) thrust vector per unit mass that the attitude should point along
    thrust: Floats  # (n,) per unit mass, along the present axis
    correction: Floats  # (n,) m/s^2 by which the nominal input changed
    feasible: bool
    deficit: float  # the largest shortfall from the tightened condition
    breached: bool  # a row is broken even without its margin
    active_pairs: Ints  # (k, 2)


@njit(cache=True)
def _envelope(
    disturbance: Floats,
    max_lift: Floats,
    max_slope: Floats,
    height: Floats,
    steered: Bools,
    coasting: Floats,
) -> tuple[Floats, Floats]:
    """The box of net accelerations that thrust and tilt allow. Height comes before tilt."""
    low, high = np.empty((len(height), 3)), np.empty((len(height), 3))
    for i in range(len(height)):
        hover = min(GRAVITY - disturbance[i, 2], max_lift[i])
        most_lift = hover + _CLIMB_SHARE * (max_lift[i] - hover)
        corner = min(GRAVITY * max_slope[i], math.sqrt(max(max_lift[i] ** 2 - most_lift**2, 0.0)))
        sideways = max(corner / math.sqrt(2), _LEAST_SIDEWAYS)
        sideways *= clamp(_FLOOR_TILT + height[i] / _FULL_TILT_HEIGHT, 0.0, 1.0)
        for k in range(2):
            low[i, k], high[i, k] = disturbance[i, k] - sideways, disturbance[i, k] + sideways
        high[i, 2] = disturbance[i, 2] + most_lift - GRAVITY
        low[i, 2] = min(disturbance[i, 2] + _LEAST_LIFT - GRAVITY, high[i, 2])
        if not steered[i]:
            for k in range(3):
                low[i, k] = high[i, k] = coasting[i, k]
    return low, high


@njit(cache=True)
def _lift(
    safe: Floats, nominal: Floats, steered: Bools, disturbance: Floats, axis: Floats
) -> tuple[Floats, Floats]:
    """The thrust vectors per unit mass that give these net accelerations, and the thrusts."""
    lift, thrust = np.empty((len(safe), 3)), np.empty(len(safe))
    for i in range(len(safe)):
        for k in range(3):
            lift[i, k] = (safe[i, k] if steered[i] else nominal[i, k]) - disturbance[i, k]
        lift[i, 2] += GRAVITY
        # While the attitude catches up, this thrust already gives the vertical force.
        thrust[i] = lift[i, 2] / max(axis[i, 2], 0.5)
    return lift, thrust


@njit(cache=True)
def _certify(
    ends: Ints, slacks: Floats, margin: Floats, robust: bool, count: int, binding: float
) -> tuple[float, float, Ints]:
    """The largest shortfall with the margin and without it, and the pairs that bind."""
    deficit = breach = 0.0
    pairs, found = np.empty((len(ends), 2), dtype=np.int64), 0
    for k in range(len(ends)):
        short = -slacks[k] if robust else margin[k] - slacks[k]
        deficit, breach = max(deficit, short), max(breach, short - margin[k])
        if slacks[k] < binding and ends[k, 1] < count:
            pairs[found, 0], pairs[found, 1] = ends[k, 0], ends[k, 1]
            found += 1
    return deficit, breach, pairs[:found]


class SafetyFilter:
    def __init__(self, mission: Mission) -> None:
        airframes = [drone.airframe for drone in mission.drones.values()]
        self.kind, self._robust = mission.safety.filter, mission.safety.robust
        self._gains, self._radii = mission.safety.gains, np.array(mission.safety.radii)
        self._arena = np.array([mission.arena.min, mission.arena.max], dtype=float)
        self._obstacles = obstacle_table(mission)
        self._max_slope = np.tan(np.radians([each.max_tilt_deg for each in airframes]))
        mass = np.array([each.mass for each in airframes])
        self._least_thrust = 8 * np.array([each.min_motor_thrust for each in airframes]) / mass
        cost = (mass / mass.mean()) ** 2  # the paper's cost is in newtons
        if self.kind == "force":
            self._solver = Solver(cost, 3, len(self._obstacles), 5e-3, 100)
        else:
            self._solver = Solver(cost, 1, 0, 1e-6, 1000)

    def apply(self, nominal: Floats, now: Situation) -> Filtered:
        """`nominal` is the net acceleration wanted, (n, 3). It stands for a drone not steered."""
        return (self._force if self.kind == "force" else self._thrust)(nominal, now)

    def _force(self, nominal: Floats, now: Situation) -> Filtered:
        low, high = _envelope(
            now.disturbance, now.max_lift, self._max_slope, now.height, now.steered, now.coasting
        )
        reachable = np.minimum(np.maximum(nominal, low), high)
        state, robustness = (now.position, now.velocity, low, high), (self._gains, self._robust)
        guarded = now.steered & (now.height >= 0)
        wall_deficit, wall_breach = keep_arena(
            *state, guarded, now.may_land, now.bound, self._arena, now.ground, *robustness
        )
        roles = now.steered, now.falling, now.bound, now.blur
        rows = Rows(*force_rows(*state, *roles, self._obstacles, self._radii, *robustness))
        solution = self._solver.solve(rows, nominal, low, high)
        deficit, breach, pairs = self._certify(rows, solution)
        lift, thrust = _lift(solution.x, nominal, now.steered, now.disturbance, now.axis)
        return Filtered(
            lift=lift,
            thrust=thrust,
            correction=distances(solution.x, reachable),
            feasible=solution.feasible and (wall_deficit if self._robust else wall_breach) <= 0,
            deficit=max(deficit, wall_deficit),
            breached=max(breach, wall_breach) > 0,
            active_pairs=pairs,
        )

    def _thrust(self, nominal: Floats, now: Situation) -> Filtered:
        """The paper's QP. With `none` its rows are only measured."""
        lift = nominal - now.disturbance + _UP
        wanted = np.einsum("ij,ij->i", lift, now.axis)[:, None]
        drift = np.where(now.steered[:, None], now.disturbance - _UP, now.coasting)
        state = now.position, now.velocity, now.axis, drift, now.steered, now.bound
        rows = Rows(*thrust_rows(*state, self._radii, self._gains, self._robust))
        low, high = self._least_thrust[:, None].copy(), now.max_lift[:, None].copy()
        reachable = np.minimum(np.maximum(wanted, low), high)
        filtering = self.kind == "thrust"
        if filtering:
            solution = self._solver.solve(rows, wanted, low, high)
        else:
            solution = Solution(reachable, np.empty(len(rows.floor)), True)
            slack(*rows[:3], reachable, solution.slack)
        deficit, breach, pairs = self._certify(rows, solution)
        return Filtered(
            lift=lift,
            thrust=solution.x[:, 0],
            correction=np.abs(solution.x - reachable)[:, 0],
            feasible=solution.feasible,
            deficit=deficit,
            breached=filtering and breach > 0,
            active_pairs=pairs if filtering else pairs[:0],
        )

    def _certify(self, rows: Rows, solution: Solution) -> tuple[float, float, Ints]:
        binding = 2 * self._solver.spare
        count = len(solution.x)
        return _certify(rows.ends, solution.slack, rows.margin, self._robust, count, binding)
