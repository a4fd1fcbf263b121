"""The paper's experiment: one mission flown three ways, and what each flight must show."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cfswarm.autopilot.records import Tick
from cfswarm.flight.run import Options, run_flight
from cfswarm.flight.summary import Summary
from cfswarm.flightlog.write import check_log_path
from cfswarm.mission.files.load import load_mission
from cfswarm.mission.files.shipped import shipped_folder

D_MIN = 1.16  # m
ROUNDING = 1e-6  # m^2/s^2; a deficit below this is none

RUNS = {"none": ("safety.filter=none",), "nonrobust": ("safety.robust=false",), "robust": ()}

# As Yago Nieto, Anahory Simoes and Colombo report them in their Section V.
PUBLISHED = {
    "none": {
        "min_distance_m": 1.1093,
        "implementation_error_n": 3.2396,
        "implementation_bound_n": 4.7892,
    },
    "nonrobust": {"min_distance_m": 1.1762, "certificate_deficit": 6.9773},
    "robust": {
        "min_distance_m": 1.2540,
        "qp_feasible": 1.0,
        "certificate_deficit": 2.68e-12,
        "gp_true_coverage": 1.0,
        "mean_correction_n": 2.3870,
        "max_correction_n": 31.0348,
    },
}


@dataclass(frozen=True)
class PaperRun:
    summary: Summary
    ticks_over_bound: int  # on which some drone's implementation error was above its bound

    @property
    def distance(self) -> float:
        return self.summary.min_distance_m or 0.0

    @property
    def deficit(self) -> float:
        return self.summary.certificate_deficit or 0.0

    def figures(self) -> dict[str, Any]:
        summary, correction = self.summary, self.summary.thrust_correction_n or {}
        names = ["outcome", "min_distance_m", "goal_error_m", "qp_feasible", "certificate_deficit"]
        names += ["gp_true_coverage", "implementation_error_n", "implementation_bound_n", "log"]
        return {name: getattr(summary, name) for name in names} | {
            "mean_correction_n": correction.get("mean"),
            "max_correction_n": correction.get("max"),
            "ticks_over_bound": self.ticks_over_bound,
        }


def fly_all(
    seed: int = 0, logs: Path | None = None, announce: Callable[[str], None] = lambda name: None
) -> dict[str, PaperRun]:
    """With `logs`, each run leaves NAME.mcap in that folder."""
    paths = {name: logs / f"{name}.mcap" for name in RUNS} if logs else {}
    for path in paths.values():
        check_log_path(path)
    flown = {}
    for name in RUNS:
        announce(name)
        flown[name] = _fly(name, Options(seed=seed, log=paths.get(name, False), operated=False))
    return flown


def _fly(name: str, options: Options) -> PaperRun:
    over = 0

    def count(tick: Tick) -> None:
        nonlocal over
        over += bool((tick.outputs.implementation_error > tick.outputs.implementation_bound).any())

    mission = load_mission(shipped_folder("missions") / "paper.yaml", RUNS[name])
    summary = run_flight(mission, options, count)
    return PaperRun(summary, over)


def claims(flown: dict[str, PaperRun]) -> dict[str, bool]:
    """Each of the paper's findings, and whether these flights bear it out."""
    none, nonrobust, robust = flown["none"], flown["nonrobust"], flown["robust"]
    return {
        f"With no filter the distance falls below {D_MIN} m": none.summary.outcome == "violated",
        "With no filter the implementation error stays under its bound": (
            none.summary.implementation_error_n is not None and none.ticks_over_bound == 0
        ),
        "With no margin the distance holds": nonrobust.summary.outcome == "completed",
        "With no margin the tightened certificate is broken": nonrobust.deficit > ROUNDING,
        "The robust filter holds it with more room": (
            robust.summary.outcome == "completed" and robust.distance > nonrobust.distance
        ),
        "The robust QP is always feasible, and keeps the certificate": (
            robust.summary.qp_feasible == 1 and robust.deficit < ROUNDING
        ),
        "The true GP error stays inside its bound": robust.summary.gp_true_coverage == 1,
    }
