"""How drones climb until their group is proved: each dips in its turn, and all stay low."""

import math

import numpy as np

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.life import Life
from cfswarm.core.state import State
from cfswarm.supervision.identity.tuning import ClimbTuning
from cfswarm.supervision.identity.verdicts import Verdict


class Climbs:
    def __init__(self, count: int, tuning: ClimbTuning) -> None:
        self._tuning = tuning
        self._edges = np.cumsum([tuning.kick_time, tuning.dip_time, tuning.kick_time])
        self._parts = np.array([tuning.kick, -tuning.dip, tuning.kick, np.nan])
        self._dipped_at = np.full(count, -math.inf)  # s, when each began its signature
        self._last_dip, self._dips = -math.inf, 0

    def limits(
        self,
        state: State,
        life: Life,
        proved: Bools,
        waiting: Bools,
        floor: Floats,
        verdicts: list[Verdict],
    ) -> tuple[Floats, Floats]:
        """The least and the most upward acceleration, (n,) m/s^2. `floor` is where each stood."""
        tuning, (position, velocity) = self._tuning, state.at_actuation
        height, climb = position[:, 2] - floor, velocity[:, 2]
        hover = tuning.velocity_gain * (tuning.position_gain * (tuning.height - height) - climb)
        most, dips = np.full(len(height), np.inf), []
        low = state.airborne & (height + tuning.look_ahead * climb < tuning.lowest)
        for each in verdicts:
            # Whichever of these links lifts it, it cannot climb away.
            slack = tuning.least_slack if each.doubtful else tuning.slack
            most[each.suspects] = np.minimum(most[each.suspects], hover[each.body] + slack)
            dips += each.suspects if each.doubtful else [each.body]
            # A link that is the likeliest for another body must show itself, low or not.
            low[[link for link in each.suspects[:1] if each.doubtful and link != each.body]] = False
        signature = self._signatures(state, [link for link in dips if life.steered[link]])
        signing = np.isfinite(signature) & ~(proved | (low & (signature < 0)))
        signature = np.minimum(signature, most + tuning.slack)
        most = np.where(waiting & state.airborne, np.minimum(most, hover), most)
        return np.where(signing, signature, -np.inf), np.where(signing, signature, most)

    def _signatures(self, state: State, wanted: list[int]) -> Floats:
        """(n,) m/s^2, NaN for none. `wanted` are the links that should dip, most urgent first."""
        tuning, now = self._tuning, state.time + state.dt / 4  # to the nearest tick
        gap = tuning.first_gap if self._dips == 1 else tuning.dip_gap
        rested = [link for link in wanted if now - self._dipped_at[link] > tuning.dip_again]
        if rested and now - self._last_dip >= gap:
            self._dipped_at[rested[0]] = self._last_dip = state.time
            self._dips += 1
        return self._parts[self._edges.searchsorted(now - self._dipped_at)]
