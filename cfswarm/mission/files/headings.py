"""Takes a column's heading apart, into its words and its unit."""

import math
import re
from typing import Literal, NamedTuple

Quantity = Literal["time", "length", "angle"]


class Unit(NamedTuple):
    quantity: Quantity | None  # None: a unit is given, and it is none that we know
    scale: float  # to s, m or rad


_SPELLED: tuple[tuple[Quantity, float, str], ...] = (
    ("time", 1, "s sec secs second seconds sek"),
    ("time", 1e-3, "ms msec msecs milli millis millisec millisecs millisecond milliseconds"),
    ("time", 1e-6, "us usec usecs μs μsec micros microsecond microseconds"),
    ("time", 1e-9, "ns nsec nsecs nanos nanosec nanosecond nanoseconds"),
    ("time", 60, "min mins minute minutes"),
    ("length", 1, "m meter meters metre metres"),
    ("length", 1e-1, "dm"),
    ("length", 1e-2, "cm centimeter centimeters centimetre centimetres"),
    ("length", 1e-3, "mm millimeter millimeters millimetre millimetres"),
    ("length", 0.3048, "ft foot feet"),
    ("length", 0.0254, "in inch inches"),
    ("angle", 1, "rad rads radian radians"),
    ("angle", math.pi / 180, "deg degs degree degrees grad ° º"),
)
UNITS = {word: Unit(kind, scale) for kind, scale, words in _SPELLED for word in words.split()}
_BRACKETS = re.compile(r"[(\[{<]([^)\]}>]*)[)\]}>]")
_REMARK = re.compile(  # in brackets, and no unit: as in `pos[x]` and `z (up)`
    r"[xyz]|\d+|world|global|local|enu|forward|left|up|east|north|height|altitude"
    r"|rel|relative|abs|absolute|unix|epoch|optional"
)


class ColumnTitle(NamedTuple):
    words: tuple[str, ...]  # in lower case, without the unit
    unit: Unit | None

    @property
    def name(self) -> str:
        return "".join(self.words)


def parse_heading(text: str) -> ColumnTitle:
    """`Time [msec]`, `time_ms`, `timeMs`, `t/ms` and `time in ms` are all in milliseconds."""
    text = text[:200]
    brackets = [_words(inside) for inside in _BRACKETS.findall(text)]
    words = _words(_BRACKETS.sub(" ", text))
    if not words:
        words, brackets = _words(text), []
    for inside in brackets:
        # As in `(in mm)` and `(s since start)`. Two units, as in `m/s`, make another.
        units = [word for word in inside if word in UNITS and (word != "in" or inside == ["in"])]
        if len(units) == 1:
            rest = [word for other in brackets if other is not inside for word in other]
            return ColumnTitle((*words, *rest), UNITS[units[0]])
    if brackets and brackets[-1]:
        if all(_REMARK.fullmatch(word) for word in brackets[-1]):
            return ColumnTitle((*words, *brackets[-1]), None)
        return ColumnTitle(tuple(words), Unit(None, math.nan))
    if len(words) > 1 and words[-1] in UNITS and words[-1] != "in":  # `x_in` may be an input
        unit = UNITS[words.pop()]
        return ColumnTitle(tuple(words[:-1] if words[1:][-1:] == ["in"] else words), unit)
    return ColumnTitle(tuple(words), None)


def unit_in(cell: str) -> Unit | None:
    """Of a cell that holds nothing else, such as `[ms]`."""
    return UNITS.get(" ".join(_words(cell[:200])))


def _words(text: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    return re.findall(r"°|[^\W_]+", parted.casefold())
