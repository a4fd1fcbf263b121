"""Reads Crazyswarm's polynomial CSV and timed waypoint CSV."""

import re
from pathlib import Path

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.errors import InputError
from cfswarm.core.settings import MAX_METRES
from cfswarm.mission.files.table import Table, read_table
from cfswarm.mission.files.textfile import MEGABYTE
from cfswarm.mission.schema.steps import MAX_SECONDS, Trajectory
from cfswarm.mission.trajectories.waypoints import pieces_through

MAX_BYTES = 10 * MEGABYTE
MAX_COEFFICIENT = 1e15
LONGEST_WAIT = 60.0  # s; a later first waypoint is a clock's reading, not a wait
_AXES = ("x", "y", "z", "yaw")
_POLYNOMIAL = ("t", *(f"{axis}{power}" for axis in _AXES for power in range(8)))
_SPELLINGS = {
    **dict.fromkeys(("time", "times", "timestamp", "duration", "dur", "dt", "seconds"), "t"),
    **{form.format(a): a for a in "xyz" for form in ("p{}", "pos{}", "{}pos", "position{}")},
    **dict.fromkeys(("psi", "heading"), "yaw"),
}
_UNITS = {"s": 1, "sec": 1, "ms": 1e-3, "m": 1, "cm": 1e-2, "mm": 1e-3, "rad": 1}
_UNITS |= dict.fromkeys(("deg", "degrees", "\u00b0"), np.pi / 180)


def read_trajectory(path: Path) -> Trajectory:
    table = read_table(path, MAX_BYTES)
    named = [_name_and_scale(name) for name in table.header]
    names = [name for name, _ in named]
    # A header with no data under it is a spreadsheet's spare column.
    width = int(np.flatnonzero(~np.isnan(table.rows).all(axis=0)).max(initial=-1)) + 1
    if table.header and not table.header[width - 1] and width != len(_POLYNOMIAL):
        cause = "more numbers than the header has names; with decimal commas, separate by `;`"
        _refuse_rows(table, ~np.isnan(table.rows[:, width - 1]), cause)
    if set(_POLYNOMIAL) <= set(names):
        return _polynomial(table, [names.index(name) for name in _POLYNOMIAL])
    if {"t", "x", "y", "z"} <= set(names):
        columns = [names.index(name) for name in ("t", *_AXES) if name in names]
        if len(columns) == 5 and np.isnan(table.rows[:, columns[4]]).all():
            columns.pop()
        if table.header[columns[0]].lower().startswith(("dur", "dt")):
            raise InputError(f"{path}: waypoints need their time `t`, not a duration")
        return _waypoints(table, table.numbers(columns) * [named[c][1] for c in columns])
    if width == len(_POLYNOMIAL):
        return _polynomial(table, list(range(width)))
    in_order = all(
        name not in ("t", *_AXES) or name == ("t", *_AXES)[min(i, 4)]
        for i, name in enumerate(names)
    )
    if width in (4, 5) and in_order:
        return _waypoints(table, table.numbers(range(width)))
    found = f"the columns {', '.join(table.header[:8])}" if table.header else f"{width} columns"
    raise InputError(
        f"{path}:{table.lines[0]}: a trajectory has the columns t, x, y, z and an optional yaw, "
        f"or 33 columns of polynomial pieces; this has {found}"
        + (f", with {width} numbers a row" if table.header else "")
    )


def _name_and_scale(heading: str) -> tuple[str, float]:
    """`Time [ms]` gives ("t", 0.001), and `x^3` gives ("x3", 1)."""
    words = re.findall(r"[a-z0-9]+|\u00b0", heading.lower())
    scale = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else 1
    name = "".join(words)
    return _SPELLINGS.get(name, name), scale


def _refuse_rows(table: Table, bad: np.ndarray, cause: str) -> None:
    if bad.any():
        raise InputError(f"{table.path}:{table.lines[bad.argmax()]}: {cause}")


def _polynomial(table: Table, columns: list[int]) -> Trajectory:
    rows = table.numbers(columns)
    durations = rows[:, 0]
    _refuse_rows(table, np.abs(rows).max(axis=1) > MAX_COEFFICIENT, "a number is far too large")
    _refuse_rows(table, durations < 0, "a piece's duration cannot be negative")
    _refuse_rows(table, durations.cumsum() > MAX_SECONDS, f"longer than {MAX_SECONDS} s")
    if not durations.any():
        raise InputError(f"{table.path}:{table.lines[0]}: no piece has a duration above 0")
    return Trajectory(pieces=rows[durations > 0].tolist())


def _waypoints(table: Table, rows: Floats) -> Trajectory:
    _refuse_rows(table, np.abs(rows[:, 1:]).max(axis=1) > MAX_METRES, "a number is far too large")
    _refuse_rows(table, np.abs(rows[:, 0]) > MAX_COEFFICIENT, "the time is far too large")
    change = np.diff(rows, axis=0, prepend=np.full((1, rows.shape[1]), -np.inf))
    repeated = ~change.any(axis=1)
    _refuse_rows(table, (change[:, 0] < 1e-6) & ~repeated, "the time must rise from row to row")
    times = rows[:, 0] - (0 if 0 <= rows[0, 0] <= LONGEST_WAIT else rows[0, 0])
    _refuse_rows(table, times > MAX_SECONDS, f"longer than {MAX_SECONDS} s; times are in seconds")
    has_yaw = rows.shape[1] == 5
    points = np.column_stack([rows[:, 1:4], np.unwrap(rows[:, 4]) if has_yaw else 0 * times])
    if has_yaw:
        leaps = (np.abs(change[:, 4]) > 2 * np.pi + 0.01) & np.isfinite(change[:, 4])
        _refuse_rows(table, leaps, "yaw is in radians; for degrees, name the column `yaw_deg`")
    pieces = pieces_through(times[~repeated], points[~repeated])
    return Trajectory(pieces=pieces.tolist(), has_yaw=has_yaw)
