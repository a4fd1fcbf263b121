"""Flies each variant on each seed, with a campaign's workers, and makes a row of each flight."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import cast

from cfswarm.analysis.campaign.job import Job, MeasuredRun, Run
from cfswarm.analysis.campaign.measures import FIGURES
from cfswarm.analysis.campaign.progress import FlightsBar
from cfswarm.analysis.comparison.means import COMPLETED, Row
from cfswarm.analysis.comparison.table import ComparisonTable
from cfswarm.analysis.comparison.variants import Variant
from cfswarm.core.errors import InputError
from cfswarm.flightlog.write import check_log_path

# The summary's figures that the table shows. The rows have all of them.
_SHOWN = ("duration_s", "min_separation", "goal_error_m", "qp_feasible")


def fly_variants(
    variants: Sequence[Variant],
    seeds: range,
    logs: Path | None,
    fly: Callable[[Iterable[Job]], Generator[Run, None, None]],
) -> ComparisonTable:
    jobs: list[Job] = []
    # Seed by seed, so that a mistake in any variant shows among the first flights.
    for seed, (number, variant) in product(seeds, enumerate(variants)):
        log = logs and logs / f"{number}-{variant.file_name}-seed{seed}.mcap"
        jobs.append(variant.job(len(jobs), seed, log))
        if log:
            _check_log(log)
    runs: dict[int, MeasuredRun] = {}
    told, others = set(), 0
    with FlightsBar(len(jobs), "flights") as bar, closing(fly(jobs)) as finishing:
        for run in cast(Iterable[MeasuredRun], finishing):
            runs[run.index], name = run, variants[run.index % len(variants)].name
            if (cause := _cause(run)) and name not in told:
                told.add(name)
                bar.say(f"{name!r}, seed {jobs[run.index].seed}, {run.outcome}: {cause}")
            others += run.outcome != COMPLETED
            bar.advance(f"{others} not completed" * bool(others))

    barriers = list(dict.fromkeys(name for variant in variants for name in variant.barriers))
    metrics = list(dict.fromkeys(name for job in jobs for name in runs[job.index].metrics))
    rows: list[Row] = []
    for (number, variant), (count, seed) in product(enumerate(variants), enumerate(seeds)):
        run = runs[count * len(variants) + number]
        row: Row = {"variant": variant.name, "run": count, "seed": seed, "outcome": run.outcome}
        row |= {name: run.figures.get(name) for name in FIGURES}
        row |= {f"barriers.{name}": run.barriers.get(name) for name in barriers}
        row |= {"cause": _cause(run)} | ({"log": run.log} if logs else {})
        rows.append(row | {name: run.metrics.get(name) for name in metrics})
    return ComparisonTable(rows, [*_SHOWN, *(f"barriers.{name}" for name in barriers), *metrics])


def _cause(run: MeasuredRun) -> str | None:
    cause = run.cause if run.outcome != COMPLETED else None
    if run.outcome == "violated" and not cause and (run.min_separation or 0) < 1:
        cause = "two drones came too close"
    return "; ".join(filter(None, (cause, run.metrics_problem))) or None


def _check_log(path: Path) -> None:
    try:
        check_log_path(path)
    except InputError as error:
        raise InputError(f"compare: `logs`: {str(error).removesuffix(' with --log')}") from None
