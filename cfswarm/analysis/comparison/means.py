"""What a comparison's rows add up to."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import fmean, stdev
from typing import Any, NamedTuple

from scipy.special import stdtrit

from cfswarm.analysis.campaign.rates import CONFIDENCE, Rate

Row = dict[str, Any]
COMPLETED = "completed"
# A flight that was cut short would seem quick and thrifty. To drop a violation would hide it.
_COUNTED = (COMPLETED, "partial", "violated")


class Mean(NamedTuple):
    flights: int
    value: float | None = None
    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, values: Sequence[float]) -> "Mean":
        """With Student's two-sided interval."""
        if (count := len(values)) < 2:
            return cls(count, *values)
        quantile = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))
        mean, half = fmean(values), quantile * stdev(values) / math.sqrt(count)
        return cls(count, mean, mean - half, mean + half)


class TableLine(NamedTuple):
    figure: str
    variant: str
    mean: Mean
    difference: Mean  # from the first variant, over the seeds on which both have the figure


def table_lines(rows: Sequence[Row], figures: Sequence[str]) -> Iterator[TableLine]:
    """The share that completed, and then each of the figures that any flight has."""
    variants = _by_variant(rows)
    for name, own in variants.items():
        share = Rate.exact(sum(row["outcome"] == COMPLETED for row in own), len(own))
        yield TableLine(COMPLETED, name, Mean(share.of, share.rate, share.low, share.high), Mean(0))
    for figure in figures:
        values = [
            {r["run"]: r[figure] for r in own if r["outcome"] in _COUNTED and r[figure] is not None}
            for own in variants.values()
        ]
        if any(row[figure] is not None for row in rows):
            for name, by_run in zip(variants, values, strict=True):
                first = {} if by_run is values[0] else values[0]
                paired = [value - first[run] for run, value in by_run.items() if run in first]
                yield TableLine(figure, name, Mean.of([*by_run.values()]), Mean.of(paired))


def notes_on(rows: Sequence[Row]) -> dict[str, str]:
    """For each variant with a flight that did not complete, or whose metrics failed."""
    notes = {}
    for name, own in _by_variant(rows).items():
        troubled = [row for row in own if row["outcome"] != COMPLETED or row["cause"]]
        sentences = []
        for outcome, count in Counter(row["outcome"] for row in troubled).items():
            first = next(row for row in troubled if row["outcome"] == outcome)
            ending = {COMPLETED: "completed with a problem", "error": "ended in an error"}
            text = f"{count} of {len(own)} {ending.get(outcome, outcome)}"
            text += f", {'counted in' if outcome in _COUNTED else 'left out of'} the means"
            text += f" (seed {first['seed']}{': ' + first['cause'] if first['cause'] else ''})."
            sentences.append(text)
        if sentences:
            notes[name] = " ".join(sentences)
    return notes


def _by_variant(rows: Sequence[Row]) -> dict[str, list[Row]]:
    variants: dict[str, list[Row]] = {}
    for row in rows:
        variants.setdefault(row["variant"], []).append(row)
    return variants
