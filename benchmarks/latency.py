"""Real-time flights through cflib and NatNet, as `cfswarm emulate` times them.

The emulator runs on this machine and takes its share of it.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.scenarios import ring_swap
from cfswarm.mission.files.shipped import shipped_folder

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.emulator import emulator


class Case(NamedTuple):
    drones: int = 6
    mocap_rate: int = 100
    rate: int = 100
    busy: bool = False


CASES = {
    "exchange": Case(),
    "mocap-120": Case(mocap_rate=120),
    "mocap-360": Case(mocap_rate=360),
    "rate-50": Case(rate=50),
    "busy-core": Case(busy=True),
    **{f"ring-{count}": Case(count) for count in (12, 24, 36, 50, 64, 80)},
}


@contextmanager
def busy_core(wanted: bool) -> Iterator[None]:
    spin = "import time\nend = time.time() + 600\nwhile time.time() < end: pass"
    with subprocess.Popen([sys.executable, "-c", spin if wanted else ""]) as process:
        try:
            yield
        finally:
            process.kill()


def measure(case: Case) -> tuple[dict, dict]:
    """The flight's summary, and the emulator's report."""
    with tempfile.TemporaryDirectory() as folder:
        path = shipped_folder("missions") / "exchange.yaml"
        if case.drones != 6:
            path = Path(folder) / "ring.yaml"
            path.write_text(ring_swap(case.drones).model_dump_json(exclude_defaults=True))
        rates = f"sim.mocap_rate={case.mocap_rate}", f"control.rate={case.rate}"
        with emulator(path, *rates) as lab, busy_core(case.busy):
            command = [*lab.fly, "--yes", "--json"]
            flown = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    return json.loads(flown.stdout), lab.truth


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    print(
        "| Case | Outcome | Time, s | Separation | Goal error, m | Touch-down, m/s | Locked "
        "| Frame to wire p50, p99, ms | Missed ticks | Stolen |\n" + "|---" * 10 + "|"
    )
    for name in parser.parse_args(arguments).cases:
        case = CASES[name]
        psutil.cpu_times_percent()
        summary, truth = measure(case)
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0)  # by a virtual machine's host
        # The age of the newest frame when a setpoint arrives would wrap around at a fast stream.
        latency = truth["frame_age_ms" if case.mocap_rate > case.rate else "frame_to_setpoint_ms"]
        print(
            f"| {name} | {summary['outcome']} | {summary['duration_s']:.1f} "
            f"| {truth['min_separation']:.2f} | {summary['goal_error_m'] or float('nan'):.3f} "
            f"| {truth['impact_speed_m_s']:.2f} | {len(truth['locked'])} "
            f"| {latency['p50']:.1f}, {latency['p99']:.1f} "
            f"| {summary['deadline_misses']} of {summary['ticks']} | {stolen:.1f} % |",
            flush=True,
        )


if __name__ == "__main__":
    main()
