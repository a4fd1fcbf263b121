"""The learner's speed, and its accuracy beside a plain observer, no learning and some regressors.

python -m benchmarks.learner                  time a tick and a refit, with full GPs
python -m benchmarks.learner --fly PATH.csv   fly each along a trajectory, in wind and in a wake
python -m benchmarks.learner FLIGHT.csv ...   score each on recorded flights, and tune the kernel
python -m benchmarks.learner --hostile 48     fly crossings with so many hostile regressors
"""

import argparse
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from threadpoolctl import threadpool_limits

from benchmarks import downwash, scenarios
from cfswarm.analysis.identify.fit import Grid, fit_plant
from cfswarm.analysis.identify.kernel import tune_kernel, with_learner
from cfswarm.analysis.identify.read import read_recording
from cfswarm.analysis.identify.score import score_learner
from cfswarm.control.learning.learner import Learner, RefitRequest, fit
from cfswarm.control.learning.messages import STATE, TARGET
from cfswarm.control.learning.settings import MAX_SAMPLES, LearnerSettings
from cfswarm.core.errors import InputError
from cfswarm.core.state import PoseSample
from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.summary import Summary
from cfswarm.flight.user import code
from cfswarm.mission.files.load import load_airframe, mission_from_dict
from cfswarm.mission.schema.airframe import Airframe
from cfswarm.mission.schema.mission import Mission

LEARNERS = {
    "The GP": None,
    "observer": "observer",
    "none": "none",
    "Ridge": Ridge(),
    "Neighbours": KNeighborsRegressor(),
    "Forest": RandomForestRegressor(10, random_state=0),
}


def circling(now, count, random):
    """The poses and velocities of drones on circles, with drag, noise and jitter."""
    angle = now * (0.7 + 0.003 * np.arange(count)) + np.arange(count)
    rate = 0.7 + 0.003 * np.arange(count)[:, None]
    out = 1.5 * np.column_stack([np.cos(angle), np.sin(angle), np.zeros(count)])
    velocity = rate * np.cross([0, 0, 1], out)
    position = out + np.array([0, 0, 1]) + random.normal(0, 3e-4, (count, 3))
    stamps = np.full(count, now + random.normal(0, 1e-3))
    modelled = 0.4 * velocity - rate**2 * out
    return PoseSample(
        stamps, position, modelled, np.ones(count, bool), np.full(count, 3e-4)
    ), velocity


def fill(learner: Learner, until: float = 0.0) -> list[RefitRequest]:
    """Give every GP 300 samples, from made-up flight that ends before `until` on its clock.

    Returns each drone's last request, with none left outstanding.
    """
    count, random = len(learner.sample_counts), np.random.default_rng(0)
    waiting, last = [], {}
    for now in np.arange(until - 38, until - 0.1, 0.04):
        waiting += learner.observe(now, circling(now, count, random)[0]).requests
        if now > until - 5:  # answering sooner would only cost fits
            learner.adopt([fit(request) for request in waiting])
            last |= {request.drone: request for request in waiting}
            waiting = []
    assert learner.sample_counts == [MAX_SAMPLES] * count
    return list(last.values())


def speed(airframe: Airframe, count: int) -> None:
    learner = Learner([airframe.learner] * count, [airframe.mass] * count)
    random = np.random.default_rng(1)
    models = [
        GaussianProcessRegressor(RBF() + WhiteKernel(), optimizer=None).fit(
            request.samples[:, STATE], request.samples[:, TARGET]
        )
        for request in fill(learner)
    ]
    ticks, fits, queries, refits = [], [], [], []
    for tick in range(400):
        sample, velocity = circling(tick / 100, count, random)
        start = time.perf_counter()
        learner.adopt(refits)
        requests = learner.observe(tick / 100, sample).requests
        learner.predict(sample.position, velocity)
        ticks.append(time.perf_counter() - start)
        start = time.perf_counter()
        refits = [fit(request) for request in requests]
        fits.append(time.perf_counter() - start)
    for _ in range(10):
        start = time.perf_counter()
        for model in models:
            model.predict(np.zeros((1, 6)), return_std=True)
        queries.append(time.perf_counter() - start)
    median, worst = np.percentile(ticks, [50, 99])
    print(
        f"| {count} | {1e3 * median:.3f} | {1e3 * worst:.3f} "
        f"| {np.median(queries) / median:.0f} | {sum(fits) / 4:.1%} |"
    )


