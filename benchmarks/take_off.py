"""How long a swarm takes to be up, and seeded searches for false alarms and missed crossings.

python -m benchmarks.take_off [times] [healthy] [crossed] [--flights N] [--first SEED]

Exits 1 if a healthy flight reports `crossed`, or a crossed one in a usual lab does not. In a harsh
lab, another fault may end a flight first.
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from benchmarks import scenarios
from cfswarm.analysis.campaign.tracking import compact, kinds_by_drone, tracking_overrides
from cfswarm.autopilot.records import Tick
from cfswarm.autopilot.tuning import TUNING, Tuning
from cfswarm.core.setpoints import Setpoints
from cfswarm.flight.run import Flight, Options
from cfswarm.mission.schema.mission import Mission
from cfswarm_sim.backend import SimBackend

KINDS = ("body", "pattern", "single_marker", "lighthouse", "loco")
AIRFRAMES = ("cf21", "cf21plus", "cf21upgrade", "cf21brushless")
UP = 0.9  # m
LONGEST = 40.0  # s of flight


@dataclass(frozen=True)
class Case:
    count: int
    kind: str = "body"
    seed: int = 0
    airframe: str = "cf21plus"
    settings: Sequence[str] = ()
    faults: Sequence[dict[str, Any]] = ()
    cycles: Sequence[Sequence[int]] = ()  # each drone's link reaches the next drone of its cycle
    parked: Sequence[int] = ()

    def mission(self) -> Mission:
        names, onboard = [f"cf{i + 1}" for i in range(self.count)], self.kind in KINDS[3:]
        kinds = kinds_by_drone(names, "onboard" if onboard else self.kind)
        settings, faults = tracking_overrides(kinds)
        settings += [f"sim.positioning={self.kind}"] * onboard
        settings += [*self.settings, f"sim.faults={compact([*faults, *self.faults])}"]
        step: dict[str, Any] = {"takeoff": 1.0}
        if self.parked:
            step["drones"] = [name for i, name in enumerate(names) if i not in self.parked]
        starts = scenarios.grid_points(self.count, 1.4 if self.kind == "loco" else 0.6)
        return scenarios.build(
            starts, room=1.5, airframe=self.airframe, overrides=settings, steps=[step, "land"]
        )


class CrossedLab(SimBackend):
    """The simulator with crossed addresses: a link's setpoints and reports are another drone's."""

    def __init__(self, mission: Mission, seed: int, cycles: Sequence[Sequence[int]]) -> None:
        super().__init__(mission, seed)
        self._reaches = np.arange(len(mission.drones))
        for cycle in cycles:
            self._reaches[list(cycle)] = np.roll(cycle, -1)

    def observe(self) -> Any:
        seen = super().observe()
        return replace(seen, telemetry=_reordered(seen.telemetry, self._reaches))

    def send(self, setpoints: Setpoints) -> None:
        super().send(_reordered(setpoints, self._reaches.argsort()))


def _reordered(record: Any, order: np.ndarray) -> Any:
    values = {each.name: getattr(record, each.name) for each in fields(record)}
    return replace(record, **{k: v[order] for k, v in values.items() if isinstance(v, np.ndarray)})


@dataclass
class Result:
    refused: bool = False
    up: float = np.inf  # s from the first thrust until all that fly are above `UP`
    farthest: float = 0.0  # m, of any drone from where it stood
    highest: float = 0.0  # m, likewise
    faults: list[tuple[str, str | None]] = field(default_factory=list)

    @property
    def crossed(self) -> set[str | None]:
        return {drone for kind, drone in self.faults if kind == "crossed"}


def fly(case: Case, tuning: Tuning = TUNING, lab_type: type[CrossedLab] = CrossedLab) -> Result:
    """Until all are up, or after a fault until all motors are off and all drones have fallen."""
    mission, result = case.mission(), Result()
    lab = lab_type(mission, case.seed, case.cycles)
    with Flight(mission, Options(lab, log=False, operated=False, tuning=tuning)) as flight:
        if not flight.get_ready():
            return Result(refused=True)
        ticks: list[Tick] = []
        flight.loop.listeners.append(ticks.append)
        stood, first, last = lab.lab.truth().position.copy(), np.inf, np.inf
        while flight.loop.outcome is None:
            flight.loop.tick()
            tick = ticks.pop()
            out, position = tick.outputs, tick.true_position
            if out.setpoints.thrust.any():
                first, last = min(first, out.time), out.time
            result.faults += [(e.kind, e.drone) for e in out.events if e.level == "fault"]
            result.farthest = max(
                result.farthest, float(np.linalg.norm(position - stood, axis=1).max())
            )
            result.highest = max(result.highest, float((position - stood)[:, 2].max()))
            if np.delete(position[:, 2], list(case.parked)).min() > UP:
                result.up = out.time - first
            if result.up < np.inf or out.time > min(last + 0.4, LONGEST):
                break
    return result


def drawn(seed: int, crossed: bool, harsh: bool) -> Case:
    """A lab, with the simulator's usual errors or with `harsh` ones."""
    random = np.random.default_rng([seed, crossed, harsh])

    def pick(*options: Any) -> Any:
        return options[random.integers(len(options))]

    count = pick(2, 4, 6, 9, 12, 12, 20, 30, 49)
    settings = [f"control.rate={pick(25, 33, 50, 100)}", "sim.heading_deg=random"]
    faults: list[dict[str, Any]] = []
    if harsh:
        scale = random.uniform(0.15, 0.25) * pick(-1, 1)
        troubles = [
            f"sim.wind={random.uniform(1, 3):.2f}",
            f"sim.mocap_noise={random.uniform(0.001, 0.002):.4f}",
            f"sim.{pick('mass', 'thrust')}_scale={1 + scale:.2f}",
            f"sim.command_delay={random.uniform(0.03, 0.08):.3f}",
            f"sim.motor_lag_scale={pick(0.5, 1.6)}",
            f"sim.ground_effect={pick(0, 2)}",
            "sim.attitude=identified",
            "sim.downwash_model=jet",
            "sim.mocap_loss=0.1",
            "sim.command_loss=0.1",
        ]
        settings += [each for each in troubles if random.random() < 0.35]
        faults += [{"kind": "frame_bursts"}] * (random.random() < 0.25)
    faults += [{"kind": "no_sensors"}] * (random.random() < 0.25)
    case = Case(count, pick(*KINDS[:3]), seed, pick(*AIRFRAMES), settings, faults)
    if not crossed:
        return case
    # Drones that start close together are the hardest to tell apart.
    reach = pick(3, 5, count)
    order = (random.integers(count) + random.permutation(min(reach, count))) % count
    sizes = pick([2], [2], [2], [3], [5], [2, 2])
    cycles = [each.tolist() for each in np.split(order, np.cumsum(sizes))[:-1] if len(each) > 1]
    return replace(case, cycles=cycles, parked=cycles[0][:1] * (random.random() < 0.15))


