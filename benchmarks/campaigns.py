"""The safety campaigns, as Markdown tables. Interrupted, it resumes from the files in --folder."""

import argparse
import json
import math
import random
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from hashlib import sha256
from pathlib import Path

from benchmarks import crew_search, fault_search
from cfswarm.analysis.campaign.job import Run
from cfswarm.analysis.campaign.rates import Tally, worst_run
from cfswarm.analysis.campaign.runner import Campaign, fly_missing
from cfswarm.analysis.campaign.state import StateFile
from cfswarm.mission.files.shipped import shipped_folder

EXCHANGE = shipped_folder("missions") / "exchange.yaml"
# For each filter, or each level.
RUNS = {
    "broad": 2000,
    "faults": 2000,
    "crews": 300,
    "exchange": 300,
    "random": 100,
    "delay": 20,
    "wind": 20,
}
FILTERS = ("force", "thrust", "none")
DELAYS = (
    60,
    80,
    100,
    120,
    140,
    160,
    200,
    225,
    250,
    275,
    300,
    350,
    400,
)  # ms; a third of it in the mocap
WINDS = (1.5, 2, 3, 4, 5, 6, 8, 10, 14)  # m/s, with gusts of a quarter of that
SPACING = 0.5  # m between random places, seen from above, so that all can land


def random_mission(number: int, count: int = 12, moves: int = 2) -> dict:
    """Take off from random places, fly to random places at random heights, and land."""
    rng = random.Random(number)

    def places() -> list[list[float]]:
        chosen: list[list[float]] = []
        while len(chosen) < count:
            place = [round(3.6 * rng.random() - 1.8, 2) for _ in "xy"]
            if all(math.dist(place, other) >= SPACING for other in chosen):
                chosen.append(place)
        return chosen

    names = [f"cf{i + 1}" for i in range(count)]
    starts = zip(names, places(), strict=True)
    drones = {name: {"airframe": "cf21plus", "start": [*xy, 0]} for name, xy in starts}
    steps: list[object] = [{"takeoff": {"height": 1.0}}]
    for _ in range(moves):
        goals = [[*xy, round(0.5 + 1.4 * rng.random(), 2)] for xy in places()]
        steps.append({"goto": dict(zip(names, goals, strict=True))})
    arena = {"min": [-2.2, -2.2, 0], "max": [2.2, 2.2, 2.4]}
    return {"version": 1, "arena": arena, "drones": drones, "steps": [*steps, "land"]}


def broad_mission(number: int) -> dict:
    """2 to 24 drones at up to 3 m/s, with up to 100 ms of delay that nobody declares."""
    rng = random.Random(f"broad {number}")
    count = int(2 * 12.5 ** rng.random())  # even in the logarithm
    delay, mocap_share = rng.uniform(0.005, 0.1), rng.uniform(0.2, 0.5)
    mocap_delay = round(delay * mocap_share, 4)
    return random_mission(number, count, moves=1) | {
        "control": {"max_speed": rng.choice([1, 2, 3])},
        "sim": {"mocap_delay": mocap_delay, "command_delay": round(delay - mocap_delay, 4)},
    }


