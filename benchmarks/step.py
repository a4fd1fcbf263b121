"""The whole step in a dense exchange with full GPs, beside two baselines from the same run.

All times are the thread's CPU time, so that other programs on the machine count for less.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.direct import SAMPLES, DirectStep
from benchmarks.scenarios import ring_swap
from cfswarm.flight.run import Flight, Options
from cfswarm.mission.files.load import apply_overrides

FILLING = 33  # s of hover, in which every GP reaches its 300 samples
STAGES = {
    "Estimate": ("estimator", "update"),
    "GPs": ("observer", "update"),
    "Supervise": ("failsafes", "update"),
    "Navigate": ("navigation", "update"),
    "QP": ("filter", "solve"),
}


def timed(owner: object, name: str, record: list[float]) -> None:
    call = getattr(owner, name)

    def wrapper(*arguments):
        start = time.thread_time()
        result = call(*arguments)
        record.append(1e3 * (time.thread_time() - start))
        return result

    setattr(owner, name, wrapper)


def measure(count: int) -> dict[str, np.ndarray]:
    """Milliseconds on each tick of the crossing."""
    mission = ring_swap(count)
    mission = apply_overrides(mission, [f"steps=[takeoff, {{hold: {FILLING}}}, swap, land]"])
    times, baseline, crossing, disturbed = defaultdict(list), defaultdict(list), [], set()
    with threadpool_limits(limits=1):
        direct = DirectStep(count)
    warm_up = direct.query
    timed(direct, "query", baseline["queries"])
    timed(direct, "step", baseline["direct"])
    with Flight(mission, Options(log=False, operated=False)) as flight:
        flight.warm_up()
        flight.prepare()
        autopilot = flight.loop.autopilot
        for stage, (part, method) in STAGES.items():
            timed(getattr(autopilot, part), method, times[stage])
        timed(autopilot, "step", times["step"])
        timed(flight.loop.off_tick, "submit", times["refits"])

        def watch(tick):
            outputs = tick.outputs
            if outputs.phase != "swap":
                return
            assert min(autopilot.observer.learner.sample_counts) == SAMPLES
            crossing.append(tick.index)
            # The machine's speed drifts, so the baseline is sampled along the way, about 30 times.
            if len(crossing) % max(count, 12) == 0:
                warm_up(outputs.position, outputs.velocity)
                direct.step(outputs.position, outputs.velocity, outputs.goal)
                disturbed.update((tick.index + 1, tick.index + 2))  # it has emptied the caches

        flight.loop.listeners.append(watch)
        summary = flight.run()
    assert summary.outcome == "completed", summary.events

    counted = [index for index in crossing if index not in disturbed]
    result = {name: np.array(values)[counted] for name, values in times.items()}
    return result | {name: np.array(values) for name, values in baseline.items()}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drones", type=int, nargs="*", default=[6, 24, 50, 100, 256])
    results = {count: measure(count) for count in parser.parse_args(arguments).drones}
    print("| Drones | Step p50 | p99 | max | GP queries alone | Direct | Queries / step | Refits |")
    print("|---|---|---|---|---|---|---|---|")
    for count, ms in results.items():
        median, p99, worst = np.percentile(ms["step"], [50, 99, 100])
        queries, direct = np.median(ms["queries"]), np.median(ms["direct"])
        print(
            f"| {count} | {median:.2f} | {p99:.2f} | {worst:.1f} | {queries:.1f} | {direct:.1f} "
            f"| {queries / median:.0f} | {ms['refits'].mean() / 10:.0%} of a core |"
        )
    print(f"\n| Drones | {' | '.join(STAGES)} | The rest |\n|---|{'---|' * (len(STAGES) + 1)}")
    for count, ms in results.items():
        stages = [ms[stage] for stage in STAGES]
        cells = [np.percentile(each, [50, 99]) for each in (*stages, ms["step"] - sum(stages))]
        print(f"| {count} | {' | '.join(f'{p50:.2f} ({p99:.2f})' for p50, p99 in cells)} |")


if __name__ == "__main__":
    main()
