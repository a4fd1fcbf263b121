"""The size of a log, and what the commands need for a long one."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import scenarios
from cfswarm.analysis.campaign.tracking import kinds_by_drone, tracking_overrides
from cfswarm.flight.run import Options, run_flight
from cfswarm.mission.schema.mission import Mission


def megabytes_a_drone_and_minute(mission: Mission, path: Path) -> float:
    times = []
    options = Options(log=path, operated=False)
    run_flight(mission, options, lambda tick: times.append(tick.outputs.time))
    return path.stat().st_size / 1e6 / len(mission.drones) / (times[-1] / 60)


def print_sizes(folder: Path) -> None:
    print("| Drones | Tracking | MB a drone and minute |\n|---|---|---|")
    cases = [(6, "body"), (24, "body"), (6, "single_marker"), (6, "pattern"), (6, "onboard")]
    for count, kind in cases:
        overrides, _ = tracking_overrides(
            kinds_by_drone([f"cf{i + 1}" for i in range(count)], kind)
        )
        mission = scenarios.ring_swap(count, overrides=overrides)
        size = megabytes_a_drone_and_minute(mission, folder / f"{count}-{kind}.mcap")
        print(f"| {count} | {kind} | {size:.2f} |", flush=True)


def print_long_flight(folder: Path, drones: int, minutes: float) -> None:
    log = folder / "long.mcap"
    run_flight(scenarios.ring_swap(drones, hold=60 * minutes), Options(log=log, operated=False))
    print(f"\n{drones} drones for over {minutes:g} minutes: {log.stat().st_size / 1e6:.0f} MB\n")
    # A child's peak starts from that of this process, so it is an upper bound.
    print("| Command | Exit | Memory at most, MB | Time, s |\n|---|---|---|---|")
    for command in (["report"], ["export"], ["replay", "--verify"]):
        start = time.monotonic()
        words = [sys.executable, "-m", "cfswarm", *command, str(log)]
        _, status, usage = os.wait4(subprocess.Popen(words, stdout=subprocess.DEVNULL).pid, 0)
        figures = f"{usage.ru_maxrss / 1e3:.0f} | {time.monotonic() - start:.0f}"
        print(f"| {' '.join(command)} | {status} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=0, help="also try a flight this long")
    parser.add_argument("--drones", type=int, default=50)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        print_sizes(Path(name))
        if options.minutes:
            print_long_flight(Path(name), options.drones, options.minutes)


if __name__ == "__main__":
    main()
