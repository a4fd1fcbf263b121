"""What logging costs a flight, and that no command's memory grows with the length of the log."""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from cfswarm.analysis.report.page import render_report
from cfswarm.flightlog.export import export_csv
from cfswarm.flightlog.stream import LogReader
from cfswarm.flightlog.write import LogWriter

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.logs import make_header, make_tick, write_log

TICKS = 1000
USUAL_TICKS = 2000


def write_cost(path: Path, drones: int, simulated: bool) -> None:
    ticks = [make_tick(index, drones) for index in range(TICKS)]
    writer = LogWriter(path, make_header([f"cf{i}" for i in range(drones)], simulated=simulated))
    start, own_start = time.process_time(), time.thread_time()
    for tick in ticks:
        writer.write(tick)
    in_loop = time.thread_time() - own_start
    writer.close({})
    in_all = time.process_time() - start
    print(
        f"{drones:6} {'simulated' if simulated else 'real':10} {in_loop / TICKS * 1e3:14.4f}"
        f" {in_all / TICKS * 1e3:12.4f} {path.stat().st_size / TICKS / 1e3:8.1f}"
    )


def peak_memory(job: Callable[[Path], object], path: Path) -> int:
    tracemalloc.start()
    job(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def export(path: Path) -> None:
    with path.with_suffix(".csv").open("w") as file:
        export_csv(LogReader(path), file)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("drones flight     ms in the loop  ms CPU, all  kB/tick")
        for drones in (6, 24):
            for simulated in (True, False):
                write_cost(folder / f"{drones}-{simulated}.mcap", drones, simulated)
        header = make_header(list("abcdef"))
        usual = write_log(folder / "usual.mcap", USUAL_TICKS, header)
        long = write_log(folder / "long.mcap", 10 * USUAL_TICKS, header)
        print("\npeak memory for a flight ten times as long")
        jobs = {"export": export, "report": lambda path: render_report([LogReader(path)])}
        for command, job in jobs.items():
            short, longer = peak_memory(job, usual), peak_memory(job, long)
            print(f"{command}: {longer / short:.2f} times ({longer / 1e6:.0f} MB)")


if __name__ == "__main__":
    main()
