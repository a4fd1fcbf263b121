"""From a mocap frame to the setpoint on the wire, through motioncapture, both worker processes
and cflib, as `cfswarm emulate` times it. The emulator runs on this machine and takes its share.

The step is stood in for by a busy wait, so that this measures the backend alone.
"""

import json
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from cfswarm.backends.crazyflie import CrazyflieBackend
from cfswarm.mission.load import load_mission

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.emulator import emulator
from support.real_backend import hovering

SECONDS = 10.0
STEP = 0.0007  # s
# Drones, mocap rate, control rate.
CASES = [(6, 100, 100), (6, 120, 100), (6, 360, 100), (6, 50, 100), (6, 120, 50)]
CASES += [(count, 100, 100) for count in (12, 24, 50)]


def measure(count: int, mocap_rate: int, rate: int, seconds: float = SECONDS) -> dict:
    """The emulator's report, with the fraction of ticks that the backend said were missed."""
    drones = {f"cf{i}": {"airframe": "cf21plus", "start": [i % 8, i // 8, 0]} for i in range(count)}
    lab = {"arena": {"min": [-1, -1, 0], "max": [9, 9, 2]}, "drones": drones}
    lab |= {"control": {"rate": rate}, "sim": {"mocap_rate": mocap_rate}}
    setpoints = hovering(count, height=0, thrust=0.1)  # too little to lift off
    setpoints.last_known[:] = 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "lab.yaml"
        path.write_text(json.dumps(lab))
        with emulator(path) as emulated:
            with closing(CrazyflieBackend(load_mission(path, emulated.overrides))) as backend:
                if findings := backend.connect().findings:
                    raise RuntimeError(findings)
                missed, ticks = 0, round(seconds * rate)
                for _ in range(ticks):
                    seen = backend.observe()
                    missed += seen.missed_ticks
                    while time.monotonic() < seen.time + STEP:
                        continue
                    backend.send(setpoints)
            return emulated.stop() | {"missed": missed / (ticks + missed)}


def main() -> None:
    print("drones  mocap Hz  control Hz  frame to wire ms (p50, p99)  gap p99 ms  missed ticks")
    for count, mocap_rate, rate in CASES:
        report = measure(count, mocap_rate, rate)
        # The slower of the two streams is the one whose every message can be paired.
        latency = report["frame_age_ms" if mocap_rate >= rate else "frame_to_setpoint_ms"]
        print(
            f"{count:6}  {mocap_rate:8}  {rate:10}  {latency['p50']:19.2f}  {latency['p99']:6.2f}"
            f"  {report['setpoint_gap_ms']['p99']:10.1f}  {report['missed']:12.2%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
