"""A flight's figures, gathered tick by tick in constant memory."""

import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cfswarm.autopilot.records import Duty, Mode, StepOutput, Tick
from cfswarm.autopilot.touchdown import CRASH_SPEED
from cfswarm.control.geometry import nearest_neighbours
from cfswarm.core.arrays import Bools, Floats, some, which
from cfswarm.core.compiled import kernel
from cfswarm.core.events import Event
from cfswarm.core.observation import FIRMWARE_WATCHDOG, Observation, Supervisor, Truth
from cfswarm.core.state import STALE_AGE
from cfswarm.core.surfaces import MOST_ABOVE
from cfswarm.flight.barrier_score import BarrierScore
from cfswarm.flight.obstacle_gap import ObstacleGap
from cfswarm.flight.summary import Outcome, Summary
from cfswarm.mission.schema.mission import Mission

_MOST_EVENTS = 1000  # faults are kept past this; the log has every event
_LAST_STRETCH = 0.06  # m above its place of rest in which a drone's sink rate counts as touch-down
_PEDESTAL = 0.3  # m, the furthest that something undeclared under a start may reach from it
_BODY = 1.5  # arm lengths from a drone's centre to the tips of its propellers
_BINS_PER_E = 200  # of the tick-time histogram, so percentiles are good to 0.5 %


@kernel
def swarm_norm(values: Floats, counted: Floats) -> float:
    """The 2-norm of `values` over the drones for which `counted` is finite; NaN if none is."""
    known = np.isfinite(counted)
    return math.sqrt((values[known] ** 2).sum()) if known.any() else math.nan


@kernel
def _count_covered(error: Floats, bound: Floats) -> tuple[int, int]:
    return (error <= bound).sum(), (~np.isnan(error)).sum()


@kernel
def _least(so_far: float, values: Floats) -> float:
    """Skips NaN."""
    for value in values:
        if value < so_far:
            so_far = value
    return so_far


@dataclass
class _Coverage:
    covered: int = 0
    scored: int = 0

    def add(self, error: Floats, bound: Floats) -> None:
        covered, scored = _count_covered(error, bound)
        self.covered, self.scored = self.covered + covered, self.scored + scored

    @property
    def share(self) -> float | None:
        return self.covered / self.scored if self.scored else None


