"""Injects the station's own faults from `sim.faults`. Times count from the first thrust."""

import errno
import math
import os

import numpy as np

from cfswarm.autopilot.answers import Controller, ControllerAnswer, ask
from cfswarm.autopilot.swarm_state import SwarmState
from cfswarm.core.arrays import Floats
from cfswarm.mission.schema.mission import Mission

_SLOW_LOOP_STRIDE = 3  # a slow loop serves one tick in this many
_LONGEST_HANG = 10.0  # s, for a hang that names no duration


class InjectedFaults:
    def __init__(self, mission: Mission) -> None:
        self._faults = mission.sim.station_faults
        self._first_thrust = math.inf
        self._active: set[str] = set()
        self._ticks = 0

    def wrap(self, controller: Controller | None) -> Controller | None:
        if not any(fault.kind == "controller_nan" for fault in self._faults):
            return controller

        def failing(state: SwarmState) -> Floats | ControllerAnswer:
            if "controller_nan" in self._active:
                return np.full_like(state.default, np.nan)
            return ask(controller, state) if controller else state.default

        return failing

    def advance(self, time: float, has_flown: bool) -> None:
        """Call once for each observation. Raises, if the station is to crash."""
        if has_flown:
            self._first_thrust = min(self._first_thrust, time)
        self._ticks += 1
        self._active = set()
        for fault in self._faults:
            elapsed = time - self._first_thrust - (fault.at or 0.0)
            lasts = fault.duration or (_LONGEST_HANG if fault.kind == "station_hang" else math.inf)
            if 0 <= elapsed < lasts:
                self._active.add(fault.kind)
        if "station_crash" in self._active:
            raise RuntimeError("a rehearsed crash")

    @property
    def skips_tick(self) -> bool:
        slow = "slow_loop" in self._active and self._ticks % _SLOW_LOOP_STRIDE != 0
        return slow or "station_hang" in self._active

    @property
    def disk_error(self) -> OSError | None:
        full = "disk_full" in self._active
        return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) if full else None
