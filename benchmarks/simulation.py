"""How fast the six-drone exchange simulates, log included, and a long flight of 24 drones."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil

from benchmarks.scenarios import ring_swap
from cfswarm.flight.run import Flight, Options, run_flight
from cfswarm.mission.files.load import apply_overrides, load_mission
from cfswarm.mission.files.shipped import shipped_folder

WINDOW = 300  # s of flight per row


def speed(folder: Path) -> None:
    mission, ratios = load_mission(shipped_folder("missions") / "exchange.yaml"), []
    for seed in range(9):
        with Flight(mission, Options(seed=seed, log=folder / f"{seed}.mcap")) as flight:
            flight.warm_up()
            flight.prepare()
            start = time.perf_counter()
            ticks = flight.run().ticks
            ratios.append(ticks / mission.control.rate / (time.perf_counter() - start))
    low, median, high = np.percentile(ratios, [0, 50, 100])
    print(f"The exchange runs {median:.1f} times real time ({low:.1f} to {high:.1f}, 9 seeds).")


def whole_command(folder: Path) -> None:
    """Beside the imports that a NumPy implementation of the paper would need, run in turns."""

    def seconds(*arguments: str, **variables: str) -> float:
        start, words = time.perf_counter(), [sys.executable, *arguments]
        subprocess.run(
            words, cwd=folder, env=os.environ | variables, capture_output=True, check=True
        )
        return time.perf_counter() - start

    fly = "-m", "cfswarm", "fly", str(shipped_folder("missions") / "exchange.yaml"), "--sim"
    imports = "-c", "import numba, osqp, sklearn.gaussian_process"
    flown, imported = np.median([(seconds(*fly), seconds(*imports)) for _ in range(5)], axis=0)
    print(f"The whole command takes {flown:.1f} s, {flown / imported:.2f} times the imports.")
    first = seconds(*fly, NUMBA_CACHE_DIR=str(folder / "cache")) - flown
    print(f"The first run compiles for {first:.0f} s, {first / imported:.1f} times the imports.")


def endurance(folder: Path, minutes: float) -> None:
    """The swarm swaps back and forth. Memory includes the simulator and the fits."""
    swaps = ", ".join(["swap"] * round(minutes * 60 / 9))
    mission = apply_overrides(ring_swap(24), [f"steps=[takeoff, {swaps}]"])
    steps: list[float] = []
    print("\n| Minute | Memory, MB | Step p50, ms | p99, ms |\n|---|---|---|---|")

    def watch(tick):
        steps.append(tick.step_ms)
        if len(steps) == WINDOW * mission.control.rate:
            memory = psutil.Process().memory_info().rss / 1e6
            median, p99 = np.percentile(steps, [50, 99])
            print(
                f"| {tick.outputs.time / 60:.0f} | {memory:.0f} | {median:.2f} | {p99:.2f} |",
                flush=True,
            )
            steps.clear()

    summary = run_flight(mission, Options(log=folder / "long.mcap", operated=False), watch)
    print(
        f"\n{summary.outcome} after {summary.duration_s / 60:.0f} minutes, separation "
        f"{summary.min_separation:.2f}, log {(folder / 'long.mcap').stat().st_size / 1e9:.1f} GB"
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=0, help="also swap for this long")
    minutes = parser.parse_args(arguments).minutes
    with tempfile.TemporaryDirectory() as folder:
        speed(Path(folder))
        whole_command(Path(folder))
        if minutes:
            endurance(Path(folder), minutes)


if __name__ == "__main__":
    main()
