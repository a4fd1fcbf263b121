"""A comparison's result, and its table as text, HTML, CSV and LaTeX."""

import csv
import io
import math
import textwrap
from collections.abc import Sequence
from itertools import groupby
from os import PathLike
from pathlib import Path

from rich.cells import cell_len, set_cell_size

from cfswarm.analysis.campaign.rates import CONFIDENCE
from cfswarm.analysis.comparison.means import COMPLETED, Mean, Row, notes_on, table_lines
from cfswarm.core.errors import InputError
from cfswarm.core.text import as_html, printable
from cfswarm.flightlog.export import as_cell

_TERMINAL = 80  # characters
_LATEX = {ord(c): f"\\{c}" for c in "&%$#_{}"} | {
    ord("\\"): r"\textbackslash{}",
    ord("~"): r"\textasciitilde{}",
    ord("^"): r"\textasciicircum{}",
    ord("<"): r"\textless{}",
    ord(">"): r"\textgreater{}",
    ord("|"): r"\textbar{}",
    ord("["): "{[}",  # after the end of a row, these two would be its options
    ord("*"): "{*}",
}


class ComparisonTable:
    """`rows` has a dictionary for each flight. Printing it gives the table of means."""

    def __init__(self, rows: list[Row], figures: Sequence[str]) -> None:
        self.rows = rows
        self._lines, self._notes = list(table_lines(rows, figures)), notes_on(rows)
        self._variants = list(dict.fromkeys(row["variant"] for row in rows))
        self._runs = len(rows) // len(self._variants)

    def __repr__(self) -> str:
        """Each figure has a line of its own, which keeps the table narrow."""
        table = [["", "n", "mean", self._difference_heading()]]
        for figure, cells in self._blocks():
            table += [[figure], *([f"  {name}", *rest] for name, *rest in cells)]
        table = [[_one_line(cell) for cell in row] for row in table]
        full = [row for row in table if len(row) > 1]
        widths = [max(map(cell_len, column)) for column in zip(*full, strict=True)]
        lines = [
            "  ".join(map(set_cell_size, row, widths)).rstrip() if len(row) > 1 else row[0]
            for row in table
        ]
        notes = [textwrap.fill(_one_line(note), _TERMINAL) for note in self._footnotes()]
        return "\n".join([*lines, "", *notes])

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            start = f'<{tag} style="text-align: left">'
            return f"<tr>{''.join(f'{start}{as_html(cell)}</{tag}>' for cell in cells)}</tr>"

        rows = [row("th", ["", "", "n", "mean", self._difference_heading()])]
        for figure, cells in self._blocks():
            rows += [row("td", [figure * (not i), *each]) for i, each in enumerate(cells)]
        notes = "".join(f"<p>{as_html(note)}</p>" for note in self._footnotes())
        # The classes keep a notebook from reading a name with dollar signs as a formula.
        plain = 'class="tex2jax_ignore mathjax_ignore"'
        return f"<div {plain}><table>{''.join(rows)}</table>{notes}</div>"

    def to_csv(self, path: str | PathLike[str] | None = None) -> str:
        """The table, unrounded, with a line for each figure and variant."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        paired = ["pairs", "difference", "difference_low", "difference_high"]
        writer.writerow(["figure", "variant", "flights", "mean", "low", "high", *paired, "note"])
        for figure, variant, mean, difference in self._lines:
            note = as_cell(self._notes.get(variant, ""))
            writer.writerow([as_cell(figure), as_cell(variant), *mean, *difference, note])
        return _saved(text.getvalue(), path)

    def to_latex(self, path: str | PathLike[str] | None = None) -> str:
        """A `tabular` with a column for each variant, and its notes. It needs no package."""

        def cell(mean: Mean, text: str) -> str:
            fewer = f" ($n={mean.flights}$)" * (mean.flights < self._runs)
            text = text.replace("±", r"\pm").replace(" %", r"\,\%").replace(" to ", r"\mbox{ to }")
            return "--" if mean.value is None else f"${text.replace(' (', '~(')}${fewer}"

        marked = [_as_latex(name) + "$^*$" * (name in self._notes) for name in self._variants]
        rows = [["", *marked]]
        for figure, group in groupby(self._lines, lambda line: line.figure):
            lines = list(group)
            means = [cell(line.mean, _mean_text(figure, line.mean, "latex")) for line in lines]
            rows.append([_as_latex(figure), *means])
            if any(line.difference.flights for line in lines):
                others = [line.difference for line in lines[1:]]
                cells = [cell(each, _interval_text(each, "+", "latex")) for each in others]
                rows.append([r"\quad difference", "", *cells])
        head, *body = (" & ".join(row) + r" \\" for row in rows)
        start = rf"\begin{{tabular}}{{l{'c' * len(marked)}}}"
        notes = [rf"\par{{\footnotesize {_as_latex(note)}\par}}" for note in self._footnotes()]
        table = [start, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", *notes]
        return _saved("\n".join(table) + "\n", path)

    def _blocks(self) -> list[tuple[str, list[list[str]]]]:
        """Each figure, with the variant, n, the mean and the difference of each of its lines."""
        blocks: dict[str, list[list[str]]] = {}
        for figure, variant, mean, difference in self._lines:
            paired = _interval_text(difference, "+") if difference.flights else ""
            paired += f" (n={difference.flights})" * (0 < difference.flights < mean.flights)
            name = variant + " *" * (variant in self._notes)
            cells = [name, str(mean.flights), _mean_text(figure, mean), paired]
            blocks.setdefault(figure, []).append(cells)
        return list(blocks.items())

    def _difference_heading(self) -> str:
        return "difference" if len(self._variants) > 1 else ""

    def _footnotes(self) -> list[str]:
        seeds = f"{self._runs} seed{'s' * (self._runs != 1)}"
        method = f"{seeds}, {100 * CONFIDENCE:.0f} % intervals."
        if len(self._variants) > 1:
            method += " Differences are paired with the first variant."
        return [method, *(f"* {name}: {note}" for name, note in self._notes.items())]


def _mean_text(figure: str, mean: Mean, form: str = "text") -> str:
    if figure == COMPLETED:
        share, low, high = (
            f"{100 * (x or 0):.{1 if mean.flights > 100 else 0}f}" for x in mean[1:]
        )
        return f"{share} % ({low} to {high})"
    return _interval_text(mean, "", form)


def _interval_text(mean: Mean, sign: str, form: str = "text") -> str:
    """To two digits of the half-width, and five of the mean at most."""
    if mean.value is None:
        return "-"
    half = 0.0 if mean.high is None else mean.high - mean.value
    numbers = [mean.value] if mean.high is None else [mean.value, half]
    largest = _exponent(max(abs(mean.value), half))
    last = max(_exponent(half) - 1, largest - 4) if half else largest - 2 * bool(mean.value)
    power = 0 if -4 <= largest < 6 else largest
    texts = [f"{x / 10.0**power:.{max(power - last, 0)}f}" for x in numbers]
    text = sign * (mean.value > 0) + " ± ".join(texts)
    if not power:
        return text
    return rf"({text})\times 10^{{{power}}}" if form == "latex" else f"({text})e{power}"


def _exponent(number: float) -> int:
    return math.floor(math.log10(number)) if number else 0


def _one_line(text: str) -> str:
    return printable(text).replace("\n", "\\n")


def _as_latex(text: str) -> str:
    return _one_line(text).translate(_LATEX)


def _saved(text: str, path: str | PathLike[str] | None) -> str:
    if path is not None:
        try:
            Path(path).write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"{path}: cannot write the table there: {error.strerror}") from None
    return text
