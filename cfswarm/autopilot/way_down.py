"""Keeps a way down ready for every drone, should it go blind, or the station die.

The ways are planned together, so that they end apart and on a free surface, and do not cross.
"""

import cmath
from typing import NamedTuple

import numpy as np

from cfswarm.autopilot.berth import BARRED, Berth, obstacle_shortfall
from cfswarm.autopilot.free_place import CLAIM, free_place
from cfswarm.autopilot.tuning import WayDownTuning
from cfswarm.control.geometry import hypot
from cfswarm.control.surfaces import surface_under
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.descent import DescentTuning, LastKnown
from cfswarm.core.life import Life, Phase
from cfswarm.core.state import Motion, State
from cfswarm.core.tuning import Packed, packed

_ASIDE, _HEIGHT = (LastKnown._fields.index(name) for name in ("forward_aside", "height"))


class WaysDown(NamedTuple):
    last_known: Floats  # the estimator's, with each drone's move aside, and its height over that
    ends: np.ndarray  # (n,) x + iy, m, where each would come down


@kernel
def _plan(
    ends: np.ndarray,
    asides: np.ndarray,
    first: int,
    motion: Motion,
    surface: Floats,
    ground: Floats,
    airborne: Bools,
    yaw: Floats,
    response: Records,
    known: Floats,
    steered: Bools,
    phase: Ints,
    airspace: Airspace,
    numbers: Packed[WayDownTuning],
    brake: float,
) -> Floats:
    (position, velocity), tuning, last_known = motion, numbers[0], known.copy()
    claims: Records = np.zeros(len(ends), CLAIM)
    distances = tuning.wall, tuning.room / 2, tuning.passing / 2, tuning.edge
    obstacles, floor = airspace.obstacles, airspace.low[2]
    stops = np.empty(len(ends), np.complex128)
    for i in range(len(ends)):
        claim, speed, z = claims[i], hypot(velocity[i, 0], velocity[i, 1]), position[i, 2]
        claim.start = complex(position[i, 0], position[i, 1])
        braking = tuning.reaction + speed / (2 * brake)
        stops[i] = claim.start + braking * complex(velocity[i, 0], velocity[i, 1])
        claim.end = ends[i] if phase[i] == Phase.BLIND.value else stops[i]
        spread = tuning.spread * max(z - ground[i], 0.0) + tuning.speed_spread * speed
        claim.room, claim.passing = tuning.room + spread, tuning.passing
        claim.bottom, claim.top = z - tuning.layer, z + tuning.layer
        claim.lowest, claim.highest = surface[i], max(z, surface[i] + tuning.layer)
    for i in np.argsort(-position[:, 2]):  # the highest has the most time to move
        z, spread = position[i, 2], claims[i].room - tuning.room
        if not (steered[i] and airborne[i]):
            asides[i] = claims[i].end - stops[i]
        elif (i - first) % len(ends) < tuning.per_tick:
            reach = min(tuning.reach, tuning.glide * max(z - ground[i], 0.0))
            berth = Berth(*distances, True, tuning.spread, surface[i], claims[i].start)
            # It brakes first, and that may take it through a window, but not through a wall.
            if obstacle_shortfall(obstacles, floor, stops[i], z, 0.0, berth) < BARRED:
                berth = Berth(*distances, True, tuning.spread, surface[i], stops[i])
            asides[i] = -stops[i] + free_place(
                claims, i, stops[i], z, spread, airspace, berth, reach, tuning.weight
            )
        ends[i] = claims[i].end = stops[i] + asides[i]
        aside = asides[i] * cmath.rect(1.0, -yaw[i])
        if cmath.isfinite(aside) and airborne[i]:
            last_known[i, _ASIDE] = aside.real
            last_known[i, _ASIDE + 1] = aside.imag * response[i].handedness
            end = ends[i].real, ends[i].imag, z
            under = surface_under(obstacles, floor, end)[0]
            last_known[i, _HEIGHT] += surface[i] - under
    return last_known


class WayDownPlanner:
    def __init__(
        self, count: int, airspace: Airspace, tuning: WayDownTuning, descent: DescentTuning
    ) -> None:
        self._airspace, self._tuning, self._brake = airspace, packed(tuning), float(descent.brake)
        self._per_tick = tuning.per_tick
        self._ends = np.zeros(count, complex)  # a blind drone keeps the one that it set out for
        self._asides, self._first = np.zeros(count, complex), 0  # they are renewed in turn

    def update(self, state: State, life: Life, obstacles: Obstacles) -> WaysDown:
        self._first += self._per_tick
        known = _plan(
            *(self._ends, self._asides, self._first),
            *(state.at_actuation, state.surface, state.ground, state.airborne, state.yaw),
            *(state.response, state.last_known, life.steered, life.phase),
            *(self._airspace.among(obstacles), self._tuning, self._brake),
        )
        return WaysDown(known, self._ends.copy())
