"""Reads a trajectory file: polynomial pieces or waypoints, for one drone or for several."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.errors import InputError
from cfswarm.core.settings import MAX_METRES
from cfswarm.mission.files.document import shorten
from cfswarm.mission.files.table import Table, read_table
from cfswarm.mission.files.textfile import MEGABYTE
from cfswarm.mission.schema.steps import MAX_SECONDS, Tint, Trajectory
from cfswarm.mission.trajectories.columns import (
    AXES,
    COLOURS,
    POLYNOMIAL,
    Layout,
    described,
    find_layout,
)
from cfswarm.mission.trajectories.pacing import paced, way_along
from cfswarm.mission.trajectories.polynomials import polynomial_trajectory
from cfswarm.mission.trajectories.waypoints import pieces_through

MAX_BYTES = 10 * MEGABYTE
MAX_IDS = 1000
MAX_CLOCK = 1e15  # s
LONGEST_WAIT = 60.0  # s; a later first waypoint is a clock's reading, not a wait
# A path that lasts this long, and is never faster than this, has its times in milliseconds.
_ENDLESS, _CRAWL = 1000.0, 0.005  # s, m/s


def read_trajectories(path: Path, speed: float | None = None) -> dict[str, Trajectory]:
    """By id, which is empty in a file that has none. `speed` (m/s) is for a file with no times."""
    return trajectories_in(read_table(path, MAX_BYTES), speed)


def choose_id(path: Path, ids: Collection[str], drone: str, wanted: str | None) -> str:
    """The id that is `wanted`, or else the drone's own."""
    if wanted is None and len(ids) == 1:
        return next(iter(ids))
    if (found := matching(drone if wanted is None else wanted, ids)) is not None:
        return found
    if list(ids) == [""]:
        raise InputError(f"{path} has no id column; take `id` out")
    cause = f"which is for {drone or 'this drone'}?" if wanted is None else f"none is {wanted!r}."
    listed = shorten(", ".join(ids), 200)
    raise InputError(f"{path} has the ids {listed}: {cause} Name one as `id`, beside `file`")


def matching(name: str, ids: Collection[str]) -> str | None:
    """The one id that is this name, or else ends in the same number."""
    same = [each for each in ids if each.casefold() == name.casefold()]
    alike = [each for each in ids if _number(name) is not None and _number(each) == _number(name)]
    return (same or alike)[0] if len(same or alike) == 1 else None


def _number(name: str) -> int | None:
    found = re.search(r"(\d{1,18})$", name)
    return int(found[1]) if found else None


def trajectories_in(
    table: Table, speed: float | None = None, show: bool = False
) -> dict[str, Trajectory]:
    """In a `show`, times with no heading may be in ms, and a track may start late."""
    layout = find_layout(table)
    if ("t" in layout.columns) == (speed is not None):
        cause = "but no times; give a `speed` in m/s beside `file`, or add a column `t`"
        if speed is not None:
            cause = "with times, and `speed` is for a file with none; use `time_scale`"
        raise InputError(f"{table.path}: this has {described(table)}, {cause}")
    parts = _by_id(table, layout.ids)
    if layout.polynomial:
        columns = [layout.columns[name].at for name in POLYNOMIAL]
        return {name: polynomial_trajectory(part, columns) for name, part in parts.items()}
    if speed is not None:
        return {name: _untimed(part, layout, speed) for name, part in parts.items()}
    scale = _time_unit(table, layout, parts.values(), show)
    first = float(table.numbers([layout.columns["t"].at]).min())
    origin = 0.0 if 0 <= first * scale <= (MAX_SECONDS if show else LONGEST_WAIT) else first
    return {name: _timed(part, layout, origin, scale) for name, part in parts.items()}


def _by_id(table: Table, ids: list[str] | None) -> dict[str, Table]:
    if ids is None:
        return {"": table}
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(ids):
        rows.setdefault(name, []).append(row)
    if "" in rows and len(rows) > 1:
        raise InputError(f"{table.path}:{table.lines[rows[''][0]]}: this row has no id")
    if len(rows[ids[-1]]) == 1 and ids[-1].casefold().strip(" :") in ("total", "sum"):
        raise InputError(f"{table.path}:{table.lines[-1]}: this is a row of totals; take it out")
    if len(rows) > MAX_IDS:
        raise InputError(f"{table.path}: {len(rows)} ids; the limit is {MAX_IDS}")
    return {name: table.only(np.array(own)) for name, own in rows.items()}


