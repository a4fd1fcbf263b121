"""Reads a table of numbers from a CSV file, as programs, spreadsheets and people write them."""

import csv
import math
import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

import numpy as np

from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.errors import InputError
from cfswarm.mission.files.headings import ColumnTitle, parse_heading, unit_in
from cfswarm.mission.files.textfile import MEGABYTE, read_text

MAX_COLUMNS = 2000
MAX_CELLS = 50_000_000
_DELIMITERS = (";", "\t", ",", "|", " ")  # a tie goes to the first, which spares decimal commas
_SAMPLE_LINES = 60
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#NV")
_GROUPED = re.compile(r"[-+]?\d{1,3}(\.\d{3})+,\d+|[-+]?\d{1,3}(,\d{3})+\.\d+")


@dataclass(frozen=True)
class Table:
    path: Path
    header: tuple[str, ...]  # one name for each column, trimmed; () if the file has no header
    rows: Floats  # (rows, columns); NaN where a cell is empty or holds no number
    lines: Ints  # (rows,) each row's line in the file, from 1
    first_text: dict[int, tuple[int, str]]  # by column: line and text of its first non-number
    units: tuple[str, ...]  # the row of units under the header, if there is one
    source: list[str]  # the file's lines
    delimiter: str

    @property
    def headings(self) -> list[ColumnTitle]:
        """The header, taken apart. A heading with no unit takes that in the row under it."""
        headings = [parse_heading(text) for text in self.header]
        for at, text in enumerate(self.units[: len(headings)]):
            headings[at] = headings[at]._replace(unit=headings[at].unit or unit_in(text))
        return headings

    def only(self, rows: Bools | Ints) -> "Table":
        return replace(self, rows=self.rows[rows], lines=self.lines[rows])

    def texts(self, column: int) -> list[str]:
        """That column as text. Whole numbers are spelled in one way, so `1.0` is `1`."""
        rows = _split((self.source[line - 1] for line in self.lines), self.delimiter)
        cells = ("".join(cells[column : column + 1]).strip() for _, cells in rows)
        values = self.rows[:, column].tolist()
        return [f"{v:.0f}" if v.is_integer() else c for c, v in zip(cells, values, strict=True)]

    def refuse_rows(self, bad: Bools, cause: str) -> None:
        if bad.any():
            raise InputError(f"{self.path}:{self.lines[bad.argmax()]}: {cause}")

    def numbers(self, columns: Sequence[int]) -> Floats:
        """Those columns, which must hold a finite number in every row."""
        values = self.rows[:, list(columns)]
        bad = np.argwhere(~np.isfinite(values))
        if len(bad) == 0:
            return values
        line, column = int(self.lines[bad[0, 0]]), columns[bad[0, 1]]
        name = repr(self.header[column]) if self.header else str(column + 1)
        text_line, text = self.first_text.get(column, (0, ""))
        found = f"holds {text[:40]!r}" if text_line == line else "is empty, NaN or infinite"
        raise InputError(f"{self.path}:{line}: column {name} {found}; a number is needed")


def read_table(path: Path | str, max_bytes: int = 200 * MEGABYTE) -> Table:
    """Takes any usual delimiter, decimal commas, and title, comment and blank lines.

    A cell that is no number is not an error until `Table.numbers` is asked for its column.
    """
    return parse_table(read_text(path, max_bytes), Path(path))


def parse_table(text: str, path: Path) -> Table:
    """`path` is for messages."""
    lines = text.split("\n")
    sample = list(islice((line for line in lines if line.strip(" \t,;")), _SAMPLE_LINES))
    try:
        delimiter = max(_DELIMITERS, key=lambda d: _typical_count(sample, d))
        typical = _typical_count(sample, delimiter)
        return _read_rows(path, lines, delimiter, _find_header(_split(lines, delimiter), typical))
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file: {error}") from None


def _number(cell: str) -> float | None:
    cell = cell.strip().replace("\u2212", "-")
    if not cell.isascii():  # full-width digits, or a fixed space between thousands
        cell = unicodedata.normalize("NFKC", re.sub("[\u00a0\u202f]", "", cell))
    if "," in cell:
        if _GROUPED.fullmatch(cell):
            cell = cell.replace("." if cell.rfind(",") > cell.rfind(".") else ",", "")
        cell = cell.replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        return None


def _split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Line number and cells of each row that is not blank, less its trailing empty cells."""
    for number, line in enumerate(lines, 1):
        # Line by line, so that a stray quote cannot swallow the rows after it.
        if '"' in line:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = line.split(None if delimiter == " " else delimiter)
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield number, cells


def _count(cells: list[str]) -> int:
    if _is_comment(cells):
        return 0
    return sum(_number(cell) is not None for cell in cells[:MAX_COLUMNS])


def _is_comment(cells: list[str]) -> bool:
    first = cells[0].strip()
    return first.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.fullmatch(first)


def _typical_count(sample: list[str], delimiter: str) -> int:
    """How many numbers a row of data has, when split in this way."""
    counts = [_count(cells) for _, cells in _split(sample, delimiter)]
    most = max(counts, default=0)
    return median_low([count for count in counts if 2 * count >= most] or [0])


class _Top(NamedTuple):
    header: list[str]
    units: list[str]
    first_line: int  # of the data; 0 if there is none


def _find_header(rows: Iterator[tuple[int, list[str]]], typical: int) -> _Top:
    """The header is the fullest row of names above the data."""
    header: list[str] = []
    units: list[str] = []
    for line, cells in rows:
        count = _count(cells)
        under_header = header and (len(cells) >= len(header) or _number(cells[0]) is not None)
        if 2 * count > typical or (count and under_header):
            return _Top(header, units, line)
        names = [cell.strip() for cell in (cells[0].lstrip(" \t#%/"), *cells[1:])]
        if not names[0] and _is_comment(cells):
            names.pop(0)
        if header and 2 * sum(bool(unit_in(n)) for n in names[:MAX_COLUMNS]) > sum(
            map(bool, names)
        ):
            units = names
        elif len(names) >= max(typical, 2) and len(set(names)) >= len(set(header)):
            header, units = names, []
    return _Top(header, units, 0)


def _read_rows(path: Path, source: list[str], delimiter: str, top: _Top) -> Table:
    header, units, first_line = top
    if not first_line:
        raise InputError(f"{path}: there are no rows of numbers")
    values, lines, widths = array("d"), array("q"), array("q")
    first_text: dict[int, tuple[int, str]] = {}
    for line, cells in _split(source, delimiter):
        if line < first_line:
            continue
        if len(cells) > MAX_COLUMNS:
            raise InputError(f"{path}:{line}: more than the limit of {MAX_COLUMNS} columns")
        try:
            values.fromlist(list(map(float, cells)))
        except ValueError:
            if _is_comment(cells) or [cell.strip() for cell in cells] == header:
                continue
            for column, cell in enumerate(cells):
                value = _number(cell) if cell else None
                if value is None and column not in first_text and cell.strip():
                    first_text[column] = (line, cell.strip())
                values.append(math.nan if value is None else value)
        lines.append(line)
        widths.append(len(cells))
    width = max(len(header), max(widths))
    if width * len(lines) > MAX_CELLS:
        raise InputError(f"{path}: more than the limit of {MAX_CELLS:,} cells")
    table = np.full((len(lines), width), np.nan)
    table[np.arange(width) < np.asarray(widths)[:, None]] = values
    names = (*header, *[""] * (width - len(header))) if header else ()
    numbered = np.array(lines, dtype=np.int64)
    return Table(path, names, table, numbered, first_text, tuple(units), source, delimiter)
