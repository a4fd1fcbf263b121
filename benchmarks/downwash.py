"""The learner under other drones' downwash, with and without their positions."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import scenarios
from cfswarm.autopilot.swarm_state import SwarmState
from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.summary import Summary
from cfswarm.flight.user.code import UserCode
from cfswarm.mission.schema.mission import Mission

JET = "sim.downwash_model=jet"
AIRS = {
    "The prior's": [],
    "Jet": [JET],
    "Jet, 1.3 times as strong, in 0.5 m/s of wind": [JET, "sim.downwash=1.3", "sim.wind=0.5"],
    "None": ["sim.downwash=0"],
}


def passes(count: int = 6, gap: float = 0.45, **options: Any) -> Mission:
    """Two drones fly to and fro, one over the other, as in Neural-Swarm's experiments."""
    heights = [0.7, 0.7 + gap]
    ends = np.array([[-0.7, 0], [0.7, 0]])
    goals = [scenarios.lifted(ends * (-1) ** (k + 1), heights) for k in range(count)]
    safety = {"separation": [0.24, 0.25]}
    return scenarios.build(ends, *goals, height=heights, safety=safety, **options)


def straight(state: SwarmState) -> np.ndarray:
    """Unlike the navigation function, this does not step aside."""
    wanted = np.clip(2.0 * (state.goal - state.position), -0.5, 0.5) + state.goal_velocity
    return 5.0 * (wanted - state.velocity)


class Score(NamedTuple):
    summary: Summary
    coverage: float  # of the samples that were taken under another drone
    error: float  # m/s^2, their RMS
    bound: float  # m/s^2, their mean


def score(mission: Mission, seed: int = 0, **options: Any) -> Score:
    scored = []

    def watch(tick: Any) -> None:
        offset = tick.true_position[None] - tick.true_position[:, None]
        under = ((offset[..., 2] > 0.2) & (np.hypot(offset[..., 0], offset[..., 1]) < 0.4)).any(1)
        out = tick.outputs
        scored.extend(zip(out.learner_error[under], out.learner_error_bound[under], strict=True))

    summary = run_flight(mission, Options(seed=seed, log=False, operated=False, **options), watch)
    error, bound = np.array([each for each in scored if np.isfinite(each[0])]).T
    return Score(summary, np.mean(error <= bound), np.sqrt(np.mean(error**2)), np.mean(bound))


def unaware(mission: Mission) -> Mission:
    drones = {}
    for name, drone in mission.drones.items():
        learner = drone.airframe.learner.model_copy(update={"downwash": False})
        airframe = drone.airframe.model_copy(update={"learner": learner})
        drones[name] = drone.model_copy(update={"airframe": airframe})
    return mission.model_copy(update={"drones": drones})


FLIGHTS: dict[str, tuple[Callable[..., Mission], dict[str, Any]]] = {
    "Six passes, 0.45 m apart": (passes, {"code": UserCode(straight)}),
    "Vertical swap of two": (partial(scenarios.vertical_swap, 0.75, 2), {}),
    "Vertical swap of four": (partial(scenarios.vertical_swap, 0.75, 4), {}),
}


def main(seeds: int = 4) -> None:
    print("Each cell is without, then with the neighbours' positions.\n")
    print("| Flight | Downwash | Coverage, % | Error, m/s² | Bound, m/s² | Goal error, cm |")
    print("|---" * 6 + "|")
    for name, (make, options) in FLIGHTS.items():
        for air, overrides in AIRS.items():
            mission, cells = make(overrides=overrides), []
            for variant in (unaware(mission), mission):
                scores = [score(variant, seed, **options) for seed in range(seeds)]
                coverage, error, bound = np.mean([each[1:] for each in scores], axis=0)
                arrived = all(each.summary.outcome == "completed" for each in scores)
                miss = max(each.summary.goal_error_m for each in scores) if arrived else np.inf
                cells.append([f"{100 * coverage:.1f}", f"{error:.2f}", f"{bound:.2f}"])
                cells[-1].append(f"{100 * miss:.0f}")
            pairs = [" → ".join(pair) for pair in zip(*cells, strict=True)]
            print(f"| {name} | {air} | {' | '.join(pairs)} |", flush=True)


if __name__ == "__main__":
    main()