def following(path: Path, overrides: Sequence[str] = ()) -> Mission:
    drones = {"cf1": {"airframe": "cf21plus", "start": [0, 0, 0]}}
    steps = ["takeoff", {"follow": {"cf1": {"file": str(path), "offset": [0, 0, 1]}}}]
    arena = {"min": [-3, -3, 0], "max": [3, 3, 3]}
    data = {"arena": arena, "drones": drones, "steps": steps}
    return mission_from_dict(data, overrides=overrides)


def flown(mission: Mission, learner, seed: int = 0, controller=None) -> tuple[Summary, list]:
    """With its ticks. The `learner` is as for `cfswarm.fly`."""
    ticks, (mission, regressor) = [], code.with_learner(mission, learner)
    options = Options("sim", seed, False, code.UserCode(controller, (), regressor), operated=False)
    return run_flight(mission, options, ticks.append), ticks


def misses(
    mission: Mission,
    phase: str,
    seed: int = 0,
    controller=None,
    axes=(0, 1, 2),
    learners=(None, "observer"),
) -> list:
    """How far the first drone is from its goal with each learner, RMS in m."""
    found = []
    for learner in learners:
        ticks = flown(mission, learner, seed, controller)[1]
        off = [(t.true_position - t.outputs.goal)[0] for t in ticks if t.outputs.phase == phase]
        found.append(np.sqrt(np.square(off)[:, axes].sum(axis=1).mean()))
    return found


def fly(path: Path, seeds: int = 4) -> None:
    labs = {
        "The path": [],
        "The path, 15 % heavier": ["sim.mass_scale=1.15"],
        "The path, half the drag": ["sim.drag_scale=0.5"],
        "The path, twice the drag": ["sim.drag_scale=2"],
        "The path, no drift of the onboard level": ["sim.tilt_drift=0"],
        "The path, identified attitude loop": ["sim.attitude=identified"],
    }
    cases = {name: (following(path, lab), "follow", {}) for name, lab in labs.items()}
    for name, air in {"": [], " in gusts": ["sim.wind=1.5", "sim.gust=0.6"]}.items():
        cases[f"Hover{name}"] = scenarios.build([[0, 0]], hold=8, overrides=air), "hold", {}
    below = {"controller": downwash.straight, "axes": [2]}
    for name, air in {"the prior's wake": [], "a jet": [downwash.JET]}.items():
        cases[f"Height under {name}"] = downwash.passes(4, overrides=air), "goto", below
    print(f"| RMS miss, cm | {' | '.join(LEARNERS)} |")
    for name, (mission, phase, options) in cases.items():
        learners = LEARNERS.values()
        each = [misses(mission, phase, seed, learners=learners, **options) for seed in range(seeds)]
        cells = (f"{100 * miss:.1f}" for miss in np.mean(each, axis=0))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


