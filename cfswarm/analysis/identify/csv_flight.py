"""A recorded flight from a CSV file: NanoBench's, or any whose columns are mapped."""

import math
import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from cfswarm.analysis.identify.recording import Recording, clean_recording
from cfswarm.core.arrays import Floats
from cfswarm.core.errors import InputError
from cfswarm.mission.files.document import suggest
from cfswarm.mission.files.headings import parse_heading
from cfswarm.mission.files.table import read_table
from cfswarm.mission.schema.airframe import FULL_SCALE_COMMAND

QUATERNION, EULER = ("qx", "qy", "qz", "qw"), ("roll", "pitch", "yaw")
TILT = ("cmd_roll", "cmd_pitch")
NAMES = ("t", "x", "y", "z", *QUATERNION, *EULER, "thrust", *TILT)
QUANTITIES = {"t": "time"} | dict.fromkeys("xyz", "length") | dict.fromkeys(EULER + TILT, "angle")
_DEGREE = math.pi / 180
_FIRMWARE_ANGLES = {"roll": _DEGREE, "pitch": -_DEGREE, "yaw": _DEGREE}  # its pitch is reversed
# Headers and factors, where no column has the name itself: NanoBench's, and the firmware's own.
KNOWN = {
    "t": (("time", 1.0),),
    **{axis: ((f"p{axis}", 1.0), (f"stateestimate.{axis}", 1.0)) for axis in "xyz"},
    **{
        name: ((f"stateestimate.{name}", factor), (f"stabilizer.{name}", factor))
        for name, factor in _FIRMWARE_ANGLES.items()
    },
    "thrust": (("pid_controller_cmd_thrust", 1.0), ("stabilizer.thrust", 1.0)),
    "cmd_roll": (("pid_controller_roll", _DEGREE),),
    "cmd_pitch": (("pid_controller_pitch", -_DEGREE),),
}
MOTORS = tuple(f"motor_motor_m{number}" for number in (1, 2, 3, 4))
MAX_EXTENT = 100.0  # m; positions that span more are in another unit


class _Columns:
    """A table's columns by our names for them, in our units."""

    def __init__(self, path: Path, mapping: Sequence[str]) -> None:
        self.mapped = dict(map(_parse_mapping, mapping))
        self.table = read_table(path)
        self._headers = [header.casefold() for header in self.table.header]
        self._headings = dict(zip(self._headers, self.table.headings, strict=True))
        if not self._headers:
            raise InputError(f"{path}: it has no header; add a line that names the columns")
        for name, (header, _) in self.mapped.items():
            if not self.has(name):
                hint = suggest(header, self.table.header)
                raise InputError(f"{path}: --column {name}: no column is headed {header!r}; {hint}")

    def _source(self, name: str) -> tuple[str, float]:
        """The header of its column, and the factor to our unit."""
        if name in self.mapped:
            header, factor = self.mapped[name]
            return header, factor or self._scale(name, header) or 1.0
        for word, factor in ((name, 1.0), *KNOWN.get(name, ())):
            plain = parse_heading(word).name
            alike = (h for h, heading in self._headings.items() if heading.name == plain)
            for header in (word, *alike):
                if header in self._headers and (scale := self._scale(name, header, abs(factor))):
                    return header, math.copysign(scale, factor)
        return name, 1.0

    def _scale(self, name: str, header: str, usual: float = 1.0) -> float | None:
        """By the unit in its heading. None if that is no unit of this quantity."""
        heading = self._headings.get(header.casefold())
        if heading is None or heading.unit is None:
            return usual
        quantity = heading.unit.quantity
        return heading.unit.scale if quantity and quantity == QUANTITIES.get(name) else None

    def negation(self, name: str) -> str:
        header, factor = self._source(name)
        typed = self.table.header[self._headers.index(header.casefold())]
        return f"--column {shlex.quote(f'{name}={typed}*{-factor:.6g}')}"

    def has(self, *names: str) -> bool:
        return all(self._source(name)[0].casefold() in self._headers for name in names)

    def get(self, *names: str) -> Floats:
        """(rows, names). An empty cell or NaN is a dropout, but text is a mistake."""
        path, found = self.table.path, []
        for name in names:
            header, factor = self._source(name)
            if not self.has(name):
                raise InputError(f"{path}: no column for {name}; give --column {name}=HEADER")
            if self._headers.count(header.casefold()) > 1:
                raise InputError(f"{path}: more than one column is headed {header!r}")
            index = self._headers.index(header.casefold())
            if index in self.table.first_text:
                line, text = self.table.first_text[index]
                if line < self.table.lines[-1]:  # a last line may be torn, or a total
                    raise InputError(f"{path}:{line}: {header} holds {text[:40]!r}, not a number")
            values = self.table.rows[:, index]
            if not np.isfinite(values).any():
                raise InputError(f"{path}: the column {header!r} holds no numbers")
            found.append(np.where(np.abs(values) < 1e30, values, np.nan) * factor)
        return np.column_stack(found)

    def refuse_above(self, limit: float, size: float, name: str, unit: str, factor: str) -> None:
        if size > limit:
            raise InputError(
                f"{self.table.path}: {name} changes by too much ({size:.6g}) to be in {unit}; "
                f"scale it, as in --column '{name}={self._source(name)[0]}*{factor}'"
            )

    def angles(self, limit: float, *names: str) -> Floats:
        values = self.get(*names)
        for name, column in zip(names, values.T, strict=True):
            size = np.nanpercentile(np.abs(column), 99)
            self.refuse_above(limit, size, name, "radians", "0.0174533")
        return values


