"""The learner's speed, and where its default settings come from.

python benchmarks/learner.py                  time a tick and a refit, with full GPs
python benchmarks/learner.py FLIGHT.csv ...   derive the settings from recorded flights
"""

import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.linalg import cho_solve
from scipy.optimize import minimize
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from threadpoolctl import threadpool_limits

from cfswarm.analysis.identify.fit import Grid, fit_plant
from cfswarm.analysis.identify.read import read_recording
from cfswarm.analysis.identify.score import score_learner
from cfswarm.control.learning.learner import Learner, RefitRequest, fit
from cfswarm.control.learning.messages import STATE, TARGET, Hyperparameters
from cfswarm.control.learning.regression import regress
from cfswarm.control.learning.settings import MAX_SAMPLES, LearnerSettings
from cfswarm.core.errors import InputError
from cfswarm.core.state import PoseSample
from cfswarm.mission.files.load import load_airframe
from cfswarm.mission.schema.airframe import Airframe

# The settings behind each field of `Hyperparameters`.
KERNEL_SETTINGS = (
    "signal_variance",
    "length_scale",
    "offset_variance",
    "drag_variance",
    "drift_variance",
    "drift_time",
    "noise_level",
)
# Not derived: a lone drone in still air, with its thrust scale fitted, shows too little of these.
CHOSEN = ("offset_variance", "drift_variance", "drift_time")
WANTED_COVERAGE = 0.998  # a fifth of the misses that the target of 0.99 allows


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


def likeliest_kernel(requests: Sequence[RefitRequest]) -> dict[str, float]:
    """The kernel settings under which these flights' samples are most likely."""

    free, defaults = [s for s in KERNEL_SETTINGS if s not in CHOSEN], LearnerSettings().model_dump()

    def cost(logs):
        values = defaults | dict(zip(free, np.exp(logs), strict=True))
        kernel, total = Hyperparameters(*map(values.get, KERNEL_SETTINGS)), 0.0
        for samples in (request.samples for request in requests):
            factor = (regress(kernel, samples).L_, True)
            total += np.sum(samples[:, TARGET] * cho_solve(factor, samples[:, TARGET])) / 2
            total += 3 * np.log(np.diag(factor[0])).sum()
        return total

    start = np.log([0.01, 1.0, 0.1, 0.01])
    found = minimize(cost, start, bounds=[np.log([1e-3, 10])] * 4, options={"ftol": 1e-5})
    return dict(zip(free, np.exp(found.x).round(4).tolist(), strict=True))


def derive(base: Airframe, paths: Sequence[str]) -> None:
    flights = {}
    for path in map(Path, paths):
        flight = read_recording(path)
        if flight.airborne.any():
            flights[path.stem] = flight, fit_plant(flight, Grid(flight)).thrust
    if len(flights) < 2:
        raise InputError("name at least two flights that lift off")

    def score(name, settings, requests=None):
        airframe = base.model_copy(update={"learner": LearnerSettings(**settings)})
        return score_learner(*flights[name], airframe, requests).summary()

    def fitted_to(names):
        settings = likeliest_kernel([samples[name] for name in names])
        for gain in np.arange(1.0, 6.1, 0.5).tolist():
            settings["error_gain"] = gain
            if np.mean([score(n, settings)["gp_coverage"] for n in names]) >= WANTED_COVERAGE:
                break
        return settings

    def table(title, settings_for):
        print(f"\n{title}\n| Flight | Residual | Learned | Ratio | Coverage | Median bound |")
        rows = {}
        for name in flights:
            residual, learned, *rest = score(name, settings_for(name)).values()
            rows[name] = [residual, learned, learned / residual, *rest]
        rows["mean"] = np.mean(list(rows.values()), axis=0)
        for name, row in rows.items():
            print(f"| {name} | " + " | ".join(f"{value:.3f}" for value in row) + " |")

    samples = {}
    for name in flights:
        score(name, {}, requests := [])
        samples[name] = requests[-1]
    print("From all flights:", fitted_to(list(flights)))
    table("Settings from the other flights only", lambda n: fitted_to(sorted(flights.keys() - {n})))
    table("The defaults", lambda _: {})
    base = base.model_copy(update={"mass": 1.3})  # the paper's newtons, scaled by mass
    table("The paper's settings", lambda _: {"kind": "paper"})


def main(paths: Sequence[str] = ()) -> None:
    airframe = load_airframe("cf21plus")
    with threadpool_limits(1):
        if paths:
            derive(airframe, paths)
            return
        print("| Drones | Tick p50, ms | p99, ms | Speed-up on scikit-learn | Refits, of a core |")
        for count in (6, 24, 50, 100):
            speed(airframe, count)


if __name__ == "__main__":
    main(sys.argv[1:])
