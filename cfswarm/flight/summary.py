"""A flight's figures, gathered tick by tick in constant memory."""

import math
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np
from numba import njit

from cfswarm.autopilot.records import Tick
from cfswarm.autopilot.sequencer import worst_distance
from cfswarm.control.geometry import nearest_neighbours
from cfswarm.core.arrays import Floats
from cfswarm.core.errors import Exit
from cfswarm.core.events import Event
from cfswarm.core.observation import Observation, Supervisor, Truth
from cfswarm.mission.schema.mission import Mission

Outcome = Literal["completed", "aborted", "violated", "refused"]

_MOST_EVENTS = 1000  # faults are kept past this; the log has every event
_LAST_STRETCH = 0.06  # m above its start in which a drone's sink rate counts as touch-down
_FIRMWARE_WATCHDOG = 2.0  # s
_BINS_PER_E = 200  # of the tick-time histogram, so percentiles are good to 0.5 %


@dataclass(frozen=True)
class Summary:
    """What `cfswarm fly --json` prints. None: the flight has no such figure."""

    outcome: Outcome
    duration_s: float = 0.0
    min_distance_m: float | None = None
    min_separation: float | None = None
    goal_error_m: float | None = None
    qp_feasible: float | None = None
    gp_coverage: float | None = None
    certificate_deficit: float | None = None
    tick_ms: dict[str, float | None] = field(
        default_factory=lambda: dict.fromkeys(("p50", "p99", "max"))
    )
    deadline_misses: int = 0
    events: list[dict[str, Any]] = field(default_factory=list)
    log: str | None = None
    ticks: int = 0
    touch_down_m_s: float | None = None
    locked: list[str] = field(default_factory=list)
    gp_true_coverage: float | None = None
    thrust_correction_n: dict[str, float] | None = None
    implementation_error_n: float | None = None
    implementation_bound_n: float | None = None
    findings: list[dict[str, Any]] = field(default_factory=list)

    @property
    def exit_status(self) -> int:
        return int({"completed": Exit.DONE, "refused": Exit.REFUSED}.get(self.outcome, Exit.FAILED))

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


@njit(cache=True)
def _swarm_totals(errors: Floats, bounds: Floats) -> tuple[float, float]:
    """The 2-norm of each over the drones that have an error; -inf if none has."""
    known = np.isfinite(errors)
    if not known.any():
        return -math.inf, -math.inf
    return math.sqrt((errors[known] ** 2).sum()), math.sqrt((bounds[known] ** 2).sum())


@njit(cache=True)
def _count_covered(error: Floats, bound: Floats, tally: Floats) -> None:
    for i in range(len(error)):
        if not math.isnan(error[i]):
            tally[0] += error[i] <= bound[i]
            tally[1] += 1


@njit(cache=True)
def _raise_peak(values: Floats, sign: float, peak: float) -> float:
    """The largest of `peak` and `sign * values`, past any NaN."""
    for value in values:
        if sign * value > peak:
            peak = sign * value
    return peak


