"""`make bench`: the figures of docs/performance.md, each from a fresh process."""

import subprocess
import sys
from importlib.util import find_spec

for name in (
    "step",
    *["peer"] * bool(find_spec("cbfpy")),
    "latency",
    "radio",
    "tracking",
    "simulation",
    "flightlog",
    "take_off",
    "routes",
    *["env"] * bool(find_spec("gymnasium")),
):
    print(f"\n## python -m benchmarks.{name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