class Scorer:
    """With a simulator's truth the distances and speeds are true ones, else estimated."""

    def __init__(self, mission: Mission, barriers: BarrierScore | None = None) -> None:
        self._barriers = barriers or BarrierScore()
        self._names, self._radii = mission.names, np.array(mission.safety.radii)
        self._rate = mission.control.rate
        self.events: list[Event] = []
        self._ticks = self._misses = self._flying_ticks = self._feasible_ticks = 0
        self._first_thrust: float | None = None
        self._last_thrust = self._correction_sum = self._max_correction = 0.0
        self._powered_tick, self._powered_time = -1, 0.0
        self._held_time: float | None = None
        self._step_bins: Counter[int] = Counter()
        self._coverage, self._true_coverage = _Coverage(), _Coverage()
        self._min_separation = self._min_distance = self._min_battery = math.inf
        self._max_step_ms = self._max_goal_error = self._max_deficit = -math.inf
        self._max_error = self._max_bound = self._max_impact = -math.inf
        self._start, self._rest_height = np.zeros((len(self._names), 3)), np.zeros(len(self._names))
        self._body = _BODY * np.array([d.airframe.arm_length for d in mission.drones.values()])
        self._hit = np.zeros(len(self._names), dtype=np.int64)  # obstacles' numbers
        self._collided = np.zeros(len(self._names), dtype=bool)
        self._dropped_out: dict[str, None] = {}
        self._handled = np.zeros(len(self._names), dtype=bool)  # and not yet available again
        self._powered = self._handled.copy()
        self._true_crashes: dict[str, Event] = {}
        self._true_impacts = False  # a simulator tells how hard each drone came down
        self._obstacle_gap = ObstacleGap(mission)
        self._seen: Observation | None = None
        empty = np.zeros(0)  # to compile before the flight
        _count_covered(empty, empty)
        _least(0.0, empty)
        swarm_norm(empty, empty)

    @property
    def has_flown(self) -> bool:
        return self._first_thrust is not None

    def note(self, event: Event) -> None:
        if event.kind == "dropped_out" and event.drone:
            self._dropped_out[event.drone] = None
        elif event.kind == "handled" and event.drone:
            self._handled[self._names.index(event.drone)] = True
        if len(self.events) < _MOST_EVENTS or (
            event.level == "fault" and len(self.events) < 2 * _MOST_EVENTS
        ):
            self.events.append(event)

    def add(self, tick: Tick, truth: Truth | None) -> None:
        out = tick.outputs
        self._ticks += 1
        self._misses += tick.inputs.observation.missed_ticks
        self._seen = tick.inputs.observation
        self._step_bins[round(_BINS_PER_E * math.log(max(tick.step_ms, 1e-3)))] += 1
        self._max_step_ms = max(self._max_step_ms, tick.step_ms)
        for event in out.events:
            self.note(event)
        self._powered = out.setpoints.thrust > 0
        if out.duty is not None and (out.duty.any() or some(self._handled)):
            unchecked = (out.duty == Duty.UNCHECKED.value) & (out.mode == Mode.GROUNDED.value)
            self._handled = unchecked | (self._handled & (out.duty >= Duty.OUT.value))
        if some(self._powered):
            self._add_flying(tick, truth)
        elif not self.has_flown:
            return
        if truth is None or truth.impact_speed is None:
            arriving = self._is_arriving(out.position) & ~self._handled
            self._max_impact = -_least(-self._max_impact, out.velocity[:, 2] * arriving)
        self._add_obstacles(out, truth)
        if truth is not None:
            self.add_truth(out.time, truth, flying=False)
        else:
            self._add_distances(np.where(out.pose_age[:, None] <= STALE_AGE, out.position, np.nan))

    def add_truth(self, time: float, truth: Truth, flying: bool) -> None:
        self._add_distances(np.array(truth.position, dtype=float, order="C"))
        if truth.impact_speed is not None:
            self._true_impacts = True
            self._max_impact = max(self._max_impact, *truth.impact_speed.tolist())
            if self._max_impact > CRASH_SPEED:
                self._add_true_crashes(time, truth.impact_speed)
        if truth.collided is not None:
            self._collided |= truth.collided
        if truth.hit_obstacle is not None:
            self._hit = np.where(self._hit, self._hit, truth.hit_obstacle)
        if flying:
            self._last_thrust = time

    def summary(self, outcome: Outcome, log: str | None, findings: list[dict[str, Any]]) -> Summary:
        flying, first = self._flying_ticks, self._first_thrust
        correction = {"mean": self._correction_sum / max(flying, 1), "max": self._max_correction}
        longest, held = _known(self._max_step_ms), self._held_time
        told = {event.drone for event in self.events if event.kind == "crashed"}
        untold = [event for name, event in self._true_crashes.items() if name not in told]
        crashed = [name for name in self._names if name in told or name in self._true_crashes]
        unseen = any(event.kind in ("down_unseen", "station_crash") for event in self.events)
        too_close = self._min_separation < 1 or self._collided.any() or self._hit.any()
        too_close |= self._obstacle_gap.least < self._radii[0] / 2
        return Summary(
            outcome="violated" if too_close or (crashed and outcome == "completed") else outcome,
            obstacle_distance_m=_known(self._obstacle_gap.least),
            duration_s=0.0 if first is None else self._last_thrust - first,
            min_distance_m=_known(self._min_distance),
            min_separation=_known(self._min_separation),
            # The steps that an aborted flight did finish say nothing of those that it did not.
            goal_error_m=_known(self._max_goal_error)
            if outcome in ("completed", "partial")
            else None,
            rate_hz=self._rate,
            qp_feasible=self._feasible_ticks / flying if flying else None,
            gp_coverage=self._coverage.share,
            certificate_deficit=_known(self._max_deficit),
            tick_ms={"p50": self._step_ms(0.5), "p99": self._step_ms(0.99), "max": longest},
            deadline_misses=self._misses,
            events=[asdict(event) for event in sorted(self.events + untold, key=lambda e: e.time)],
            log=log,
            ticks=self._ticks,
            touch_down_m_s=None if unseen and not self._true_impacts else _known(self._max_impact),
            locked=self._locked(),
            gp_true_coverage=self._true_coverage.share,
            thrust_correction_n=correction if flying else None,
            implementation_error_n=_known(self._max_error),
            implementation_bound_n=_known(self._max_bound),
            findings=findings,
            collided=[self._names[index] for index in np.flatnonzero(self._collided)],
            assumptions_held=held / self._powered_time if held else held,
            assumptions_held_s=held,
            crashed=crashed,
            dropped_out=list(self._dropped_out),
            min_battery_v=_known(self._min_battery),
            hit_obstacle={self._names[i]: self._hit.item(i) for i in np.flatnonzero(self._hit)},
            barriers=self._barriers.least,
        )

    def _is_arriving(self, position: Floats) -> Bools:
        """Whether each is just over the floor, a top, or the pedestal that it started from."""
        x, y, z = (position - self._start).T
        at_start = (np.hypot(x, y) < _PEDESTAL) & (abs(z) < _LAST_STRETCH)
        height = self._obstacle_gap.around(position).height
        return at_start | (height < self._rest_height + _LAST_STRETCH)

    def _add_obstacles(self, out: StepOutput, truth: Truth | None) -> None:
        gap, position = self._obstacle_gap, truth.position if truth else out.position
        if truth and truth.bodies is not None:
            gap.add_truth(position[~self._handled], truth)
        elif out.obstacles is not None:
            moving = gap.carried.as_logged(out.obstacles, out.obstacle_yaw)
            gap.add(position[~self._handled], moving)
        if truth is None or truth.hit_obstacle is None:
            around, seen = gap.around(position), truth is not None or out.pose_age <= STALE_AGE
            touching = (around.gap < self._body) & seen & self._powered & (self._hit == 0)
            self._hit[touching] = around.nearest[touching]

    def _add_true_crashes(self, time: float, speeds: Floats) -> None:
        """For those that the step misses, such as the fall of a drone that it cannot see."""
        for index in np.flatnonzero(speeds > CRASH_SPEED):
            name, message = self._names[index], f"it crashed at {speeds[index]:.1f} m/s"
            self._true_crashes.setdefault(name, Event(time, "crashed", message, name, "fault"))

    def _add_distances(self, position: Floats) -> None:
        """A drone in someone's hand may come close to others, as long as their motors are off."""
        groups = [position]
        if some(self._handled):
            pairs = (self._powered | (np.arange(len(position)) == i) for i in which(self._handled))
            groups = [position[~self._handled], *(position[each] for each in pairs)]
        for group in groups:
            if len(group := group[np.isfinite(group[:, 0])]):
                _, separation, distance = nearest_neighbours(group, self._radii)
                self._min_separation = _least(self._min_separation, separation)
                self._min_distance = _least(self._min_distance, distance)

    def _add_flying(self, tick: Tick, truth: Truth | None) -> None:
        out = tick.outputs
        if self._first_thrust is None:
            self._first_thrust, self._start = out.time, out.position
            self._rest_height = np.fmin(self._obstacle_gap.around(out.position).height, MOST_ABOVE)
        # A pause on the floor is no part of the tick that follows it.
        elapsed = out.time - self._last_thrust if self._powered_tick == self._ticks - 1 else 0.0
        self._powered_tick, self._powered_time = self._ticks, self._powered_time + elapsed
        if out.assumptions_held is not None:
            self._held_time = (self._held_time or 0.0) + elapsed * out.assumptions_held
        self._last_thrust = out.time
        if (telemetry := tick.inputs.observation.telemetry) is not None:
            self._min_battery = min(self._min_battery, *telemetry.battery.tolist())  # skips NaN
        self._barriers.add(out.barriers, tick.true_position)
        self._flying_ticks += 1
        self._feasible_ticks += out.feasible
        correction = math.sqrt(out.correction @ out.correction)
        self._correction_sum += correction
        # `max` keeps its first argument if the second is NaN.
        self._max_correction = max(self._max_correction, correction)
        self._max_deficit = max(self._max_deficit, out.deficit)
        errors = out.implementation_error
        self._max_error = max(self._max_error, swarm_norm(errors, errors))
        self._max_bound = max(self._max_bound, swarm_norm(out.implementation_bound, errors))
        self._coverage.add(out.learner_error, out.learner_error_bound)
        if tick.true_learner_error is not None:
            self._true_coverage.add(tick.true_learner_error, out.bound)
        if out.goal_error is not None:
            error = out.goal_error
            if truth is not None:
                misses = np.linalg.norm(truth.position - out.goal, axis=1)
                error = (misses if out.arrived is None else misses[out.arrived]).max()
            self._max_goal_error = max(self._max_goal_error, error)

    def _locked(self) -> list[str]:
        """Those that say so, and those that fell silent in flight, which the firmware locks."""
        if self._seen is None or (telemetry := self._seen.telemetry) is None:
            return []
        bits = np.maximum(telemetry.supervisor, 0)
        silent = self._seen.time - telemetry.last_heard > FIRMWARE_WATCHDOG
        locked = bits & np.where(silent, Supervisor.FLYING | Supervisor.LOCKED, Supervisor.LOCKED)
        return [self._names[index] for index in np.flatnonzero(locked)]

    def _step_ms(self, share: float) -> float | None:
        left = share * self._ticks
        for bin_number, count in sorted(self._step_bins.items()):
            if (left := left - count) <= 0:
                return min(math.exp(bin_number / _BINS_PER_E), self._max_step_ms)
        return None


def _known(extreme: float) -> float | None:
    return float(extreme) if math.isfinite(extreme) else None