def _points(table: Table, layout: Layout) -> Floats:
    """(rows, 4) in m and rad, with the yaw as it is written, or 0."""
    columns = [layout.columns[axis] for axis in AXES if axis in layout.columns]
    points = table.numbers([c.at for c in columns]) * [c.scale for c in columns]
    table.refuse_rows(np.abs(points).max(axis=1) > MAX_METRES, "a number is far too large")
    return np.pad(points, ((0, 0), (0, len(AXES) - len(columns))))


def _unwrapped(table: Table, layout: Layout, points: Floats) -> Floats:
    if "yaw" in layout.columns and layout.columns["yaw"].unit is None:
        leaps = np.abs(np.diff(points[:, 3], prepend=points[0, 3])) > 2 * np.pi + 0.01
        table.refuse_rows(leaps, "yaw is in radians; for degrees, name the column `yaw_deg`")
    return np.column_stack([points[:, :3], np.unwrap(points[:, 3])])


def _time_unit(table: Table, layout: Layout, parts: Collection[Table], show: bool) -> float:
    """Seconds, unless the file says otherwise. Times that cannot be seconds are not guessed at."""
    column = layout.columns["t"]
    times = table.numbers([column.at])
    table.refuse_rows(np.abs(times[:, 0]) > MAX_CLOCK / column.scale, "the time is far too large")
    if column.unit:
        return column.scale
    if not table.header and (show or "red" in layout.columns):  # Skybrush's
        return 1e-3 if times.max() >= _ENDLESS else 1.0
    if np.ptp(times) < _ENDLESS:
        return 1.0
    for part in parts:
        steps = np.linalg.norm(np.diff(_points(part, layout)[:, :3], axis=0), axis=1)
        if (steps > _CRAWL * np.abs(np.diff(part.rows[:, column.at]))).any():
            return 1.0
    raise InputError(
        f"{table.path}: in seconds this path would crawl for {np.ptp(times):.0f} s. If its times "
        "are milliseconds, head their column `t_ms`; if they are seconds, `t_s`"
    )


def _timed(table: Table, layout: Layout, origin: float, scale: float) -> Trajectory:
    times, points = (table.rows[:, layout.columns["t"].at] - origin) * scale, _points(table, layout)
    step = np.diff(times, prepend=-np.inf)
    kept = (step != 0) | np.diff(points, axis=0, prepend=points[:1]).any(axis=1)
    cause = "the time must rise from row to row"
    if scale < 1 and (table.rows[:, layout.columns["t"].at] % 1).any():
        cause += "; write it with no mark between the thousands"
    elif layout.ids is None:
        cause += "; the rows of several drones need a column headed `id`"
    table.refuse_rows((step < 1e-6) & kept, cause)
    table.refuse_rows(times > MAX_SECONDS, f"longer than {MAX_SECONDS} s; times are in seconds")
    pieces = pieces_through(times[kept], _unwrapped(table, layout, points)[kept])
    colours = _colours(table, layout, times) if "red" in layout.columns else ()
    return Trajectory(pieces=pieces.tolist(), has_yaw="yaw" in layout.columns, colours=colours)


def _untimed(table: Table, layout: Layout, speed: float) -> Trajectory:
    points = _unwrapped(table, layout, _points(table, layout))
    too_long = way_along(points, speed) > MAX_SECONDS * speed
    table.refuse_rows(too_long, f"longer than {MAX_SECONDS} s at this `speed`")
    pieces = pieces_through(*paced(points, speed))
    return Trajectory(pieces=pieces.tolist(), has_yaw="yaw" in layout.columns)


def _colours(table: Table, layout: Layout, times: Floats) -> tuple[Tint, ...]:
    """The rows at which a fade starts or ends. A row with no colour is white."""
    columns = [layout.columns[name].at for name in COLOURS]
    given = np.flatnonzero(~np.isnan(table.rows[:, columns]).all(axis=1))
    levels = np.full((len(times), 3), 255.0)
    levels[given] = table.only(given).numbers(columns)
    table.refuse_rows(np.abs(levels - 127.5).max(axis=1) > 127.5, "a colour is from 0 to 255")
    if levels.max() <= 1 and (levels % 1).any():
        raise InputError(f"{table.path}: its colours are from 0 to 1; they must be from 0 to 255")
    changes = np.diff(levels, axis=0).any(axis=1)
    needed = np.r_[True, changes] | np.r_[changes, False]
    keys = zip(times[needed].tolist(), levels[needed].round().astype(int).tolist(), strict=True)
    return tuple(Tint(time=time, rgb=rgb) for time, rgb in keys)