def times(seeds: range) -> bool:
    print(
        "| Tracking | Rate, Hz | 1 drone, s | 12 drones, s | 49 drones, s |\n|---|---|---|---|---|"
    )
    for kind, rate in [*((kind, 100) for kind in KINDS), ("body", 25)]:
        cases = [Case(count, kind, settings=[f"control.rate={rate}"]) for count in (1, 12, 49)]
        slowest = [max(fly(replace(case, seed=seed)).up for seed in seeds) for case in cases]
        print(
            f"| {kind} | {rate} |", " | ".join(f"{each:.2f}" for each in slowest), "|", flush=True
        )
    return True


def search(seeds: range, crossed: bool) -> bool:
    good = True
    for harsh in (False, True):
        cases = [drawn(seed, crossed, harsh) for seed in seeds]
        flown = [(case, result) for case in cases if not (result := fly(case)).refused]
        wrong = blamed = late = far = 0
        for case, result in flown:
            guilty = {f"cf{i + 1}" for cycle in case.cycles for i in cycle}
            flaws = (
                bool(result.crossed) != crossed,
                crossed and bool(result.crossed - guilty),
                bool(result.faults) and result.faults[0][0] != "crossed",
                crossed and result.farthest > 0.3,
            )
            wrong, blamed, late, far = np.add((wrong, blamed, late, far), flaws)
            if any(flaws):
                print(f"  {case}: {result}", flush=True)
        words = f"{'harsh' if harsh else 'usual'} labs, {len(flown)} flights: {wrong} "
        if crossed:
            farthest, highest = np.max([(each.farthest, each.highest) for _, each in flown], axis=0)
            print(
                f"crossed, {words}missed, {blamed} named a sound drone, {late} began with another "
                f"fault, {far} went beyond 0.3 m; "
                f"farthest {farthest:.2f} m, highest {highest:.2f} m"
            )
        else:
            print(f"healthy, {words}false alarms, {late} other faults")
        good &= not wrong or (harsh and crossed)
    return good


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="times, healthy, crossed")
    parser.add_argument("--flights", type=int, default=30, help="in each search")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.flights)
    parts = {
        "times": lambda: times(seeds[:3]),
        "healthy": lambda: search(seeds, crossed=False),
        "crossed": lambda: search(seeds, crossed=True),
    }
    good = [parts[name]() for name in given.parts or parts]
    sys.exit(not all(good))
