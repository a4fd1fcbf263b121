"""missions/relay.yaml, judged by the simulator's truth: an hour on five-minute batteries.

`python -m benchmarks.relay 3` flies the first three seeds.
"""

import sys
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.autopilot.records import Tick
from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.summary import Summary
from cfswarm.mission.files.load import load_mission
from cfswarm.mission.files.shipped import shipped_folder
from cfswarm.mission.schema.mission import Mission
from cfswarm_sim.backend import SimBackend

IN_PLACE = 0.3  # m from a post's goal, within which a drone fills it


class Relay(NamedTuple):
    summary: Summary
    events: Counter[str]
    gaps: list[float]  # s, each time that a post was empty
    filled: float  # share of the posts' time
    swaps: int
    turned_in_hand: list[str]


def fly(mission: Mission, seed: int = 0) -> Relay:
    lab, events, gaps = SimBackend(mission, seed), Counter[str](), []
    posts = np.flatnonzero([not drone.spare for drone in mission.drones.values()])
    empty, period, flown = np.zeros(len(posts)), 1 / mission.control.rate, [0.0]

    def watch(tick: Tick) -> None:
        out = tick.outputs
        events.update(event.kind for event in out.events)
        if out.phase != "orbit":
            return
        goals = out.goal[(out.post[None] == posts[:, None]).argmax(axis=1)]
        away = np.linalg.norm(tick.true_position - goals[:, None], axis=2).min(axis=1)
        filled = (away < IN_PLACE) & np.isin(posts, out.post)
        gaps.extend(empty[filled & (empty > 0)].tolist())
        empty[:], flown[0] = (empty + period) * ~filled, flown[0] + period

    summary = run_flight(mission, Options(lab, seed, log=False, operated=False), watch)
    gaps.extend(empty[empty > 0].tolist())
    filled = 1 - sum(gaps) / (len(posts) * flown[0])
    return Relay(summary, events, gaps, filled, int(sum(lab.lab.swaps)), lab.lab.turned_in_hand())


def main(arguments: Sequence[str]) -> None:
    overrides = ["steps.1.orbit.duration=3600", *arguments[1:]]
    mission = load_mission(shipped_folder("missions") / "relay.yaml", overrides)
    print(
        "| Seed | Outcome | Flight time | Hand-overs | Batteries changed | Least separation "
        "| Posts filled | Empty, median and longest | Faults | Motors turned in a hand |\n"
        + "|---" * 10
        + "|"
    )
    for seed in range(int(arguments[0]) if arguments else 1):
        summary, events, gaps, filled, swaps, turned = fly(mission, seed)
        faults = Counter(each["kind"] for each in summary.events if each["level"] == "fault")
        print(
            f"| {seed} | {summary.outcome} | {summary.duration_s:.0f} s | {events['took_over']} "
            f"| {swaps} | {summary.min_separation:.2f} | {filled:.1%} "
            f"| {np.median(gaps):.1f} s, {max(gaps):.1f} s | {dict(faults) or 'none'} "
            f"| {len(turned)} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
