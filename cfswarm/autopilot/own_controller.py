"""The stage around a user's controller: what it is shown, and what is made of its answer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.autopilot.answers import MOST_SIGNALS, ControllerAnswer
from cfswarm.autopilot.swarm_state import Outlook, SwarmState, obstacle_table
from cfswarm.autopilot.tuning import Tuning
from cfswarm.control.direct import Direct
from cfswarm.control.learning.observer import Disturbance
from cfswarm.control.navigation.steering import Nominal
from cfswarm.core.airspace import Obstacles
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.events import Event, FaultReport
from cfswarm.core.reference import Reference
from cfswarm.core.state import State
from cfswarm.core.vehicle import Vehicle, column
from cfswarm.core.warnings import Warnings

_LATE = "the controller does not answer in time: the navigation function flies until it does"


class Request(NamedTuple):
    acceleration: Floats  # (n, 3) m/s^2, to be filtered and flown
    asked: Floats  # what the nominal controller asked for; NaN if it failed
    detours: Bools  # (n,) it begins one of the navigation function's detours
    yaw: Floats | None = None  # (n,) rad, of a commanded attitude; NaN where that is not flown
    signals: dict[str, Floats] | None = None
    events: Sequence[Event] = ()
    faults: Sequence[FaultReport] = ()

    @classmethod
    def of(cls, nominal: Nominal) -> "Request":
        return cls(nominal.acceleration, nominal.acceleration, nominal.deadlocked)

    def turned(self, reference: Reference) -> Reference:
        """With the commanded headings in place of the mission's."""
        if self.yaw is None:
            return reference
        kept = np.isnan(self.yaw)
        yaw = np.where(kept, reference.yaw, self.yaw)
        return reference._replace(yaw=yaw, yaw_rate=reference.yaw_rate * kept)


class OwnController:
    def __init__(self, names: Sequence[str], vehicles: Sequence[Vehicle], tuning: Tuning) -> None:
        self._names, self._mass, self._tuning = names, column(vehicles, "mass"), tuning.own_code
        self._direct = Direct(vehicles, tuning.mapping)
        self._shapes: dict[str, tuple[int, ...]] = {}  # of each signal, when it first came
        self._beyond_for = np.zeros(len(names))  # s
        self._warnings = Warnings(tuning.own_code.quiet_time)

    def show(
        self,
        state: State,
        disturbance: Disturbance,
        reference: Reference,
        outlook: Outlook,
        obstacles: Obstacles,
        clock: float,
        nominal: Nominal,
    ) -> SwarmState:
        """Once a tick. `clock` is the present step's."""
        attitude, angular_velocity = self._direct.attitudes(state)
        numbers = {
            "time": clock,
            "flight_time": state.time,
            "position": state.after_tilt_lag.position,
            "velocity": state.after_tilt_lag.velocity,
            "attitude": attitude,
            "angular_velocity": angular_velocity,
            "mass": self._mass,
            "disturbance": self._direct.to_cancel(state, reference.acceleration, disturbance.mean),
            "bound": disturbance.bound,
            "goal": reference.position,
            "goal_velocity": reference.velocity,
            "goal_acceleration": reference.acceleration,
            "default": nominal.acceleration,
            "obstacles": obstacle_table(obstacles, state.look_ahead) if len(obstacles) else (),
        }
        return SwarmState._of(self._names, numbers, outlook)

    def take(
        self, answer: ControllerAnswer, state: State, mean: Floats, flying: Bools, nominal: Nominal
    ) -> Request:
        """Only the `flying` drones follow it. `mean` is the learned disturbance."""
        default, asked, yaw = nominal.acceleration, answer.acceleration, answer.yaw
        if answer.failure:
            faults = [FaultReport("controller_failed", answer.failure)]
            return Request.of(nominal)._replace(asked=default * np.nan, faults=faults)
        if answer.thrust is not None and answer.attitude is not None:
            asked, yaw = self._direct.request(state, mean, answer.thrust, answer.attitude)
        asked, most = default if asked is None else asked, self._tuning.largest_acceleration
        flown = np.where(flying[:, None], asked.clip(-most, most), default)
        # A detour is flown only if the controller passes it on.
        detours = nominal.deadlocked & (flown == default).all(axis=1)
        yaw = None if yaw is None else np.where(flying, yaw, np.nan)
        signals, dropped = self._steady(answer.signals)
        dropped = answer.dropped or dropped
        events = self._warnings.new(state.time, "controller_late", _LATE * answer.late)
        events += self._warnings.new(state.time, "too_much", self._excess(flown, state.dt))
        dropped = dropped and f"{dropped}: it is not logged"
        events += self._warnings.new(state.time, "signal_dropped", dropped)
        return Request(flown, asked, detours, yaw, signals or None, events)

    def _excess(self, wanted: Floats, dt: float) -> str:
        """In words, if it has lasted. It is mostly a slip in a unit or a convention."""
        size = np.sqrt((wanted * wanted).sum(axis=1))
        self._beyond_for = (self._beyond_for + dt) * (size > self._tuning.swing.reach)
        if self._beyond_for.max() <= self._tuning.longest_excess:
            return ""
        drone = self._beyond_for.argmax()
        return (
            f"the controller keeps asking {self._names[drone]} for {size[drone]:.0f} m/s^2, "
            "which it does not have; an acceleration leaves out gravity, a thrust is in newtons, "
            "and an attitude is x, y, z, w"
        )

    def _steady(self, signals: dict[str, Floats]) -> tuple[dict[str, Floats], str]:
        """Those that a log can put on a time axis, and why it cannot another."""
        kept, dropped = {}, ""
        for name, value in signals.items():
            if name not in self._shapes and len(self._shapes) >= MOST_SIGNALS:
                dropped = f"the signal `{name}` is beyond the limit of {MOST_SIGNALS} names"
            elif (shape := self._shapes.setdefault(name, value.shape)) != value.shape:
                dropped = f"the signal `{name}` changed its shape from {shape} to {value.shape}"
            else:
                kept[name] = value
        return kept, dropped
