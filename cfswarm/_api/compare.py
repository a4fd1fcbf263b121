"""Comparing variants of a mission on the same seeds."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from cfswarm._api.missions import FilePath, mention_compiling
from cfswarm.analysis.campaign.cluster import fly_on_cluster
from cfswarm.analysis.campaign.local import fly_locally
from cfswarm.analysis.campaign.parcel import CodeParcel
from cfswarm.analysis.comparison.flights import fly_variants
from cfswarm.analysis.comparison.table import ComparisonTable
from cfswarm.analysis.comparison.variants import Variant
from cfswarm.core.errors import InputError
from cfswarm.flight.user.files import refuse_while_loading
from cfswarm.flightlog.read import FlightLog
from cfswarm.mission.files.document import shorten
from cfswarm.mission.files.load import apply_overrides, load_mission
from cfswarm.mission.schema.mission import Mission


def compare(
    mission: Mission | FilePath,
    variants: Mapping[str, Mapping[str, Any]],
    *,
    runs: int = 20,
    metrics: Callable[[FlightLog], Mapping[str, Any]] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    logs: FilePath | None = None,
) -> ComparisonTable:
    """Simulate each variant on the same `runs` seeds of `fly`, counting from `seed`.

    A variant may have `controller`, `barriers` and `learner`, as `fly` takes them, and `set`, a
    list of overrides. `metrics` turns a flight's log into numbers, by name. The flights run in
    `workers` local processes, by default one a core, or on the Dask `scheduler`, which is an
    address or a client. `logs` is a folder that keeps their logs.

    The result has `rows`, `to_csv()` and `to_latex()`, and prints as a table.
    """
    refuse_while_loading()
    runs, seed = _whole("runs", runs, 1, 100_000), _whole("seed", seed, 0, 2**62)
    if workers is not None and scheduler is not None:
        raise InputError("compare: `workers` counts local processes; with `scheduler` omit it")
    workers = None if workers is None else _whole("workers", workers, 1, 256)
    if not (isinstance(variants, Mapping) and variants):
        raise _expected("variants", "a dictionary such as {'default': {}, 'mine': {...}}", variants)
    if len({str(name) for name in variants}) < len(variants):
        raise InputError("compare: two variants have the same name")
    if not (metrics is None or callable(metrics)):
        raise _expected("metrics", "a function such as lambda log: {'name': number}", metrics)
    if isinstance(logs, bool):
        raise _expected("logs", "a folder, or None", logs)

    def load(overrides: Sequence[str]) -> Mission:
        if isinstance(mission, Mission):
            return apply_overrides(mission, overrides)
        return load_mission(Path(mission), overrides)

    CodeParcel.of_values(metrics=metrics)  # here, so that no variant is blamed for it
    checked = [Variant.checked(str(name), each, load, metrics) for name, each in variants.items()]
    if scheduler is None:
        mention_compiling()
        fly = partial(fly_locally, workers=workers)
    else:
        fly = partial(fly_on_cluster, scheduler=scheduler, option="compare: `scheduler`")
    folder = None if logs is None else Path(logs).absolute()
    return fly_variants(checked, range(seed, seed + runs), folder, fly)


def _whole(name: str, given: Any, least: int, most: int) -> int:
    if not (isinstance(given, Integral) and least <= int(given) <= most):
        raise _expected(name, f"a whole number from {least} to {most:,}", given)
    return int(given)


def _expected(name: str, wanted: str, given: Any) -> InputError:
    return InputError(f"compare: `{name}` must be {wanted}; got {shorten(repr(given))}")
