"""Checks what a script passes, and puts it in the form that the autopilot takes."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.errors import InputError
from cfswarm.core.settings import MAX_METRES
from cfswarm.mission.files.document import shorten, suggest

Drones = str | Iterable[str] | None
Vectors = Mapping[str, Sequence[float] | Floats]
Angles = float | Mapping[str, float] | None


def only(drones: Drones) -> dict[str, list[str]]:
    """The `drones` key of a step."""
    return {} if drones is None else {"drones": [drones] if isinstance(drones, str) else [*drones]}


def vectors(
    call: str, given: Vectors, names: Sequence[str], parts: str = "x, y and z"
) -> dict[str, tuple[float, ...]]:
    if not isinstance(given, Mapping):
        raise InputError(f"{call}: expected values by drone, such as {{{names[0]!r}: (0, 0, 1)}}")
    _check_names(call, given, names)
    wanted = f"three finite numbers, {parts}"
    return {n: tuple(_numbers(f"{call}: {n}", v, (3,), wanted).tolist()) for n, v in given.items()}


def rows(call: str, given: Any, count: int) -> Floats:
    """A place for each drone, in their order."""
    return _numbers(
        call, given, (count, 3), f"finite numbers of shape ({count}, 3), or a dictionary"
    )


def places(given: Vectors, names: Sequence[str]) -> dict[str, list[float]]:
    """Those of a landing, whose z is optional."""
    if not isinstance(given, Mapping):
        raise InputError(f"land: `at` is 'start', or by drone, such as {{{names[0]!r}: (0, 0)}}")
    _check_names("land", given, names)
    wanted, found = "finite x and y, and optionally z", {}
    for name, place in given.items():
        count = 2 if np.array(place, dtype=object).shape == (2,) else 3
        found[name] = _numbers(f"land: {name}", place, (count,), wanted).tolist()
    return found


def radians(call: str, degrees: Angles, names: Sequence[str]) -> dict[str, float]:
    """One angle for all of `names`, or some of theirs."""
    if degrees is None:
        return {}
    given = degrees if isinstance(degrees, Mapping) else dict.fromkeys(names, degrees)
    _check_names(call, given, names)
    return {name: math.radians(number(f"{call}: {name}", angle)) for name, angle in given.items()}


def number(place: str, value: Any) -> float:
    return float(_numbers(place, value, (), "a finite number", math.inf))


def parameter(name: Any) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"\w{1,30}\.\w{1,30}", name, re.ASCII)):
        raise InputError(f"get_param: expected `group.name`, got {shorten(repr(name))}")
    return name


def _check_names(call: str, given: Iterable[str], names: Sequence[str]) -> None:
    for name in given:
        if name not in names:
            raise InputError(f"{call}: there is no drone {name!r}; {suggest(str(name), names)}")


def _numbers(
    place: str, value: Any, shape: tuple[int, ...], wanted: str, most: float = MAX_METRES
) -> Floats:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{place}: expected {wanted}, got {shorten(repr(value))}")
    return np.clip(array, -most, most)
