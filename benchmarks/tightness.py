"""How little the force filter changes safe plans, and whether it still stops unsafe ones.

Each folder that is given holds a planner's paths, one CSV file for each drone.
"""

import argparse
import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks import scenarios
from cfswarm.autopilot.records import Tick
from cfswarm.autopilot.swarm_state import SwarmState
from cfswarm.control.safety.barriers import BarrierInput, PairBarrier
from cfswarm.control.safety.tuning import SAFETY
from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.summary import Summary
from cfswarm.flight.user.code import UserCode
from cfswarm.mission.files.load import mission_from_dict
from cfswarm.mission.planning.plan import plan_step
from cfswarm.mission.schema.mission import Mission


def flown(mission: Mission, seed: int, **options) -> tuple[Summary, list[Tick]]:
    ticks: list[Tick] = []
    options = Options(seed=seed, log=False, operated=False, **options)
    return run_flight(mission, options, ticks.append), ticks


def grazing(folder: Path, across: float, above: float, speed: float = 1.0) -> list[Path]:
    """Writes the paths of two who pass head-on, so far apart in m, each at this speed in m/s."""
    time = np.linspace(0, 4.5 / speed, 46)
    share = time / time[-1]
    x = 2.4 * (10 * share**3 - 15 * share**4 + 6 * share**5) - 1.2
    paths = [
        np.column_stack([time, k * x, 0 * x + k * across / 2, 0 * x + 1.3 + k * above / 2])
        for k in (1, -1)
    ]
    return _written(folder, paths)


def roundabout(folder: Path, count: int = 6, spacing: float = 0.24) -> list[Path]:
    """Writes the paths of a ring that turns half round, and meanwhile shrinks to this spacing."""
    time = np.linspace(0, 6, 61)
    share = time / time[-1]
    turned = math.pi * (10 * share**3 - 15 * share**4 + 6 * share**5)
    least = spacing / (2 * math.sin(math.pi / count))
    radius = least + (1 - least) * np.cos(turned) ** 2
    angles = turned + 2 * math.pi * np.arange(count)[:, None] / count
    rings = [(time, radius * np.cos(a), radius * np.sin(a), 1 + 0 * time) for a in angles]
    return _written(folder, map(np.column_stack, rings))


def _written(folder: Path, paths) -> list[Path]:
    files = []
    for number, rows in enumerate(paths):
        files.append(folder / f"path{number}.csv")
        np.savetxt(files[-1], rows, delimiter=",", header="t,x,y,z", comments="")
    return files


def following(files: Sequence[Path], overrides: Sequence[str] = ()) -> Mission:
    """Each drone starts under its path, in a room that leaves the paths a metre all round."""

    def mission(starts, low, high, lift) -> Mission:
        names = [f"cf{i + 1}" for i in range(len(files))]
        paths = {
            n: {"file": str(f), "offset": [0, 0, lift]} for n, f in zip(names, files, strict=True)
        }
        drones = {
            n: {"airframe": "cf21plus", "start": [x, y, 0]}
            for n, (x, y) in zip(names, starts, strict=True)
        }
        data = {"arena": {"min": low, "max": high}, "drones": drones}
        return mission_from_dict(
            data | {"steps": ["takeoff", {"follow": paths}, "land"]}, overrides=overrides
        )

    draft = mission(scenarios.grid_points(len(files)).tolist(), [-9, -9, 0], [9, 9, 9], 0)
    goals = np.ones((len(files), 3))
    leg = plan_step(draft, draft.steps[1], goals, goals[:, 0], goals[:, 0] > 0)[-1]
    points = np.array([leg.reference(t, None).position for t in np.linspace(0, leg.duration, 99)])
    low, high = points.min(axis=(0, 1)) - 1, points.max(axis=(0, 1)) + 1
    lift = max(-low[2].item(), 0.0)
    return mission(points[0, :, :2].tolist(), [*low[:2], 0], [*high[:2], high[2] + lift], lift)


def off_path(mission: Mission, seed: int = 0) -> tuple[float, float, Summary]:
    """The RMS and the largest distance, m, from where each drone's path says that it is."""
    summary, ticks = flown(mission, seed)
    ticks = [tick for tick in ticks if tick.outputs.phase == "follow"]
    goal = np.array([tick.outputs.goal for tick in ticks])
    moving = np.flatnonzero(np.abs(np.diff(goal, axis=0)).max(axis=(1, 2)) > 0)
    off = np.linalg.norm([tick.true_position for tick in ticks] - goal, axis=2)
    off = off[moving[moving > 5][0] : moving[-1]]
    return math.sqrt(np.mean(off**2)), off.max(), summary


def held_grid(spacing: float, overrides: Sequence[str] = ()) -> Mission:
    points = scenarios.grid_points(9, spacing)
    return scenarios.build(
        scenarios.grid_points(9, 0.6), scenarios.lifted(points), hold=5, overrides=overrides
    )


def ram(state: SwarmState) -> np.ndarray:
    offsets = state.position - state.position[:, None]
    distance = np.linalg.norm(offsets, axis=2) + 1e9 * np.eye(len(offsets))
    nearest = np.arange(len(offsets)), distance.argmin(axis=1)
    return 10 * offsets[nearest] / distance[nearest][:, None]


