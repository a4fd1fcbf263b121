"""What `cfswarm.compare` costs, as a ratio to the same flights flown in a row with no log.

python -m benchmarks.compare [--runs 20]
"""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import cfswarm

MISSION = Path(__file__).parents[1] / "missions" / "exchange.yaml"
VARIANTS = {"default": {}, "ceiling": {"barriers": [lambda position: 1.8 - position[:, 2]]}}


def timed(work: Callable[[], object]) -> np.ndarray:
    """Seconds on the clock, and of the CPU in this process and its workers."""
    wall, cpu = time.monotonic(), sum(os.times()[:4])
    work()
    return np.array([time.monotonic() - wall, sum(os.times()[:4]) - cpu])


def effort(log: cfswarm.FlightLog) -> dict[str, float]:
    return {"effort": np.nanmean(log.nominal**2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    runs = parser.parse_args().runs

    def in_a_row(seeds: int) -> None:
        for variant in VARIANTS.values():
            for seed in range(seeds):
                cfswarm.fly(MISSION, seed=seed, log=False, **variant)

    in_a_row(1)  # to compile
    plain = timed(lambda: in_a_row(runs))
    print(f"{2 * runs} flights on {os.cpu_count()} cores\n{'':22}clock, s  CPU, s  CPU ratio")
    for name, (wall, cpu) in {
        "in a row": plain,
        "compare": timed(lambda: cfswarm.compare(MISSION, VARIANTS, runs=runs)),
        "compare with metrics": timed(
            lambda: cfswarm.compare(MISSION, VARIANTS, runs=runs, metrics=effort)
        ),
    }.items():
        print(f"{name:22}{wall:8.1f}{cpu:8.1f}{cpu / plain[1]:11.2f}")


if __name__ == "__main__":
    main()
