"""What the emulator saw: the true flight, and the timing of the station on the wire."""

import math
from collections import Counter, deque
from itertools import accumulate
from typing import Any

import numpy as np

from cfswarm.flight.obstacle_gap import ObstacleGap
from cfswarm.mission.schema.lights import SHOWING
from cfswarm_sim.lab import Lab

REPORT_VERSION = 1
_LATE = 1.5  # control periods between two setpoints, beyond which one counts as missed


class Durations:
    """A histogram in steps of 10 us, so that memory stays flat."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._counts[round(seconds * 1e5)] += 1

    def in_ms(self) -> dict[str, float] | None:
        steps, total = sorted(self._counts), self._counts.total()
        if not steps:
            return None
        below = list(accumulate(self._counts[step] for step in steps))
        shares = {"p50": 0.5, "p99": 0.99, "max": 1.0}
        found = {k: steps[np.searchsorted(below, s * total)] / 100 for k, s in shares.items()}
        return found | {"count": total}


class WireTiming:
    """Over all drones, each counted only while it is given thrust."""

    def __init__(self, count: int, period: float) -> None:
        self._latency, self._age, self._gap = Durations(), Durations(), Durations()
        self._late, self._period = 0, period
        self._frames: deque[float] = deque(maxlen=1000)
        self._previous: list[float | None] = [None] * count
        self._setpoints, self._streamed = [0] * count, [0.0] * count  # how many, in how long

    def frame_sent(self, time: float) -> None:
        self._frames.appendleft(time)

    def setpoint_received(self, drone: int, time: float, thrust: int) -> None:
        previous, self._previous[drone] = self._previous[drone], time if thrust else None
        if previous is None:
            return
        self._setpoints[drone] += 1
        self._streamed[drone] += time - previous
        self._gap.add(time - previous)
        self._late += time - previous > _LATE * self._period
        if self._frames:
            self._age.add(time - self._frames[0])
        for sent in self._frames:
            if sent <= previous:
                break
            self._latency.add(time - sent)

    def rate(self, drone: int) -> float | None:
        """Setpoints a second."""
        return self._setpoints[drone] / self._streamed[drone] if self._streamed[drone] else None

    def report(self) -> dict[str, Any]:
        return {
            "frame_to_setpoint_ms": self._latency.in_ms(),
            "frame_age_ms": self._age.in_ms(),
            "setpoint_gap_ms": self._gap.in_ms(),
            "late_setpoints": self._late,
        }


class FlightScore:
    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._first, self._second = np.triu_indices(len(lab.drones), 1)
        self._weights = 1 / np.square(lab.mission.safety.radii)
        self._distance = self._separation = math.inf  # both squared
        self._gap = ObstacleGap(lab.mission)
        start = lab.truth().position
        self._low, self._high = start.copy(), start.copy()

    def update(self) -> None:
        position = (truth := self._lab.truth()).position
        self._gap.add_truth(position, truth)
        np.minimum(self._low, position, out=self._low)
        np.maximum(self._high, position, out=self._high)
        if len(position) > 1:
            squares = np.square(position[self._first] - position[self._second])
            self._distance = min(self._distance, squares.sum(axis=1).min())
            self._separation = min(self._separation, (squares @ self._weights).min())

    def report(self) -> dict[str, Any]:
        lab, drones = self._lab, self._lab.drones
        alone, position = len(drones) < 2, lab.truth().position
        hits = zip(lab.mission.names, drones["hit_obstacle"].tolist(), strict=True)
        return {
            "version": REPORT_VERSION,
            "duration_s": lab.time,
            "min_distance_m": None if alone else math.sqrt(self._distance),
            "min_separation": None if alone else math.sqrt(self._separation),
            "obstacle_distance_m": self._gap.least if self._gap.least < math.inf else None,
            "impact_speed_m_s": float(drones["impact_speed"].max()),
            "locked": lab.locked(),
            "collided": [lab.mission.names[i] for i in np.flatnonzero(drones["collided"])],
            "hit_obstacle": {name: number for name, number in hits if number},
            "turned_in_hand": lab.turned_in_hand(),
            "drones": {
                name: {
                    "position_m": position[i].tolist(),
                    "min_position_m": self._low[i].tolist(),
                    "max_position_m": self._high[i].tolist(),
                    "impact_speed_m_s": float(drones["impact_speed"][i]),
                    "given_thrust": bool(drones["first_thrust"][i] < math.inf),
                    "on_floor": bool(drones["on_floor"][i]),
                    "thrust_n": float(drones["thrust"][i]),
                    "supervisor": int(drones["info"][i]),
                    "battery_swaps": int(lab.swaps[i]),
                    "handed_back": lab.is_handed_back(i),
                    "lights": {name: lab.parameters[i].get(name) for name in sorted(SHOWING)},
                }
                for i, name in enumerate(lab.mission.names)
            },
        }
