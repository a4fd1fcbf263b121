"""What a comparison keeps of a flight: the summary's figures, and the user's metrics."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from cfswarm.core.errors import StageError, blaming
from cfswarm.flight.summary import Summary
from cfswarm.mission.files.document import shorten

Figures = dict[str, int | float | None]

_NUMBERS = [each.name for each in fields(Summary) if each.type in (int, float, float | None)]
# `tick_ms` is left out, as it measures the machine and would never repeat.
FIGURES = (*_NUMBERS, "thrust_correction_n.mean", "thrust_correction_n.max")
_TAKEN = ("variant", "run", "seed", "outcome", "completed", "cause", "log", *FIGURES)


def figures_of(summary: Summary) -> Figures:
    figures = {name: getattr(summary, name) for name in _NUMBERS}
    correction = summary.thrust_correction_n or {}
    return figures | {f"thrust_correction_n.{name}": x for name, x in correction.items()}


def metrics_of(metrics: Callable[[Any], Any], log: Any) -> tuple[Figures, str | None]:
    """Those that are numbers, and what is wrong with the first that is not."""
    try:
        with blaming("`metrics`"):
            given = metrics(log)
            if not isinstance(given, Mapping):
                raise StageError(f"returned {shorten(repr(given))}, not a dictionary of numbers")
    except StageError as error:
        return {}, str(error)
    values: Figures = {}
    problems = []
    for name, value in ((str(name), value) for name, value in given.items()):
        if name in _TAKEN or name.startswith("barriers."):
            problems.append(f"the metric {name!r} has the name of a column; give it another")
        elif value is None:
            values[name] = None
        elif (number := _as_number(value)) is None:
            shape = getattr(value, "shape", ())
            what = f"an array of shape {tuple(shape)}" if shape else shorten(repr(value))
            problems.append(f"the metric {name!r} is {what}, not one number")
        else:
            values[name] = number if math.isfinite(number) else None
    return values, next(iter(problems), None)


def _as_number(value: Any) -> float | None:
    try:
        array = np.asarray(value)
    except Exception:  # a ragged list, or any object of the user's
        return None
    return array.item() + 0 if array.size == 1 and array.dtype.kind in "biuf" else None
