"""A landing chooses a free place that it can reach, comes to rest above it, and then descends."""

import math
from collections.abc import Sequence

import numpy as np

from cfswarm.autopilot.berth import Berth, landing_level
from cfswarm.autopilot.free_place import CLAIM, free_place, shortfall
from cfswarm.autopilot.orders import Aim
from cfswarm.autopilot.tuning import LandingTuning
from cfswarm.core.airspace import Airspace, Obstacles, is_moving
from cfswarm.core.arrays import Bools, Floats, which
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.events import Event
from cfswarm.core.life import Life
from cfswarm.core.reference import Task
from cfswarm.core.state import Feedback, State
from cfswarm.core.surfaces import SAME_LEVEL
from cfswarm.core.tuning import Packed, packed
from cfswarm.mission.planning.clearance import WALL_MARGIN

_TAKEN = "its place is taken, or cannot be reached: landing beside it"
_LANDING = np.dtype(
    [
        ("spot", "c16"),  # x + iy, m
        ("level", "f8"),  # z of the surface there
        ("height", "f8"),  # z that it keeps until it is above the spot
        ("elapsed", "f8"),  # s
        ("travelled", "f8"),  # s for which it has been on its way there
        ("limit", "f8"),  # s; infinite for a drone that has no spot
        ("above", "?"),  # it has come to rest there
        ("placed", "?"),  # its order names the spot
    ],
    align=True,
)


@jitable
def _approach(
    landing: Record, state: State, i: int, error: float, exact: bool, tuning: LandingTuning
) -> None:
    """Decide whether the drone may descend. One that is pushed away stops descending.

    An `exact` landing keeps within a funnel that narrows toward the spot.
    """
    (x, y, z), (vx, vy, _) = state.at_now.position[i], state.at_now.velocity[i]
    slack = 1 + max(landing.elapsed / tuning.patience - 1, 0.0)  # gusts must not keep it up
    slack *= tuning.hysteresis if landing.above else 1.0
    miss, ground = abs(complex(x, y) - landing.spot), state.ground[i]
    near = miss < slack * tuning.near + error
    slow = math.hypot(vx, vy) < slack * tuning.slow + state.at_capture[i].velocity_error
    if landing.above or not landing.travelled:
        higher = max(landing.level - state.surface[i], 0.0)
        landing.height = max(z, ground + higher + tuning.lowest_approach)
    over, committed = (
        abs(state.surface[i] - landing.level) < SAME_LEVEL,
        z < ground + tuning.committed,
    )
    there = near and slow and over
    funnel = slack * (tuning.exact + tuning.funnel * (z - ground))
    soon = complex(x, y) + tuning.lead * complex(vx, vy)
    centred = (
        not exact or abs(soon - landing.spot) < funnel + error + state.at_capture[i].position_error
    )
    landing.above = (there and centred) or committed
    landing.placed &= over or not committed
    way = landing.spot - complex(x, y)
    closing = (complex(vx, vy) * way.conjugate()).real > tuning.closing * abs(way)
    waited = state.dt * (tuning.closing_share if closing else 1.0)
    landing.travelled = 0.0 if landing.above or there else landing.travelled + waited
    if landing.travelled > tuning.patience:  # something is in its way, so it chooses again
        landing.spot, landing.placed = complex(x, y), False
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
    claims: Records = np.zeros(len(drones), CLAIM)
    floor, distances = airspace.low[2], (spacing / 2 + tuning.room, spacing / 2, tuning.edge)
    turns = np.empty(len(drones))
    highest, steered = position[:, 2][drones].max(), life.steered
    for i, landing in enumerate(landings):
        claim, (x, y, z) = claims[i], position[i]
        claim.start = claim.end = complex(x, y)
        claim.room = spacing + tuning.room + error[i]
        claim.lowest, claim.highest = state.surface[i], max(z, state.surface[i] + depth)
        # The highest moves aside, and the rest can go down. One that has a place is the last to.
        turns[i] = -z + landing.placed * (airspace.high[2] - floor)
        if drones[i] and steered[i]:
            claim.end = landing.spot
        elif state.airborne[i] and not (steered[i] or life.touched_down[i]):
            claim.end, claim.room = ends[i], spacing + tuning.room + tuning.unsteered_room
        elif steered[i] and z > highest - depth / 2:
            claim.room = 0.0  # it flies on above them
        else:  # it will not give way
            claim.passing, claim.bottom, claim.top = spacing, z - depth, z + depth
    for i in np.argsort(turns):
        landing, z, own = landings[i], position[i, 2], error[i]
        if not (drones[i] and steered[i]):
            landing.spot, landing.above = claims[i].start, True
            continue
        if floor < landing.level < z:  # one that has drifted off a dock climbs before it returns
            z = max(z, landing.level + tuning.lowest_approach)
        berth = Berth(wall + own, *distances, False, 0.0, state.surface[i], claims[i].start)
        # A spot is kept while it is nearly free, or one drone's miss would move all the others.
        # A place that was given needs no room to spare.
        eased = -tuning.room if landing.placed else own - tuning.slack
        lacks = shortfall(claims, i, landing.spot, z, eased, airspace, berth)
        first = not (landing.elapsed or landing.placed)
        if lacks > tuning.tolerance or first:
            old = landing.spot
            new = free_place(claims, i, old, z, own, airspace, berth, tuning.reach, tuning.weight)
            gain = lacks - shortfall(claims, i, new, z, eased, airspace, berth)
            if gain > tuning.tolerance or first:
                landing.spot = claims[i].end = new
                landing.placed = False
        landing.level = landing_level(airspace.obstacles, floor, landing.spot, z)
        _approach(landing, state, i, own, landing.placed or landing.level > floor, tuning)