def pile_into_a_corner(state: SwarmState) -> np.ndarray:
    return np.tile([10.0, 10, 3], (len(state.names), 1))


def bang_bang(state: SwarmState) -> np.ndarray:
    """Each axis at full input, with a new random sign every 0.7 s."""
    random = np.random.default_rng(int(state.flight_time / 0.7))
    return random.choice([-10.0, 10], (len(state.names), 3))


HOSTILE = ram, pile_into_a_corner, bang_bang


def crowd(seconds: float = 12) -> Mission:
    """24 drones, for a hostile controller to take over once they are up."""
    return scenarios.build(scenarios.grid_points(24, 0.7), hold=seconds)


class BoundWatch:
    """Sees how the filter's bounds move, in the flights that it is `watching`."""

    def __init__(self) -> None:
        self.seen: list[np.ndarray] = []

    def watching(self):
        rows = PairBarrier.rows

        def seen(barrier: PairBarrier, scene: BarrierInput):
            self.seen.append(scene.drones)
            return rows(barrier, scene)

        return patch.object(PairBarrier, "rows", seen)

    def share_allowed(self, period: float = 0.01, span: float = 1.0) -> float:
        """Of each drone's ticks aloft, those after which its bounds rise no faster and no further,
        for `span` s, than the theorem allows for its own share of the headroom."""
        drones, tuning = np.array(self.seen), SAFETY.barrier
        aloft = drones["steered"] & (drones["position"][..., 2] > 0.2)
        bound = np.array([drones["level_bound"], drones["vertical_bound"]])
        most = np.array([drones["sideways"], np.minimum(drones["up"], drones["down"])])
        left, lag = (1 - tuning.reserve) * most - bound, drones["lag"].max()
        headroom = np.minimum(tuning.headroom * left, left - tuning.least_braking * most).clip(0)
        allowed = np.ones_like(aloft)
        for k in range(1, round(span / period)):
            beyond = bound[:, k:] - bound[:, :-k] > -headroom[:, :-k] * math.expm1(
                -k * period / lag
            )
            allowed[:-k] &= ~(beyond.any(axis=0) & aloft[k:])
        return allowed[aloft].mean()


def _table(header: str, rows) -> None:
    print(f"\n{header}\n" + "|---" * (header.count("|") - 1) + "|")
    for cells in rows:
        print(f"| {' | '.join(cells)} |", flush=True)


def _plan_row(name: str, files: Sequence[Path], seeds: range) -> list[str]:
    rms, peak, summaries = zip(*(off_path(following(files), seed) for seed in seeds), strict=True)
    return [name, f"{100 * max(rms):.1f}", f"{100 * max(peak):.0f}", *_safety(summaries)]


def _safety(summaries: Sequence[Summary]) -> list[str]:
    return [
        f"{sum(each.outcome == 'completed' for each in summaries)} of {len(summaries)}",
        f"{min(each.min_separation for each in summaries):.2f}",
        f"{100 * min(each.assumptions_held for each in summaries):.1f} %",
    ]


def _flight_row(name: str, mission: Mission, controller, seeds: range) -> list[str]:
    watches = [BoundWatch() for _ in seeds]
    summaries = []
    for seed, watch in zip(seeds, watches, strict=True):
        with watch.watching():
            summaries.append(flown(mission, seed, code=UserCode(controller))[0])
    shares = [each.qp_feasible for each in summaries], [each.share_allowed() for each in watches]
    return [name, *_safety(summaries), *(f"{100 * min(each):.1f} %" for each in shares)]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*")
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args(arguments)
    seeds, safety = range(options.runs), "Completed | Least separation | Assumptions held |"
    made = {
        "Two pass side by side": lambda folder: grazing(folder, 0.24, 0),
        "One passes over another": lambda folder: grazing(folder, 0, 0.6),
        "A ring of six turns": roundabout,
    }
    with tempfile.TemporaryDirectory() as scratch:
        plans = {each.name: sorted(each.glob("*.csv")) for each in options.folders}
        plans |= {name: make(Path(tempfile.mkdtemp(dir=scratch))) for name, make in made.items()}
        rows = (_plan_row(name, files, seeds) for name, files in plans.items())
        _table(f"| Plan | Off its path, RMS, cm | At most, cm | {safety}", rows)

    brisk, gusty = ["control.max_speed=3"], ["sim.wind=[2, 0, 0]", "sim.gust=0.5"]
    flights = {
        "A grid of nine, 0.30 m apart": (held_grid(0.3), None),
        "Twelve swap at 3 m/s": (scenarios.ring_swap(12, overrides=brisk), None),
        "Six swap in a gusty wind of 2 m/s": (scenarios.ring_swap(6, overrides=gusty), None),
    } | {f"24 drones, `{each.__name__}`": (crowd(), each) for each in HOSTILE}
    rows = (_flight_row(name, *flight, seeds) for name, flight in flights.items())
    _table(f"| Flight | {safety} Feasible ticks | Bounds within the headroom |", rows)


if __name__ == "__main__":
    main()
