"""How far from their places drones come to rest, by the simulator's truth."""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np

from cfswarm.autopilot.records import Tick
from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.summary import Summary
from cfswarm.mission.files.load import mission_from_dict
from cfswarm.mission.schema.mission import Mission

# A square dock of 0.15 m, a round one of 0.2 m that lies on a table, the table, and the floor.
OBSTACLES = [
    {"box": {"min": [-1.075, 0.925, 0], "max": [-0.925, 1.075, 0.03]}, "landable": True},
    {"box": {"min": [0.4, 0.5, 0], "max": [1.6, 1.5, 0.75]}, "landable": True},
    {"center": [1.3, 1, 0.75], "radius": 0.1, "height": 0.02, "landable": True},
]
PLACES = {"cf1": [-1, 1, 0.03], "cf2": [1.3, 1, 0.77], "cf3": [0.7, 1, 0.75], "cf4": [-0.3, 1, 0]}

# What each drone has in place of the defaults, and the overrides.
CONDITIONS: dict[str, tuple[dict[str, Any], list[str]]] = {
    "Defaults": ({}, []),
    "Wind of 1 m/s, gusts of 0.3": ({}, ["sim.wind=1", "sim.gust=0.3"]),
    "Wind of 1.5 m/s, gusts of 0.5": ({}, ["sim.wind=1.5", "sim.gust=0.5"]),
    "Wind of 3 m/s, gusts of 1": ({}, ["sim.wind=3", "sim.gust=1"]),
    "15 % heavier than its file": ({}, ["sim.mass_scale=1.15"]),
    "15 % lighter, twice the ground effect": ({}, ["sim.mass_scale=0.85", "sim.ground_effect=2"]),
    "`cf21`": ({"airframe": "cf21"}, []),
    "`cf21brushless`": ({"airframe": "cf21brushless"}, []),
    "Identified attitude response, jet downwash": (
        {},
        ["sim.attitude=identified", "sim.downwash_model=jet"],
    ),
    "20 ms more delay than stated, 1 mm of noise": (
        {},
        ["sim.mocap_delay=0.028", "sim.mocap_noise=0.001"],
    ),
    "One marker, 3 cm off the centre": (
        {"tracking": "markers", "markers": [[0.03, 0, 0.02]]},
        ["sim.heading_deg=random"],
    ),
}


def docking(drone: dict[str, Any], overrides: Sequence[str]) -> Mission:
    starts = {name: [x, -1, 0] for name, (x, _, _) in PLACES.items()}
    data = {
        "arena": {"min": [-2, -2, 0], "max": [2, 2, 2.4]},
        "obstacles": OBSTACLES,
        "drones": {n: {"airframe": "cf21plus", "start": at} | drone for n, at in starts.items()},
        "steps": [{"takeoff": 1.2}, {"land": {"at": PLACES}}],
    }
    return mission_from_dict(data, overrides=overrides)


def misses(mission: Mission, seed: int) -> tuple[Summary, np.ndarray]:
    """m sideways from each place, at the end. Infinite for a drone that is on another surface."""
    ticks: list[Tick] = []
    summary = run_flight(mission, Options(seed=seed, log=False, operated=False), ticks.append)
    off = ticks[-1].true_position - np.array([*PLACES.values()])
    return summary, np.where(np.abs(off[:, 2] - 0.015) < 0.02, np.hypot(*off[:, :2].T), np.inf)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=10, help="for each condition")
    parser.add_argument("--seed", type=int, default=0, help="of the first")
    given = parser.parse_args(arguments)
    print("| Condition | Flights completed | Within 3 cm | Median, mm | Largest, mm | Longest, s |")
    print("|---" * 6 + "|")
    for number, (name, condition) in enumerate(CONDITIONS.items()):
        mission, first = docking(*condition), given.seed + number * given.flights
        flown = [misses(mission, first + k) for k in range(given.flights)]
        miss = np.concatenate([each for _, each in flown])
        completed = sum(summary.outcome == "completed" for summary, _ in flown)
        print(
            f"| {name} | {completed} of {len(flown)} | {(miss <= 0.03).sum()} of {len(miss)} "
            f"| {1e3 * np.median(miss):.0f} | {1e3 * miss.max():.0f} "
            f"| {max(summary.duration_s for summary, _ in flown):.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
