"""What the operator's side takes from the control loop, which shares its GIL.

python benchmarks/operator_overhead.py
"""

import sys
import timeit
from pathlib import Path

from rich.console import Console

from cfswarm.cli.dashboard.lines import Lines
from cfswarm.cli.dashboard.screen import Dashboard
from cfswarm.flight.operator.commands import Operator
from cfswarm.flightlog.codec import encode_tick


def microseconds(work) -> float:
    return min(timeit.repeat(work, number=200, repeat=7)) / 200 * 1e6


def measure(header, tick) -> tuple[float, float, float]:
    lines = Lines(header.mission)
    with Operator(header, signals=False) as operator:
        dashboard = Dashboard(header.mission, Console(), operator.submit)
        return (
            microseconds(
                lambda: (operator.commands(), operator.publish(tick), dashboard.show(tick))
            ),
            microseconds(lambda: lines.table(tick, 15)),
            microseconds(lambda: encode_tick(tick)),
        )


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from support.logs import make_header, make_tick

    print("drones  each tick, us  a redraw (5/s), us  a watcher's picture (20/s), us")
    for count in (6, 50):
        header = make_header([f"cf{i}" for i in range(count)])
        each, redraw, picture = measure(header, make_tick(0, count))
        print(f"{count:6} {each:14.1f} {redraw:19.0f} {picture:31.0f}")


if __name__ == "__main__":
    main()
