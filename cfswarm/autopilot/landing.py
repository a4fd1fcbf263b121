"""A landing chooses a free place that it can reach, comes to rest above it, and then descends."""

import math

import numpy as np

from cfswarm.autopilot.free_place import free_place, new_claims, shortfall
from cfswarm.autopilot.orders import Aim
from cfswarm.autopilot.tuning import LandingTuning
from cfswarm.core.airspace import Airspace, Obstacles, is_moving
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.life import Life
from cfswarm.core.reference import Task
from cfswarm.core.state import Feedback, State
from cfswarm.core.tuning import Packed, packed
from cfswarm.mission.planning.clearance import WALL_MARGIN

_LANDING = np.dtype(
    [
        ("spot", "c16"),  # x + iy, m
        ("height", "f8"),  # z that it keeps until it is above the spot
        ("elapsed", "f8"),  # s
        ("travelled", "f8"),  # s for which it has been on its way there
        ("limit", "f8"),  # s; infinite for a drone that has no spot
        ("above", "?"),  # it has come to rest there
    ],
    align=True,
)


@jitable
def _approach(landing: Record, state: State, i: int, error: float, tuning: LandingTuning) -> None:
    """Decide whether the drone may descend. One that is pushed away stops descending."""
    (x, y, z), (vx, vy, _) = state.at_now.position[i], state.at_now.velocity[i]
    slack = 1 + max(landing.elapsed / tuning.patience - 1, 0.0)  # gusts must not keep it up
    slack *= tuning.hysteresis if landing.above else 1.0
    near = abs(complex(x, y) - landing.spot) < slack * tuning.near + error
    slow = math.hypot(vx, vy) < slack * tuning.slow + state.at_capture[i].velocity_error
    if landing.above or not landing.travelled:
        landing.height = max(z, state.ground[i] + tuning.lowest_approach)
    landing.above = (near and slow) or z < state.ground[i] + tuning.committed
    way = landing.spot - complex(x, y)
    closing = (complex(vx, vy) * way.conjugate()).real > tuning.closing * abs(way)
    waited = state.dt * (tuning.closing_share if closing else 1.0)
    landing.travelled = 0.0 if landing.above else landing.travelled + waited
    if landing.travelled > tuning.patience:  # something is in its way, so it chooses again
        landing.spot = complex(x, y)
        landing.travelled = 0.0


@kernel
def _choose(
    landings: Records,
    state: State,
    drones: Bools,
    life: Life,
    ends: np.ndarray,
    error: Floats,
    airspace: Airspace,
    wall: float,
    numbers: Packed[LandingTuning],
) -> None:
    position, tuning, (spacing, _, depth) = state.at_now.position, numbers[0], airspace.radii
    claims = new_claims(len(drones), airspace.obstacles, spacing / 2 + tuning.room, spacing / 2)
    highest, steered = position[:, 2][drones].max(), life.steered
    for i, landing in enumerate(landings):
        claim, (x, y, z) = claims[i], position[i]
        claim.start = claim.end = complex(x, y)
        claim.room = spacing + tuning.room + error[i]
        if drones[i] and steered[i]:
            claim.end = landing.spot
        elif state.airborne[i] and not (steered[i] or life.touched_down[i]):
            claim.end, claim.room = ends[i], spacing + tuning.room + tuning.unsteered_room
        elif steered[i] and z > highest - depth / 2:
            claim.room = 0.0  # it flies on above them
        else:  # it will not give way
            claim.passing, claim.bottom, claim.top = spacing, z - depth, z + depth
    for i in np.argsort(-position[:, 2]):  # the highest moves aside, and the rest can go down
        landing, z, weight = landings[i], position[i, 2], tuning.weight
        if not (drones[i] and steered[i]):
            landing.spot, landing.above = claims[i].start, True
            continue
        # A spot is kept while it is nearly free, or one drone's miss would move all the others.
        lacks = shortfall(claims, i, landing.spot, z, error[i] - tuning.slack)
        if lacks > tuning.tolerance or not landing.elapsed:
            old, inside = landing.spot, wall + error[i]
            new = free_place(claims, i, old, z, error[i], airspace, inside, tuning.reach, weight)
            gain = lacks - shortfall(claims, i, new, z, error[i] - tuning.slack)
            if gain > tuning.tolerance or not landing.elapsed:
                landing.spot = claims[i].end = new
        _approach(landing, state, i, error[i], tuning)


class LandingPlanner:
    def __init__(self, count: int, airspace: Airspace, tuning: LandingTuning) -> None:
        self._airspace, self._tuning, self._numbers = airspace, tuning, packed(tuning)
        self._landings = np.zeros(count, _LANDING)
        self.elapsed, self._limit = self._landings["elapsed"], self._landings["limit"]
        self._limit[:] = np.inf

    def forget(self, drones: Bools) -> None:
        self._limit[drones] = np.inf

    def update(
        self,
        state: State,
        previous: Feedback,
        life: Life,
        drones: Bools,
        wishes: Floats,
        obstacles: Obstacles,
        ends: np.ndarray,
    ) -> Aim:
        """The aim of `drones`, which would like to land under the points `wishes`.

        `ends` are the places at which those that cannot be steered will come down.
        """
        tuning, landings = self._tuning, self._landings
        if (new := drones & np.isinf(self._limit)).any():
            landings[new] = 0
            landings["spot"][new] = wishes[new, :2] @ (1, 1j)
            drop = wishes[new, 2].max() - self._airspace.low[2]
            self._limit[new] = tuning.time + drop / tuning.slowest_descent
        # An obstacle that is passing would sweep the spots before it.
        airspace = self._airspace.among(obstacles[~is_moving(obstacles)])
        others = life, ends, tuning.margin * previous.position_error
        _choose(landings, state, drones, *others, airspace, WALL_MARGIN, self._numbers)
        self.elapsed[drones] += state.dt
        spot, above = landings["spot"], landings["above"]
        z = np.where(above, state.ground, landings["height"])
        aim = Aim.staying(Task.LAND, np.column_stack([spot.real, spot.imag, z]))
        return aim._replace(task=np.where(above, Task.LAND.value, Task.NAVIGATE.value))

    @property
    def overdue(self) -> Bools:
        return self.elapsed > self._limit
