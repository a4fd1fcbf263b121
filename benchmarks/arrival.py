"""The exchange with each filter, and the hard missions, with the defaults."""

import argparse
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from benchmarks import scenarios
from cfswarm.flight.run import Options, run_flight
from cfswarm.mission.files.load import load_mission
from cfswarm.mission.files.shipped import shipped_folder
from cfswarm.mission.schema.mission import Mission

IDEAL = ["sim.ideal=true"]
SIZES = (2, 3, 4, 5, 7, 9, 12, 16, 20, 25, 36, 50)
EXCHANGE = shipped_folder("missions") / "exchange.yaml"

# Each kind's missions. Every mission is flown with a seed of its own.
KINDS: dict[str, Callable[[], list[Mission]]] = {
    **{
        f"Exchange, `{name}`": partial(
            lambda name: [load_mission(EXCHANGE, [f"safety.filter={name}"])] * 20, name
        )
        for name in ("force", "none", "thrust")
    },
    "Exactly symmetric, no noise": lambda: [
        make(count, overrides=IDEAL)
        for make in (scenarios.ring_swap, scenarios.mirrored_grid, scenarios.line_reversal)
        for count in (2, 4, 6, 9, 16)
    ],
    "Rings of 2 to 50": lambda: [scenarios.ring_swap(count) for count in SIZES],
    "Shuffled grids of 2 to 50": lambda: [scenarios.shuffled_grid(n, seed=n) for n in SIZES],
    "Vertical swaps": lambda: [
        scenarios.vertical_swap(gap, count) for gap in (0.75, 0.8, 1, 1.5) for count in (2, 3, 4)
    ],
    "Parked drones, low ceiling": lambda: [
        *(scenarios.parked_wall(count) for count in (1, 2, 3, 5, 7, 9)),
        *[scenarios.caged()] * 4,
    ],
    "Formations 0.5 m apart": lambda: [scenarios.moving_formation(n) for n in (4, 9, 25, 49)],
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of each kind's first mission")
    first = parser.parse_args(arguments).seed
    print(
        "| Missions | Outcomes | Longest, s | Least separation | Goal error, m | Touch-down, m/s |"
    )
    print("|---" * 6 + "|")
    for kind, missions in KINDS.items():
        flown = [
            run_flight(mission, Options(seed=seed, log=False, operated=False))
            for seed, mission in enumerate(missions(), first)
        ]
        outcomes = ", ".join(f"{n} {name}" for name, n in Counter(s.outcome for s in flown).items())
        print(
            f"| {kind} | {outcomes} | {max(s.duration_s for s in flown):.1f} "
            f"| {min(s.min_separation for s in flown):.2f} "
            f"| {max(s.goal_error_m or 0 for s in flown):.3f} "
            f"| {max(s.touch_down_m_s for s in flown):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