class LandingPlanner:
    def __init__(self, names: Sequence[str], airspace: Airspace, tuning: LandingTuning) -> None:
        self._airspace, self._tuning, self._numbers = airspace, tuning, packed(tuning)
        self._names, self._landings = names, np.zeros(len(names), _LANDING)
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
        wishes: Aim,
        obstacles: Obstacles,
        ends: np.ndarray,
    ) -> tuple[Aim, list[Event]]:
        """The aim of `drones`, which would like to land under the goals of `wishes`.

        With the task `LAND`, that very place is meant. `ends` are the places at which those that
        cannot be steered will come down.
        """
        tuning, landings = self._tuning, self._landings
        if (new := drones & np.isinf(self._limit)).any():
            landings[new] = 0
            landings["level"][new] = self._airspace.low[2]
            landings["spot"][new] = wishes.goal[new, :2] @ (1, 1j)
            landings["placed"][new] = wishes.task[new] == Task.LAND.value
            drop = wishes.goal[new, 2].max() - self._airspace.low[2]
            self._limit[new] = tuning.time + drop / tuning.slowest_descent
        # An obstacle that is passing would sweep the spots before it.
        airspace = self._airspace.among(obstacles[~is_moving(obstacles)])
        others = life, ends, tuning.margin * previous.position_error
        placed = landings["placed"].copy()
        _choose(landings, state, drones, *others, airspace, WALL_MARGIN, self._numbers)
        self.elapsed[drones] += state.dt
        spot, above = landings["spot"], landings["above"]
        z = np.where(above, state.ground, landings["height"])
        aim = Aim.staying(Task.LAND, np.column_stack([spot.real, spot.imag, z]))
        events = [
            Event(state.time, "place_taken", _TAKEN, self._names[i], "warning")
            for i in which(placed & ~landings["placed"])
        ]
        return aim._replace(task=np.where(above, Task.LAND.value, Task.NAVIGATE.value)), events

    @property
    def overdue(self) -> Bools:
        return self.elapsed > self._limit
