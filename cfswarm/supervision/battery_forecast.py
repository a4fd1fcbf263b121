"""Foresees a low battery, so that a spare can be there in time."""

from typing import NamedTuple

import numpy as np

from cfswarm.core.arrays import Bools, Floats


class ForecastTuning(NamedTuple):
    quick: float = 1.5  # s, smooths the voltage, so that a manoeuvre's sag counts for little
    slow: float = 6.0  # s, smooths it again; the gap between the two is its trend
    lead: float = 10.0  # s that a spare needs to arm, lift and cross a room, with the smoothing
    reserve: float = 0.008  # share of the limit that is kept in hand: 0.03 V a cell
    steepest: float = 0.03  # share of it that the trend may add; more is a load, not the charge


class BatteryForecast:
    """`low` (n,) are the limits under load, V."""

    def __init__(self, low: Floats, tuning: ForecastTuning) -> None:
        self._low, self._tuning = low, tuning
        self.volts = self._slowly = np.full(len(low), np.nan)

    def update(self, battery: Floats, steady: Bools, dt: float) -> Floats:
        """(n,) the share of its limit that each will still have to spare after the lead time.

        It is infinite for a drone that is not in `steady` flight, or reports no voltage.
        """
        tuning, known = self._tuning, steady & np.isfinite(self.volts)
        self.volts = np.where(
            known, self.volts + dt / tuning.quick * (battery - self.volts), battery
        )
        gap = np.where(known, self._slowly - self.volts, 0.0)
        self._slowly = self.volts + gap * (1 - dt / tuning.slow)
        fall = np.clip(gap * tuning.lead / tuning.slow / self._low, 0.0, tuning.steepest)
        margin = self.volts / self._low - 1 - fall - tuning.reserve
        return np.where(steady & np.isfinite(margin), margin, np.inf)
