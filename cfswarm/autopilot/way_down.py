"""Keeps a way down ready for every drone, should it go blind, or the station die.

The ways are planned together, so that they end apart and on free floor, and do not cross.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from cfswarm.autopilot.free_place import free_place, new_claims
from cfswarm.autopilot.tuning import WayDownTuning
from cfswarm.core.airspace import Airspace, Obstacles
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import kernel
from cfswarm.core.descent import DescentTuning, LastKnown
from cfswarm.core.life import Life, Phase
from cfswarm.core.state import State
from cfswarm.core.tuning import Packed, packed

_ASIDE = LastKnown._fields.index("forward_aside")


class WaysDown(NamedTuple):
    last_known: Floats  # the estimator's, with each drone's move aside
    ends: np.ndarray  # (n,) x + iy, m, where each would come down


@kernel
def _plan(
    ends: np.ndarray,
    asides: np.ndarray,
    first: int,
    state: State,
    steered: Bools,
    blind: Bools,
    airspace: Airspace,
    numbers: Packed[WayDownTuning],
    brake: float,
) -> Floats:
    (position, velocity), tuning = state.at_actuation, numbers[0]
    last_known = state.last_known.copy()
    claims = new_claims(len(ends), airspace.obstacles, tuning.room / 2, tuning.passing / 2)
    stops, heights = (
        np.empty(len(ends), np.complex128),
        np.maximum(position[:, 2] - state.ground, 0),
    )
    spread = tuning.spread * heights + tuning.speed_spread * np.hypot(
        velocity[:, 0], velocity[:, 1]
    )
    for i in range(len(ends)):
        claim, speed = claims[i], complex(velocity[i, 0], velocity[i, 1])
        claim.start = complex(position[i, 0], position[i, 1])
        stops[i] = claim.start + speed * (tuning.reaction + abs(speed) / (2 * brake))
        claim.end = ends[i] if blind[i] else stops[i]
        claim.room, claim.passing = tuning.room + spread[i], tuning.passing
        claim.bottom, claim.top = position[i, 2] - tuning.layer, position[i, 2] + tuning.layer
    for i in np.argsort(-position[:, 2]):  # the highest has the most time to move
        z = position[i, 2]
        if not (steered[i] and state.airborne[i]):
            asides[i] = claims[i].end - stops[i]
        elif (i - first) % len(ends) < tuning.per_tick:
            reach = min(tuning.reach, tuning.glide * heights[i])
            asides[i] = -stops[i] + free_place(
                claims, i, stops[i], z, spread[i], airspace, tuning.wall, reach, tuning.weight
            )
        ends[i] = claims[i].end = stops[i] + asides[i]
        aside = asides[i] * cmath.rect(1.0, -state.yaw[i])
        if math.isfinite(abs(aside)) and state.airborne[i]:
            last_known[i, _ASIDE] = aside.real
            last_known[i, _ASIDE + 1] = aside.imag * state.response[i].handedness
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
        airspace, blind = self._airspace._replace(obstacles=obstacles), life.within(Phase.BLIND)
        self._first += self._per_tick
        kept = self._ends, self._asides, self._first
        known = _plan(*kept, state, life.steered, blind, airspace, self._tuning, self._brake)
        return WaysDown(known, self._ends.copy())