def _parse_mapping(text: str) -> tuple[str, tuple[str, float | None]]:
    name, equals, source = (part.strip() for part in text.partition("="))
    if not equals or not source:
        raise InputError(f"--column {text}: write NAME=HEADER, or NAME=HEADER*FACTOR")
    if name not in NAMES:
        raise InputError(f"--column {text}: {name!r} is none of {', '.join(NAMES)}")
    header, star, tail = source.rpartition("*")
    try:
        factor = float(tail) if star else 1.0
    except ValueError:
        factor = math.nan
    if not 0 < abs(factor) < 1e30:
        raise InputError(f"--column {text}: the factor {tail!r} must be a number other than 0")
    return name, ((header.strip(), factor) if star else (source, None))


def read_csv(path: Path, mapping: Sequence[str] = ()) -> Recording:
    columns = _Columns(path, mapping)
    time, position = columns.get("t")[:, 0], columns.get("x", "y", "z")
    timed = np.flatnonzero(np.isfinite(time))
    steps = np.diff(time[timed])
    if (steps < -1).any():
        line = columns.table.lines[timed[1:][steps < -1][0]]
        raise InputError(f"{path}:{line}: the time goes back; keep one flight in a file, in order")
    if (steps > 0).any():
        step = np.median(steps[steps > 0])
        columns.refuse_above(0.99, step, "t", "seconds", "0.001")
    for name, values in zip("xyz", position.T, strict=True):
        size = np.ptp(np.nanpercentile(values, [1, 99]))
        columns.refuse_above(MAX_EXTENT, size, name, "metres", "0.001")

    thrust = columns.get("thrust")[:, 0]
    notes: tuple[str, ...] = ()
    if not np.nanmax(thrust) > 0 and "thrust" not in columns.mapped and columns.has(*MOTORS):
        # NanoBench's flights under the Mellinger controller leave the PID's columns at 0.
        thrust = columns.get(*MOTORS).mean(axis=1)
        notes = ("The thrust command is 0 throughout, so the motors' mean was used.",)
    tilt = None
    if columns.has(*TILT) or columns.mapped.keys() & TILT:
        tilt = columns.angles(math.pi / 2, *TILT)
    angles = (*TILT, *EULER) if _has_euler_angles(columns) else TILT
    return clean_recording(
        str(path),
        (time, position, _attitude(columns)),
        (time, np.clip(thrust / FULL_SCALE_COMMAND, 0, 1), tilt),
        notes=notes,
        negations={name: columns.negation(name) for name in angles if columns.has(name)},
    )


def _has_euler_angles(columns: _Columns) -> bool:
    only_angles = columns.has(*EULER) and not columns.has(*QUATERNION)
    return only_angles or bool(columns.mapped.keys() & EULER)


def _attitude(columns: _Columns) -> Floats:
    if not _has_euler_angles(columns):
        return columns.get(*QUATERNION)
    angles = np.column_stack([columns.angles(3.2, "roll", "pitch"), columns.angles(50, "yaw")])
    quaternion = Rotation.from_euler("xyz", np.nan_to_num(angles)).as_quat()
    return np.where(np.isfinite(angles).all(axis=1, keepdims=True), quaternion, np.nan)