class Hostile:
    """A regressor whose predictions are finite, and as harmful as a few numbers can make them."""

    def __init__(self, seed: int) -> None:
        random = np.random.default_rng(seed)
        self._random, self._calls, self._mean = random, 0, np.zeros(3)
        self._style, self._size = seed % 6, 10 ** random.uniform(0, 2.3)  # m/s^2
        self._honest_for, self._half_period = random.integers(0, 20), random.integers(1, 6)  # calls
        self._way = random.normal(size=3) * random.permutation([1, 1, 0.1])

    def fit(self, states, disturbances):
        self._mean = disturbances.mean(axis=0)

    def predict(self, states):
        self._calls += 1
        way = self._way / np.linalg.norm(self._way)
        wrong = [
            way,
            way * (-1) ** (self._calls // self._half_period),
            self._random.normal(size=states[:, :3].shape),
            np.tanh(states[:, :3] * [3, 3, 0]),  # cancelling this draws all to the middle
            -np.tanh(5 * states[:, 3:]),  # and this undamps them
            np.array([0, 0, np.sign(way[2])]),
        ][self._style]
        lie = self._size * wrong * (self._calls > self._honest_for)
        return np.zeros((len(states), 3)) + self._mean + lie


def crossing(seed: int) -> Summary:
    """Four drones swap across a ring, or two pass above each other, with a hostile regressor."""
    air = [f"control.max_speed={1 + seed // 12 % 2}", f"sim.wind={0.3 + seed // 24 % 2}"]
    swap = (
        partial(scenarios.vertical_swap, 0.75) if seed // 6 % 2 else partial(scenarios.ring_swap, 4)
    )
    return flown(swap(overrides=air), Hostile(seed), seed)[0]


def hostile(count: int) -> None:
    print("| Seed | Outcome | Separation | Coverage | Touch-down, m/s | Crashed | Events |")
    for seed in range(count):
        got = crossing(seed)
        kinds = sorted({event["kind"] for event in got.events if event["level"] != "info"})
        figures = f"{got.min_separation:.2f} | {got.gp_coverage:.3f} | {got.touch_down_m_s:.2f}"
        print(f"| {seed} | {got.outcome} | {figures} | {got.crashed} | {kinds} |", flush=True)


def recorded(base: Airframe, paths: Sequence[Path]) -> None:
    flights = {}
    for path in paths:
        try:
            flight = read_recording(path)
            if (grid := Grid(flight)).usable.sum() < 100:
                raise InputError(f"{path}: it has under a second of flight")
            flights[path.stem] = flight, fit_plant(flight, grid).thrust
        except InputError as error:
            print(f"Left out {error}")
    if not flights:
        return

    def table(title: str, airframes: Sequence[Airframe], learner=None) -> None:
        print(f"\n{title}\n| Flight | Residual | Learned | Coverage | Median bound ", end="")
        print("| Split: coverage | Level | Vertical |")
        rows = {}
        for (name, flight), airframe in zip(flights.items(), airframes, strict=True):
            rows[name] = list(score_learner(*flight, airframe, learner).summary().values())
        each = list(rows.values())
        rows |= {f"Mean of {len(each)}": np.mean(each, axis=0), "Least": np.min(each, axis=0)}
        for name, row in rows.items():
            print(f"| {name} | " + " | ".join(f"{value:.4f}" for value in row) + " |")

    for name, learner in LEARNERS.items():
        table(name, [base] * len(flights), learner)
    kernels = [tune_kernel(*flight, base).settings for flight in flights.values()]
    tuned = [with_learner(base, **kernel) for kernel in kernels[-1:] + kernels[:-1]]
    table("The kernel that `identify` makes of the flight before", tuned)
    # The paper's newtons, scaled by its mass.
    paper = base.model_copy(update={"mass": 1.3, "learner": LearnerSettings(kind="paper")})
    table("The paper's settings", [paper] * len(flights))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("flights", type=Path, nargs="*")
    parser.add_argument("--fly", type=Path)
    parser.add_argument("--hostile", type=int)
    given, airframe = parser.parse_args(arguments), load_airframe("cf21plus")
    with threadpool_limits(1):
        if given.fly:
            fly(given.fly.resolve())
        elif given.hostile:
            hostile(given.hostile)
        elif given.flights:
            recorded(airframe, given.flights)
        else:
            print("| Drones | Tick p50, ms | p99 | Speed-up on scikit-learn | Refits, of a core |")
            for count in (6, 24, 50, 100):
                speed(airframe, count)


if __name__ == "__main__":
    main()
