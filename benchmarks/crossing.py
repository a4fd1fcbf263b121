"""How quickly five drones cross a 2.6 m ring with `max_speed: 3`."""

import argparse
import runpy
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.scenarios import ring_swap
from cfswarm.autopilot.records import Tick
from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.summary import Summary
from cfswarm.mission.schema.mission import Mission

FAST = "control.max_speed=3"
ROTORPY = Path(__file__).parents[1] / "examples" / "rotorpy_backend.py"


def overrated(mission: Mission, share: float = 0.85) -> Mission:
    """Its simulated drones tilt by this share of what their airframe says."""
    drones = {}
    for name, drone in mission.drones.items():
        believed = {"tilt_gain": drone.airframe.tilt_gain / share}
        drones[name] = drone.model_copy(
            update={"airframe": drone.airframe.model_copy(update=believed)}
        )
    return mission.model_copy(update={"drones": drones})


PLANTS = {
    "The default": lambda: ring_swap(5, overrides=[FAST]),
    "15 % less tilt than its file says": lambda: overrated(ring_swap(5, overrides=[FAST])),
    "`sim.attitude: identified`": lambda: ring_swap(5, overrides=[FAST, "sim.attitude=identified"]),
}


def crossing(mission: Mission, seed: int = 0, **options) -> tuple[float, Summary]:
    """Seconds from the first drone being 15 cm off its start to all being within 10 cm of goal."""
    ticks: list[Tick] = []
    options = Options(seed=seed, log=False, operated=False, **options)
    summary = run_flight(mission, options, ticks.append)
    ticks = [tick for tick in ticks if tick.outputs.phase == "goto"]
    path = np.array([tick.true_position for tick in ticks])
    gone = np.linalg.norm(path - path[0], axis=2).max(axis=1) > 0.15
    away = np.linalg.norm(path - ticks[-1].outputs.goal, axis=2).max(axis=1) > 0.1
    first, last = np.flatnonzero(gone)[0], np.flatnonzero(away)[-1]  # so an overshoot counts
    return ticks[last].outputs.time - ticks[first].outputs.time, summary


def on_rotorpy(mission: Mission, seed: int = 0) -> tuple[float, Summary]:
    backend = runpy.run_path(str(ROTORPY))["RotorPyBackend"](mission, seed)
    return crossing(mission, seed, backend=backend)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    runs = parser.parse_args(arguments).runs
    print("| Plant | Completed | Median, s | Longest, s | Least separation |\n" + "|---" * 5 + "|")
    for name, plant in (PLANTS | {"RotorPy": PLANTS["The default"]}).items():
        fly, mission = on_rotorpy if name == "RotorPy" else crossing, plant()
        times, flown = zip(*(fly(mission, seed) for seed in range(runs)), strict=True)
        print(
            f"| {name} | {sum(s.outcome == 'completed' for s in flown)} of {runs} "
            f"| {np.median(times):.2f} | {max(times):.2f} "
            f"| {min(s.min_separation for s in flown):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
