"""Works out what each column of a trajectory file holds, or says which heading is in the way."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfswarm.core.errors import InputError
from cfswarm.mission.files.document import shorten
from cfswarm.mission.files.headings import UNITS, ColumnTitle, Quantity, Unit
from cfswarm.mission.files.table import Table

AXES, COLOURS = ("x", "y", "z", "yaw"), ("red", "green", "blue")
POLYNOMIAL = ("t", *(f"{axis}{power}" for axis in AXES for power in range(8)))
_IN_ORDER = ("t", *AXES)
_QUANTITIES: dict[str, Quantity] = {"t": "time", "yaw": "angle"}  # the others are lengths


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_DURATIONS = _set("duration dur dt dauer")
_NAMES = {  # a whole heading, less its unit
    "t": _set("t time times timestamp seconds") | _DURATIONS,
    **{a: _set(f"{a} p{a} pos{a} {a}pos position{a}") for a in "xyz"},
    "yaw": _set("yaw psi heading"),
}
_WORDS = {  # one word of a heading, as in `drone_x`; tried where no heading has the name
    "t": _set("t time timestamp stamp elapsed zeit temps tiempo tempo tijd tid czas"),
    "x": _set("x east easting"),
    "y": _set("y north northing"),
    "z": _set("z up altitude alt height"),
    "yaw": _set("yaw psi heading gier"),
}
_RATES_AND_SO_ON = _set(
    "v vel velocity speed rate dot ddot acc accel acceleration jerk gyro omega angular linear "
    "err error std q quat quaternion orientation rot rotation theta phi roll pitch down depth "
    "delta step interval duration hold wait dwell distance dist vx vy vz dx dy dz"
)
_COUNTERS = _set("index idx i k n no nr num number frame sample seq tick wp waypoint point row")
_DRONES = _set("drone agent robot cf uav vehicle quad crazyflie")
_SKYBRUSH = ("t", "x", "y", "z", *COLOURS)


class Column(NamedTuple):
    at: int
    unit: Unit | None = None  # as the file states it

    @property
    def scale(self) -> float:
        return self.unit.scale if self.unit else 1.0


@dataclass(frozen=True)
class Layout:
    columns: dict[str, Column]  # by the names in `POLYNOMIAL`, or `t`, `AXES` and `COLOURS`
    ids: list[str] | None = None  # of each row's drone

    @property
    def polynomial(self) -> bool:
        return "x0" in self.columns


def find_layout(table: Table) -> Layout:
    # A heading with no numbers under it is a spreadsheet's spare column.
    width = int(np.flatnonzero(~np.isnan(table.rows).all(axis=0)).max(initial=-1)) + 1
    if not table.header:
        return Layout(_by_place(table, width))
    if not table.header[width - 1] and width != len(POLYNOMIAL):
        cause = "more numbers than the header has names; with decimal commas, separate by `;`"
        table.refuse_rows(~np.isnan(table.rows[:, width - 1]), cause)
    headings = table.headings
    columns = _polynomial(table, headings, width) or _waypoints(table, headings, width)
    return Layout(columns, _ids(table, headings))


def described(table: Table) -> str:
    if not table.header:
        return f"{table.rows.shape[1]} columns and no header"
    return f"the columns {shorten(', '.join(table.header[:8]), 200)}"


def _by_place(table: Table, width: int) -> dict[str, Column]:
    forms = {3: AXES[:3], 4: _IN_ORDER[:4], 5: _IN_ORDER, 7: _SKYBRUSH, 33: POLYNOMIAL}
    if width not in forms:
        raise _unknown(table, "; add a header that names them")
    columns = {name: Column(at) for at, name in enumerate(forms[width])}
    if forms[width] == _SKYBRUSH:
        # Or else they may be a velocity, or angles.
        levels = np.nan_to_num(table.rows[:, 4:7], nan=255)
        if ((levels % 1 != 0) | (levels < 0) | (levels > 255)).any() or (
            table.rows[:, 0] % 1
        ).any():
            raise _unknown(table, "; add a header that names them")
    return columns


def _polynomial(table: Table, headings: list[ColumnTitle], width: int) -> dict[str, Column]:
    names = ["t" if heading.name in _NAMES["t"] else heading.name for heading in headings]
    if not (set(POLYNOMIAL) <= set(names) or width == len(POLYNOMIAL)):
        return {}
    if not set(POLYNOMIAL) <= set(names) and all(_named(headings, axis) for axis in "xyz"):
        return {}  # waypoints among other columns, which happen to be 33
    places = [names.index(name) if name in names else at for at, name in enumerate(POLYNOMIAL)]
    if len(set(places)) < len(places):
        unknown = [table.header[at] for at in range(width) if names[at] not in POLYNOMIAL]
        raise _not_understood(table, unknown, "duration, x^0 to x^7, and so for y, z and yaw")
    for at in places:
        if (unit := headings[at].unit) and unit.quantity and unit.scale != 1:
            cause = f"polynomial pieces are in s, m and rad, but a column is {table.header[at]!r}"
            raise InputError(f"{table.path}: {cause}")
    return {name: Column(at) for name, at in zip(POLYNOMIAL, places, strict=True)}


def _waypoints(table: Table, headings: list[ColumnTitle], width: int) -> dict[str, Column]:
    found = {name: at for name in _IN_ORDER if (at := _find(table, headings, name)) is not None}
    if len(set(found.values())) < len(found):
        raise _not_understood(table, list(table.header), "t, x, y, z and yaw")
    missing = [name for name in _IN_ORDER[:4] if name not in found]
    if width in (4, 5) and len(missing) == 1 and _is_in_its_place(table, found, missing[0]):
        found[missing[0]] = _IN_ORDER.index(missing[0])
    if not {"x", "y", "z"} <= found.keys():
        unknown = [h for at, h in enumerate(table.header) if h and at not in found.values()]
        raise _not_understood(table, unknown, "t, x, y, z and yaw") if unknown else _unknown(table)
    if "yaw" in found and np.isnan(table.rows[:, found["yaw"]]).all():
        del found["yaw"]
    if "t" in found and headings[found["t"]].name in _DURATIONS:
        raise InputError(f"{table.path}: waypoints need their time `t`, not a duration")
    columns = {name: _column(table, headings[at], at, name) for name, at in found.items()}
    names = [heading.name for heading in headings]
    for spelling in (COLOURS, tuple("rgb")):
        if set(spelling) <= set(names):
            places = map(names.index, spelling)
            return columns | {name: Column(at) for name, at in zip(COLOURS, places, strict=True)}
    if len(absent := set(COLOURS) - set(names)) == 1:
        raise InputError(f"{table.path}: its colours lack a column headed {absent.pop()!r}")
    return columns


def _named(headings: list[ColumnTitle], name: str) -> list[int]:
    return [at for at, heading in enumerate(headings) if heading.name in _NAMES[name]]


def _find(table: Table, headings: list[ColumnTitle], name: str) -> int | None:
    """The heading with that name, or else the only one that hints at it."""
    named = _named(headings, name)
    # `x [m]` may stand beside `x [m/s]`, and a time beside a duration.
    fitting = [at for at in named if _unit_fits(headings[at].unit, name)]
    fitting = [at for at in fitting if headings[at].name not in _DURATIONS]
    if name != "t" and len(fitting) > 1 and headings[fitting[0]] == headings[fitting[1]]:
        raise InputError(
            f"{table.path}: more than one column is headed {table.header[fitting[0]]!r}; give "
            "several drones rows of their own, with an `id` column"
        )
    if named:
        return (fitting or named)[0]
    hinted = [at for at, heading in enumerate(headings) if _hints_at(heading, name)]
    return hinted[0] if len(hinted) == 1 else None


def _hints_at(heading: ColumnTitle, name: str) -> bool:
    if _RATES_AND_SO_ON.intersection(heading.words) or UNITS.keys() & heading.words[1:]:
        return False
    return bool(_WORDS[name].intersection(heading.words)) or (name == "t" and _is_timed(heading))


def _is_timed(heading: ColumnTitle) -> bool:
    unit = heading.unit or UNITS.get(heading.name)
    return unit is not None and unit.quantity == "time"


def _is_in_its_place(table: Table, found: dict[str, int], name: str) -> bool:
    """Whether the one strange heading among t, x, y and z can only stand for `name`."""
    at = _IN_ORDER.index(name)
    words = set(table.headings[at].words)
    if any(_IN_ORDER.index(other) != place for other, place in found.items()):
        return False
    if not words or words & (_RATES_AND_SO_ON | _COUNTERS | _DRONES | {"id", "name"}):
        return False
    steps = np.diff(table.rows[:, at])
    return name != "t" or bool((steps >= 0).all() and not (steps == 1).all())


def _unit_fits(unit: Unit | None, name: str) -> bool:
    return unit is None or unit.quantity == _QUANTITIES.get(name, "length")


def _column(table: Table, heading: ColumnTitle, at: int, name: str) -> Column:
    unit = heading.unit or UNITS.get(heading.name)
    if not _unit_fits(unit, name):
        known = {"t": "s, ms, us, ns or min", "yaw": "rad or deg"}
        raise InputError(
            f"{table.path}: the unit of {shorten(table.header[at])!r} is not understood; "
            f"{name} may be in {known.get(name, 'm, cm, mm, ft or in')}"
        )
    return Column(at, unit)


def _ids(table: Table, headings: list[ColumnTitle]) -> list[str] | None:
    for at, heading in enumerate(headings):
        stem = heading.name.removesuffix("id").removesuffix("name")
        numbered = bool(heading.words) and set(heading.words) <= _DRONES | _COUNTERS
        if stem in _DRONES or (numbered and _DRONES.intersection(heading.words)):
            return table.texts(at)
    for at, heading in enumerate(headings):
        if heading.name in ("id", "name"):
            ids = table.texts(at)
            repeats = np.unique(ids, return_counts=True)[1] > 1
            # Or else it labels the waypoints.
            if repeats.any() if heading.name == "id" else (repeats.all() and all(ids)):
                return ids
    return None


def _unknown(table: Table, mend: str = "") -> InputError:
    return InputError(
        f"{table.path}:{table.lines[0]}: a trajectory has the columns t, x, y, z and an optional "
        f"yaw, or 33 columns of polynomial pieces; this has {described(table)}{mend}"
    )


def _not_understood(table: Table, headings: list[str], names: str) -> InputError:
    listed = ", ".join(repr(shorten(heading)) for heading in headings[:8])
    return InputError(
        f"{table.path}: headings that are not understood: {listed}; name the columns {names}"
    )
