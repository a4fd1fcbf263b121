"""What a campaign's runs add up to."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from scipy.special import betaincinv

from cfswarm.analysis.campaign.job import Run

CONFIDENCE = 0.95
_WORST_FIRST = ("violated", "error", "aborted", "refused", "partial", "completed")


@dataclass(frozen=True)
class Rate:
    count: int
    of: int
    rate: float | None  # None: of no runs
    low: float
    high: float

    @classmethod
    def exact(cls, count: int, of: int) -> "Rate":
        """With Clopper and Pearson's two-sided interval, which holds at 0 and 100 % too."""
        tail = (1 - CONFIDENCE) / 2
        low = float(betaincinv(count, of - count + 1, tail)) if count else 0.0
        high = float(betaincinv(count + 1, of - count, 1 - tail)) if count < of else 1.0
        return cls(count, of, count / of if of else None, low, high)

    def __str__(self) -> str:
        if self.rate is None:
            return "no run flew"
        interval = f"{100 * self.low:.1f} to {100 * self.high:.1f} %"
        return f"{self.count} of {self.of}: {100 * self.rate:.1f} % ({interval})"


@dataclass(frozen=True)
class Tally:
    """A run that was refused or raised can only make a rate worse."""

    runs: int
    outcomes: dict[str, int]
    violation: Rate  # of the runs that flew
    arrival: Rate  # of all runs
    feasibility: Rate | None  # of all runs: the QP was feasible on every tick. None: no filter
    feasible_ticks: float | None  # the mean share over the runs that flew
    min_separation: float | None
    goal_error_m: float | None
    barriers: dict[str, float]  # the least value of each

    @classmethod
    def of(cls, runs: Sequence[Run], filtered: bool = True) -> "Tally":
        counts: Counter[str] = Counter(run.outcome for run in runs)
        flown = [run for run in runs if run.flown]
        feasible = [run.qp_feasible for run in flown if run.qp_feasible is not None]
        separations = [run.min_separation for run in flown if run.min_separation is not None]
        errors = [run.goal_error_m for run in flown if run.goal_error_m is not None]
        least: dict[str, float] = {}
        for name, value in (each for run in flown for each in run.barriers.items()):
            if value is not None:
                least[name] = min(value, least.get(name, value))
        return cls(
            runs=len(runs),
            outcomes={name: counts[name] for name in _WORST_FIRST},
            violation=Rate.exact(counts["violated"], len(flown)),
            arrival=Rate.exact(sum(run.arrived for run in runs), len(runs)),
            feasibility=Rate.exact(feasible.count(1.0), len(runs)) if filtered else None,
            feasible_ticks=fmean(feasible) if filtered and feasible else None,
            min_separation=min(separations, default=None),
            goal_error_m=max(errors, default=None),
            barriers=least,
        )


def worst_run(runs: Sequence[Run]) -> Run:
    """By outcome, then by a broken barrier, then by a missed goal, then by the closest pair."""

    def merit(run: Run) -> tuple[float, ...]:
        broken = min([0.0, *filter(None, run.barriers.values())])
        separation = math.inf if run.min_separation is None else run.min_separation
        miss = run.goal_error_m or 0.0
        return _WORST_FIRST.index(run.outcome), broken, run.arrived, separation, -miss, run.index

    return min(runs, key=merit)