class Bench:
    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._repeats: list[str] = []

    def part(self, name: str) -> None:
        count = self._options.runs or RUNS[name]
        print(f"\n### {name}\n")
        if name == "faults":
            found = fault_search.search(count, self._options.folder, self._options.workers)
            fault_search.print_table(found)
            return
        if name == "crews":
            crew_search.print_table(
                crew_search.search(count, self._options.folder, self._options.workers)
            )
            return
        print(
            "| Case | Violation | Arrival | Always feasible | Closest pair | Refused | Raised |\n"
            "|---|---|---|---|---|---|---|"
        )
        if name == "delay":
            self._sweep({f"{ms} ms": _delay(ms / 1000) for ms in DELAYS}, count)
        elif name == "wind":
            self._sweep({f"{v} m/s": [f"sim.wind={v}", f"sim.gust={v / 4}"] for v in WINDS}, count)
        elif name == "broad":
            paths = [self._write(f"broad{n}", broad_mission(n)) for n in range(count)]
            self._row("`force`", [Campaign(path) for path in paths], count, causes=True)
        else:
            numbers = range(count) if name == "random" else ()
            paths = [self._write(f"random{n}", random_mission(n)) for n in numbers]
            for kind in self._options.filters:
                campaigns = [Campaign(p, [f"safety.filter={kind}"]) for p in paths or [EXCHANGE]]
                self._row(f"`{kind}`", campaigns, count)
        while self._repeats:
            print(self._repeats.pop(0))

    def _sweep(self, levels: dict[str, list[str]], count: int) -> None:
        """Up to the first level with a violation."""
        first_miss = first_violation = None
        for label, overrides in levels.items():
            tally = self._row(label, [Campaign(EXCHANGE, overrides)], count)
            if first_miss is None and tally.arrival.count < count:
                first_miss = label
            if tally.violation.count:
                first_violation = label
                break
        print(f"\nFirst run that does not arrive: {first_miss or 'none'}.", end=" ")
        print(f"First violation: {first_violation or 'none'}.")

    def _row(
        self, label: str, campaigns: list[Campaign], count: int, causes: bool = False
    ) -> Tally:
        """Run i is of the i-th campaign, or all are of the only one."""

        def campaign_of(index: int) -> Campaign:
            return campaigns[index % len(campaigns)]

        key = sha256("".join(campaign.key for campaign in campaigns).encode()).hexdigest()
        runs = self._fly(label, key, campaign_of, count)
        tally, worst = campaigns[0].tally(runs), worst_run(runs)
        closest = "-" if tally.min_separation is None else f"{tally.min_separation:.2f}"
        cells = [label, tally.violation, tally.arrival, tally.feasibility or "-", closest]
        cells += [tally.outcomes["refused"], tally.outcomes["error"]]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
        if causes:
            ends = Counter((run.outcome, run.cause) for run in runs if not run.arrived)
            self._repeats += [f"- {n} {outcome}: {cause}" for (outcome, cause), n in ends.items()]
        if not worst.arrived and campaigns[0].mission.safety.filter == "force":
            heading = f"Worst for {label}: {worst.outcome}; {worst.cause or 'no fault'}"
            command = campaign_of(worst.index).command(worst.index)
            self._repeats.append(f"\n{heading}\n\n    {command}")
        return tally

    def _fly(
        self, label: str, key: str, campaign_of: Callable[[int], Campaign], count: int
    ) -> list[Run]:
        options = self._options
        with closing(StateFile(options.folder / f"{key[:16]}.jsonl", key)) as state:
            where = options.workers, options.scheduler
            for _ in fly_missing(lambda i: campaign_of(i).job(i), count, state, *where):
                if sys.stderr.isatty():
                    print(f"{label}: {len(state.runs)}/{count}", end="\r", file=sys.stderr)
            return [state.runs[index] for index in range(count)]

    def _write(self, name: str, mission: dict) -> Path:
        path = self._options.folder / f"{name}.yaml"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(mission))
        return path


def _delay(total: float) -> list[str]:
    return [f"sim.mocap_delay={total / 3:.4f}", f"sim.command_delay={2 * total / 3:.4f}"]


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(RUNS), default=list(RUNS))
    parser.add_argument("--filters", nargs="+", choices=FILTERS, default=FILTERS)
    parser.add_argument("--runs", type=int, help=f"for each row; default: {RUNS}")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler")
    parser.add_argument("--folder", type=Path, default=Path("logs/campaigns"))
    options = parser.parse_args(arguments)
    bench = Bench(options)
    for name in options.parts:
        bench.part(name)


if __name__ == "__main__":
    main(sys.argv[1:])
