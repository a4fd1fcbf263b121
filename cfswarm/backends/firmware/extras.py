"""What a mission asks of a drone's firmware beyond flying, and why it may not be had.

The simulator gives the same answers, so nothing here needs cflib.
"""

import difflib
import struct
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, Self

from cfswarm.core.findings import Finding
from cfswarm.core.observation import Notice
from cfswarm.mission.schema.mission import Mission


class Extras(NamedTuple):
    writes: Sequence[tuple[str, float]]  # the parameters that its steps set
    variables: Sequence[str]  # to log
    period: float  # s between their reports

    @classmethod
    def of(cls, mission: Mission, drone: str) -> Self:
        log = mission.firmware_log
        return cls(mission.writes_to(drone), log.variables, log.period)


class Parameter(Protocol):
    @property
    def layout(self) -> str: ...
    @property
    def read_only(self) -> bool: ...


def pack(parameter: Parameter, value: float) -> bytes | None:
    """None if its type cannot hold the value."""
    is_integer = parameter.layout[-1] not in "efd"
    if is_integer and value != int(value):
        return None
    try:
        return struct.pack(parameter.layout, int(value) if is_integer else value)
    except (struct.error, OverflowError):
        return None


def write_mistake(name: str, value: float, table: Mapping[str, Parameter]) -> str | None:
    if name not in table:
        hint = f" (did you mean {similar}?)" if (similar := similar_name(name, table)) else ""
        return f"its firmware has no parameter {name}{hint}"
    if table[name].read_only:
        return f"{name} is read-only"
    return f"{name} cannot hold {value:g}" if pack(table[name], value) is None else None


def extras_findings(
    drone: str, extras: Extras, table: Mapping[str, Parameter], loggable: Collection[str]
) -> list[Finding]:
    """As with `firmware_params`, what a firmware lacks is only a warning."""
    findings = [
        Finding(drone, cause, "correct its `params` step", warning=name not in table)
        for name, value in extras.writes
        if (cause := write_mistake(name, value, table))
    ]
    if absent := [name for name in extras.variables if name not in loggable]:
        cause = f"it does not report {', '.join(absent)}"
        findings.append(Finding(drone, cause, "check `firmware_log`", warning=True))
    return findings


class Complaints:
    """One drone's notices of what was not set. Each is given once, since a script may loop."""

    def __init__(self) -> None:
        self._told: set[str | None] = set()
        self._new: list[Notice] = []

    def not_set(self, name: str, cause: str) -> None:
        self._add(name, Notice("param_not_set", cause))

    def no_light(self) -> None:
        self._add(None, Notice("no_light", "it has no light deck to show a colour"))

    def take(self, drone: str) -> list[Notice]:
        new, self._new = self._new, []
        return [Notice(each.kind, f"{drone}: {each.message}") for each in new]

    def _add(self, about: str | None, notice: Notice) -> None:
        if about not in self._told:
            self._told.add(about)
            self._new.append(notice)


def similar_name(name: str, names: Iterable[str]) -> str:
    similar = difflib.get_close_matches(name, names, n=1, cutoff=0.85)
    return similar[0] if similar else ""
