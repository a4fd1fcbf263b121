"""The learner's speed, and its accuracy beside a plain disturbance observer.

python -m benchmarks.learner                  time a tick and a refit, with full GPs
python -m benchmarks.learner --fly PATH.csv   fly both along a trajectory, in wind and in a wake
python -m benchmarks.learner FLIGHT.csv ...   score both on recorded flights, and tune the kernel
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from threadpoolctl import threadpool_limits

from benchmarks import downwash, scenarios
from cfswarm.analysis.identify.fit import Grid, fit_plant
from cfswarm.analysis.identify.kernel import tune_kernel, with_learner
from cfswarm.analysis.identify.read import read_recording
from cfswarm.analysis.identify.recording import Recording
from cfswarm.analysis.identify.score import Scores, score_learner
from cfswarm.control.estimation.kalman import COVARIANCE, update_covariance
from cfswarm.control.estimation.tuning import KalmanTuning
from cfswarm.control.geometry import blend
from cfswarm.control.learning.learner import Learner, RefitRequest, Validation, fit
from cfswarm.control.learning.messages import STATE, TARGET
from cfswarm.control.learning.observer import Disturbance
from cfswarm.control.learning.settings import MAX_SAMPLES, LearnerSettings
from cfswarm.control.learning.tuning import LEARNER_TUNING
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.errors import InputError
from cfswarm.core.state import PoseSample
from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.user.code import UserCode
from cfswarm.mission.files.load import load_airframe, mission_from_dict
from cfswarm.mission.schema.airframe import Airframe
from cfswarm.mission.schema.mission import Mission

LAG = LEARNER_TUNING.fallback_lag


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


class PlainObserver:
    """The Kalman filter's residual, which knows the drag, through the fallback's lag. No GP."""

    def __init__(self, count: int) -> None:
        self._mean, self._begun = np.zeros((count, 3)), np.zeros(count, bool)

    def update(self, state, previous, refits) -> Disturbance:
        self._begun |= state.sample.usable
        target = state.residual * state.airborne[:, None]
        # As with the learner, the thrust gain takes up the vertical part at first.
        target[~self._begun, 2] = state.at_capture["drag"][~self._begun, 2]
        self._mean += blend(state.dt, LAG) * (target - self._mean)
        unscored, bound = np.full(len(target), np.nan), np.full(len(target), 0.7)
        return Disturbance(self._mean, bound, self._begun, Validation(unscored, unscored, None, ()))

    def reset(self, drones) -> None:
        self._mean[drones], self._begun[drones] = 0.0, False


def following(path: Path, overrides: Sequence[str] = ()) -> Mission:
    drones = {"cf1": {"airframe": "cf21plus", "start": [0, 0, 0]}}
    steps = ["takeoff", {"follow": {"cf1": {"file": str(path), "offset": [0, 0, 1]}}}]
    arena = {"min": [-3, -3, 0], "max": [3, 3, 3]}
    data = {"arena": arena, "drones": drones, "steps": steps}
    return mission_from_dict(data, overrides=overrides)


def misses(mission: Mission, phase: str, seed: int = 0, controller=None, axes=(0, 1, 2)) -> list:
    """How far the first drone is from its goal, RMS in m: with the learner, then the observer."""
    found = []
    for learner in (None, PlainObserver(len(mission.drones))):
        ticks, stages = [], UserCode(controller, learner)
        run_flight(mission, Options("sim", seed, False, stages, operated=False), ticks.append)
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
    print("| RMS miss, cm | Learner | Observer |\n|---|---|---|")
    for name, (mission, phase, options) in cases.items():
        flown = [misses(mission, phase, seed, **options) for seed in range(seeds)]
        print("| {} | {:.1f} | {:.1f} |".format(name, *100 * np.mean(flown, axis=0)), flush=True)


def observer_error(flight: Recording, thrust, airframe: Airframe, scores: Scores) -> float:
    """The plain observer's RMS error on the learner's samples, from before each window began."""
    tuning, drag = KalmanTuning(), np.array(airframe.drag)[[0, 0, 1]] / airframe.mass
    modelled = thrust[:, None] * flight.thrust_axis - [0.0, 0.0, GRAVITY]
    means = np.zeros_like(modelled)
    for k, dt in enumerate(np.diff(flight.time, prepend=0.0)):
        if not (k and flight.usable[k - 1]):
            covariance = SimpleNamespace(**dict.fromkeys(COVARIANCE.names, 0.0))
            covariance.pp, covariance.vv, covariance.ff = 1e-4, 1.0, tuning.disturbance_variance
            position, (velocity, rest) = flight.position[k], np.zeros((2, 3))
            means[k] = means[k - 1]
            continue
        acceleration = (modelled[k - 1] + modelled[k]) / 2 + rest - drag * velocity
        position = position + dt * (velocity + dt / 2 * acceleration)
        velocity = velocity + dt * acceleration
        variance = tuning.least_noise**2 + velocity @ velocity * tuning.stamp_jitter**2
        noises = tuning.acceleration_noise, tuning.disturbance_walk, variance
        gains, _ = update_covariance(covariance, dt, *noises)
        moves = np.outer(gains, flight.position[k] - position)
        position, velocity, rest = np.array([position, velocity, rest]) + moves
        means[k] = means[k - 1] + blend(dt, LAG) * (rest - drag * velocity - means[k - 1])
    before = np.searchsorted(flight.time, scores.time - airframe.learner.window + 1e-4) - 1
    return np.sqrt(np.square(scores.residual - means[before]).sum(axis=1).mean())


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

    def table(title: str, airframes: Sequence[Airframe], observed: bool = False) -> None:
        print(f"\n{title}\n| Flight | Residual | Learned | Coverage | Median bound ", end="")
        print("| Split: coverage | Level | Vertical |" + " Observer |" * observed)
        rows = {}
        for (name, flight), airframe in zip(flights.items(), airframes, strict=True):
            scores = score_learner(*flight, airframe)
            rows[name] = list(scores.summary().values())
            rows[name] += [observer_error(*flight, airframe, scores)] if observed else []
        each = list(rows.values())
        rows |= {f"Mean of {len(each)}": np.mean(each, axis=0), "Least": np.min(each, axis=0)}
        for name, row in rows.items():
            print(f"| {name} | " + " | ".join(f"{value:.4f}" for value in row) + " |")

    table("The defaults", [base] * len(flights), observed=True)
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
    given, airframe = parser.parse_args(arguments), load_airframe("cf21plus")
    with threadpool_limits(1):
        if given.fly:
            fly(given.fly.resolve())
        elif given.flights:
            recorded(airframe, given.flights)
        else:
            print("| Drones | Tick p50, ms | p99 | Speed-up on scikit-learn | Refits, of a core |")
            for count in (6, 24, 50, 100):
                speed(airframe, count)


if __name__ == "__main__":
    main()
