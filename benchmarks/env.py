"""The speed of `cfswarm.Env`, and a seeded search for a reset that does not hover steadily."""

import argparse
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.scenarios import build, ring_points, ring_swap
from cfswarm import Env
from cfswarm.flight.loop import steady_timing
from cfswarm.flight.run import Flight, Options
from cfswarm.mission.files.load import load_mission
from cfswarm.mission.files.shipped import shipped_folder
from cfswarm.mission.schema.mission import Mission

HELD = 1.0  # s after each reset
MARKERS = "drones.*.tracking=markers"
PATTERN = "[[0.03, 0, 0.01], [0, -0.03, 0.01], [-0.015, 0, 0.02], [0, 0.04, 0.01]]"
LABS = {
    **{name: [f"drones.*.airframe={name}"] for name in ("cf21", "cf21upgrade", "cf21brushless")},
    "marker patterns": [MARKERS, f"drones.*.markers={PATTERN}"],
    "single markers": [MARKERS, "drones.*.markers=[[0.01, 0, 0.02]]", "sim.heading_deg=random"],
    "markers, y up, mm, 40 ms": [
        *(MARKERS, f"drones.*.markers={PATTERN}"),
        "mocap={type: vicon, up: y, scale: 0.001, latency: 0.04}",
    ],
    "Lighthouse": ["drones.*.tracking=onboard"],
    "Loco": ["drones.*.tracking=onboard", "sim.positioning=loco"],
    "landing on link loss": ["radio.on_link_loss=land"],
    "jets": ["sim.downwash_model=jet"],
    "wind of 2 m/s": ["sim.wind=2", "sim.gust=0.4"],
    "noisy cameras at 60 Hz": ["sim.mocap_noise=0.002", "sim.mocap_rate=60"],
    "ideal": ["sim.ideal=true"],
    "no learner": ["drones.*.airframe.learner.kind=none"],
    "observer": ["drones.*.airframe.learner.kind=observer"],
}


class Held(NamedTuple):
    """The worst of some resets."""

    miss: float  # m from a drone's place
    drop: float  # m below it
    correction: float  # N by the filter, on the first step
    cost: float  # of a reset, in steps; the mean
    events: Counter[str]  # and outcomes


def lab(name: str) -> Mission:
    return build(ring_points(3), room=1.2, overrides=LABS[name])


def held(env: Env, seeds: Sequence[int], seconds: float = HELD, rate: float = 100.0) -> Held:
    """A plain PD law holds each drone where it was first seen."""
    miss = drop = correction = resetting = 0.0
    events: Counter[str] = Counter()
    steps, first = round(seconds * rate), time.process_time()
    for seed in seeds:
        began = time.process_time()
        state, info = env.reset(seed=seed)
        resetting += time.process_time() - began
        seen, true = state.position, info["true_position"]
        for step in range(steps):
            state, *_, info = env.step(6 * (seen - state.position) - 4 * state.velocity)
            away = info["true_position"] - true
            miss, drop = max(miss, np.linalg.norm(away, axis=1).max()), max(drop, -away[:, 2].min())
            correction = max(correction, info["correction"].max() * (step == 0))
            events.update(each["kind"] for each in info["events"] if each["level"] != "info")
        events.update(filter(None, [info["outcome"]]))
    cost = steps * resetting / (time.process_time() - first - resetting)
    return Held(miss, drop, correction, cost, events)


def chain(position: np.ndarray) -> np.ndarray:
    return 1.6 - np.linalg.norm(position[:-1] - position[1:], axis=1)


def environments() -> Iterator[tuple[str, Callable[[], Env]]]:
    for path in sorted(shipped_folder("missions").glob("*.yaml")):
        if path.stem != "lab":
            yield path.name, lambda path=path: Env(load_mission(path))
    for name in LABS:
        yield name, lambda name=name: Env(lab(name))
    yield "a chain of 6", lambda: Env(ring_swap(6), barriers=[chain])
    yield "24 drones", lambda: Env(ring_swap(24))


def search(resets: int, only: str) -> None:
    columns = "Miss, cm | Drop, cm | First correction, mN | A reset, in steps | Warnings"
    print(f"| {resets} resets of | {columns} |\n|---|---|---|---|---|---|")
    for name, make in environments():
        if only in name:
            miss, drop, correction, cost, events = held(make(), range(resets))
            figures = f"{100 * miss:.1f} | {100 * drop:.1f} | {1e3 * correction:.0f} | {cost:.1f}"
            print(f"| {name} | {figures} | {dict(events) or ''} |", flush=True)


def speed(count: int, rounds: int = 5, steps: int = 300) -> None:
    """In CPU time. Both swap across a ring, and are timed in turns."""
    mission = build([[1.3, 0]], [[-1.3, 0, 1]]) if count == 1 else ring_swap(count)
    began = time.process_time()
    env = Env(mission)
    made, rows = time.process_time() - began, []
    starts = np.array([drone.start for drone in mission.drones.values()]) + np.array([0, 0, 1])
    for seed in range(rounds):
        with Flight(mission, Options(seed=seed, log=False, operated=False)) as flight:
            flight.get_ready()
            with steady_timing():
                while flight.loop.tick().outputs.phase != "goto":
                    pass
                began = time.process_time()
                for _ in range(steps):
                    flight.loop.tick()
                tick = (time.process_time() - began) / steps
        began = time.process_time()
        for other in range(10):
            env.reset(seed=10 * seed + other)
        reset = (time.process_time() - began) / 10
        state, _ = env.reset(seed=seed, options={"positions": starts})
        began = time.process_time()
        for _ in range(steps):
            state, *_ = env.step(state.default)
        step = (time.process_time() - began) / steps
        rows.append((1 / step, step / tick, reset / step, made / step))
    figures = "{:.0f} | {:.2f} | {:.1f} | {:.0f}".format(*np.median(rows, axis=0))
    print(f"| {count} | {figures} |", flush=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--resets", type=int, default=0, help="search so many in each lab instead")
    parser.add_argument("--only", default="", help="in the labs whose names have this")
    given = parser.parse_args(arguments)
    if given.resets:
        search(given.resets, given.only)
        return
    Env(ring_swap(2))  # loads the kernels
    print(
        "| Drones | Steps a second | A step, in ticks | A reset, in steps | Making it, in steps |"
    )
    print("|---|---|---|---|---|")
    for count in (1, 6, 24):
        speed(count)


if __name__ == "__main__":
    main()
