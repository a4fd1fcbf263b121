"""Whether a user's barriers hold, under controllers that try to break them.

Each trial draws a barrier, a swarm, a hostile controller, an airframe and a lab.
"""

import argparse
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from benchmarks import scenarios
from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.summary import Summary
from cfswarm.flight.user.code import UserCode


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


def _pairs(p: np.ndarray) -> np.ndarray:
    first, second = np.triu_indices(len(p), 1)
    return p[first] - p[second]


# Each gives distances, m, for a size of about 1.
SHAPES = {
    "A slanted wall": lambda p, size: size - p @ [0.6, 0.64, 0.48] + 0.48,
    "Inside a cylinder": lambda p, size: size - _norm(p[:, :2]),
    "Inside a box": lambda p, size: size - np.abs(p[:, :2]).max(axis=1),
    "Outside a ball": lambda p, size: _norm(p - [1.2, 0, 1]) - 0.4 * size,
    "A chain of tethers": lambda p, size: size - _norm(p[:-1] - p[1:]),
    "A tether for each pair": lambda p, size: 0.4 + size - _norm(_pairs(p)),
    "A wider separation": lambda p, size: _norm(_pairs(p)[:, :2]) - 0.35 * size,
}
# A user may write any of them on another scale.
FORMS = (
    lambda d: d,
    lambda d: 1000 * d,
    lambda d: 1 - np.exp(-d),
    lambda d: d * (1 + np.abs(d)),
    lambda d: np.tanh(2 * d),
)
NOISY = ["sim.mocap_noise=0.002"]
LABS = (
    [],
    ["sim.wind=1.5", "sim.gust=0.5"],
    NOISY,
    ["control.rate=50"],
    ["sim.mass_scale=1.1"],
)


def _hostile(kind: int, distances, random: np.random.Generator):
    """Straight at the barrier, round and round, or at random."""
    start = int(random.integers(1 << 30))

    def downhill(state):
        moved = state.position + 1e-3 * np.eye(state.position.size).reshape(-1, len(state.names), 3)
        slope = np.array([np.exp(-distances(each)).sum() for each in moved])
        slope = (slope - np.exp(-distances(state.position)).sum()).reshape(-1, 3)
        back = 1 - 2 * (state.time % 4 > 2.8)  # for a run-up
        return back * 10 * slope / (_norm(slope)[:, None] + 1e-9)

    def circling(state):
        level = state.position * [1, 1, 0]
        along = np.cross([0, 0, 1], level) + 0.3 * level
        height = 4 * (state.goal - state.position) - 4 * state.velocity
        return 8 * along / (_norm(along)[:, None] + 1e-9) + height * [0, 0, 1]

    def bang_bang(state):
        signs = np.random.default_rng([start, int(state.time / 1.2)])
        return signs.choice([-10.0, 10], (len(state.names), 3)) * [1, 1, 0.2]

    return (downhill, circling, bang_bang)[kind]


class Trial(NamedTuple):
    shape: str
    least: float  # m, truly, from the start to the touch-down
    summary: Summary


def trial(seed: int, seconds: float = 8, weak: bool = False) -> Trial:
    """A `weak` trial has the airframe with the least thrust, and the noisy cameras."""
    random, (name, shape) = np.random.default_rng(seed), [*SHAPES.items()][seed % len(SHAPES)]
    size, form = random.uniform(0.9, 1.6), FORMS[random.integers(len(FORMS))]

    def distances(position: np.ndarray) -> np.ndarray:
        return shape(position, size)

    count, lab = random.integers(2, 5), LABS[random.integers(len(LABS))]
    airframe = str(random.choice(["cf21plus", "cf21", "cf21brushless"]))
    mission = scenarios.build(
        [[-0.33, -0.33], [0.33, -0.33], [0.33, 0.33], [-0.33, 0.33]][:count],
        room=2.5,
        ceiling=3,
        hold=seconds,
        overrides=NOISY if weak else lab,
        airframe="cf21" if weak else airframe,
    )
    controller = _hostile(seed // len(SHAPES) % 3, distances, random)
    code, seen = UserCode(controller, [lambda position: form(distances(position))]), []
    options = Options(seed=seed, log=False, operated=False, code=code)
    summary = run_flight(mission, options, lambda tick: seen.append(tick.true_position))
    return Trial(name, min(distances(position).min() for position in seen), summary)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=210)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--weak", action="store_true")
    options, by_shape = parser.parse_args(), defaultdict(list)
    for seed in range(options.first, options.first + options.runs):
        by_shape[(flown := trial(seed, weak=options.weak)).shape].append(flown)
        if flown.least < 0 or flown.summary.outcome != "completed":
            faults = [each["kind"] for each in flown.summary.events if each["level"] == "fault"]
            ending = f"{flown.summary.outcome} {faults} at {flown.summary.touch_down_m_s:.1f} m/s"
            print(f"{seed}: {flown.shape}, {flown.least:.3f} m, {ending}")
    print(
        "| Barrier | Held | Least, cm | Median least, cm | Least separation |\n" + "|---" * 5 + "|"
    )
    for shape, trials in by_shape.items():
        least = 100 * np.array([each.least for each in trials])
        separation = min(each.summary.min_separation for each in trials)
        held = f"{(least >= 0).sum()} of {len(least)}"
        print(
            f"| {shape} | {held} | {least.min():.1f} | {np.median(least):.1f} | {separation:.2f} |"
        )


if __name__ == "__main__":
    main()