class Scorer:
    """With a simulator's truth the distances and speeds are true ones, else estimated."""

    def __init__(self, mission: Mission) -> None:
        self._names, self._radii = mission.names, np.array(mission.safety.radii)
        self.events: list[Event] = []
        self._ticks = self._misses = self._flying_ticks = self._feasible_ticks = 0
        self._first_thrust: float | None = None
        self._last_thrust = 0.0
        self._step_bins: Counter[int] = Counter()
        self._covered, self._truly_covered = np.zeros(2), np.zeros(2)
        self._correction_sum = 0.0
        self._peaks = dict.fromkeys(
            ("step", "separation", "distance", "goal", "deficit", "correction", "error", "bound"),
            -math.inf,
        )
        self._impact = -math.inf
        self._start_height = np.zeros(len(self._names))
        self._seen: Observation | None = None
        _count_covered(np.zeros(0), np.zeros(0), self._covered)  # compiled before the flight
        self._peak("step", np.zeros(0))
        _swarm_totals(np.zeros(0), np.zeros(0))

    @property
    def has_flown(self) -> bool:
        return self._first_thrust is not None

    def note(self, event: Event) -> None:
        if len(self.events) < _MOST_EVENTS or (
            event.level == "fault" and len(self.events) < 2 * _MOST_EVENTS
        ):
            self.events.append(event)

    def add(self, tick: Tick, truth: Truth | None) -> None:
        out, peaks = tick.outputs, self._peaks
        self._ticks += 1
        self._misses += tick.inputs.observation.missed_ticks
        self._seen = tick.inputs.observation
        self._step_bins[round(_BINS_PER_E * math.log(max(tick.step_ms, 1e-3)))] += 1
        peaks["step"] = max(peaks["step"], tick.step_ms)
        for event in out.events:
            self.note(event)
        if np.count_nonzero(out.setpoints.thrust):
            self._add_flying(tick, truth)
        elif not self.has_flown:
            return
        if truth is None or truth.impact_speed is None:
            arriving = out.position[:, 2] < self._start_height + _LAST_STRETCH
            self._impact = _raise_peak(out.velocity[:, 2] * arriving, -1.0, self._impact)
        if truth is not None:
            self.add_truth(out.time, truth, flying=False)
        else:
            self._peak("separation", out.separation, -1.0)
            self._peak("distance", out.distance, -1.0)

    def add_truth(self, time: float, truth: Truth, flying: bool) -> None:
        position = np.array(truth.position, dtype=float, order="C")
        _, separation, distance = nearest_neighbours(position, self._radii)
        self._peak("separation", separation, -1.0)
        self._peak("distance", distance, -1.0)
        if truth.impact_speed is not None:
            self._impact = max(self._impact, *truth.impact_speed.tolist())
        if flying:
            self._last_thrust = time

    def summary(self, outcome: Outcome, log: str | None, findings: list[dict[str, Any]]) -> Summary:
        peak = {
            name: float(value) if value > -math.inf else None for name, value in self._peaks.items()
        }
        separation = None if peak["separation"] is None else -peak["separation"]
        flying = self._flying_ticks
        correction = {
            "mean": self._correction_sum / max(flying, 1),
            "max": peak["correction"] or 0.0,
        }
        return Summary(
            outcome="violated" if separation is not None and separation < 1 else outcome,
            duration_s=0.0
            if self._first_thrust is None
            else self._last_thrust - self._first_thrust,
            min_distance_m=None if peak["distance"] is None else -peak["distance"],
            min_separation=separation,
            goal_error_m=peak["goal"],
            qp_feasible=self._feasible_ticks / flying if flying else None,
            gp_coverage=_share(self._covered),
            certificate_deficit=peak["deficit"],
            tick_ms={"p50": self._step_ms(0.5), "p99": self._step_ms(0.99), "max": peak["step"]},
            deadline_misses=self._misses,
            events=[asdict(event) for event in self.events],
            log=log,
            ticks=self._ticks,
            touch_down_m_s=float(self._impact) if self._impact > -math.inf else None,
            locked=self._locked(),
            gp_true_coverage=_share(self._truly_covered),
            thrust_correction_n=correction if flying else None,
            implementation_error_n=peak["error"],
            implementation_bound_n=peak["bound"],
            findings=findings,
        )

    def _add_flying(self, tick: Tick, truth: Truth | None) -> None:
        out, peaks = tick.outputs, self._peaks
        if self._first_thrust is None:
            self._first_thrust, self._start_height = out.time, out.position[:, 2]
        self._last_thrust = out.time
        self._flying_ticks += 1
        self._feasible_ticks += out.feasible
        correction = math.sqrt(out.correction @ out.correction)
        self._correction_sum += correction
        peaks["correction"] = max(peaks["correction"], correction)
        peaks["deficit"] = max(peaks["deficit"], out.deficit)
        error, bound = _swarm_totals(out.implementation_error, out.implementation_bound)
        peaks["error"], peaks["bound"] = max(peaks["error"], error), max(peaks["bound"], bound)
        _count_covered(out.learner_error, out.learner_error_bound, self._covered)
        if tick.true_learner_error is not None:
            _count_covered(tick.true_learner_error, out.bound, self._truly_covered)
        if out.goal_error is not None:
            error = out.goal_error if truth is None else worst_distance(truth.position, out.goal)
            peaks["goal"] = max(peaks["goal"], error)

    def _locked(self) -> list[str]:
        """Those that say so, and those that fell silent in flight, which the firmware locks."""
        if self._seen is None or (telemetry := self._seen.telemetry) is None:
            return []
        bits = np.maximum(telemetry.supervisor, 0)
        silent = self._seen.time - telemetry.time > _FIRMWARE_WATCHDOG
        locked = bits & np.where(silent, Supervisor.FLYING | Supervisor.LOCKED, Supervisor.LOCKED)
        return [self._names[index] for index in np.flatnonzero(locked)]

    def _peak(self, name: str, values: Floats, sign: float = 1.0) -> None:
        self._peaks[name] = _raise_peak(values, sign, self._peaks[name])

    def _step_ms(self, share: float) -> float | None:
        left = share * self._ticks
        for bin_number, count in sorted(self._step_bins.items()):
            if (left := left - count) <= 0:
                return min(math.exp(bin_number / _BINS_PER_E), self._peaks["step"])
        return None


def _share(tally: Floats) -> float | None:
    return float(tally[0] / tally[1]) if tally[1] else None
