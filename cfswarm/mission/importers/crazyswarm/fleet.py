"""What the readers of both Crazyswarms produce, and the parts that they share."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cfswarm.core.errors import InputError
from cfswarm.core.settings import MAX_METRES
from cfswarm.mission.files.document import shorten
from cfswarm.mission.files.yamlfile import read_yaml


@dataclass
class Robot:
    name: str
    enabled: bool
    uri: Any
    position: Any
    kind: str
    kind_is_defined: bool
    big_quad: bool | None  # here and below, None if the files do not say
    battery_low: float | None  # V
    battery_critical: float | None
    tracking: str | None  # as a drone's
    layout: str  # the name of its markers' among `FleetFile.layouts`
    parameters: dict[str, Any]  # by `group.name`

    def parameter(self, name: str) -> float | None:
        return number(self.parameters.get(name))


@dataclass
class FleetFile:
    robots: list[Robot] = field(default_factory=list)
    mocap: dict[str, Any] = field(default_factory=dict)  # type, hostname, options, as given
    layouts: dict[str, Any] = field(default_factory=dict)  # of markers, by name, as given
    sources: list[Path] = field(default_factory=list)
    # Each note has the drones that it concerns, so that a large fleet's are said once.
    to_do: dict[str, list[str]] = field(default_factory=dict)
    left_out: dict[str, list[str]] = field(default_factory=dict)

    def ask(self, note: str, drone: str | None = None) -> None:
        """Something that needs the user's hand."""
        self.to_do.setdefault(note, []).extend([drone] if drone else [])

    def skip(self, note: str, drone: str | None = None) -> None:
        self.left_out.setdefault(note, []).extend([drone] if drone else [])

    def skip_keys(self, entry: Any, used: tuple[str, ...], where: str, drone: str = "") -> None:
        if unused := [shorten(key) for key in mapping(entry) if key not in used]:
            self.skip(f"{where}: {', '.join(unused)}", drone)

    def read(self, path: Path) -> dict[str, Any]:
        """Crazyswarm's own parser lets a repeated key win, so here it does too."""
        duplicates: list[str] = []
        data = read_yaml(path, duplicates).data
        self.sources.append(path)
        for duplicate in duplicates:
            self.ask(f"{duplicate}; the last one was taken")
        return mapping(data)

    def read_beside(self, path: Path) -> dict[str, Any]:
        """A companion file. The fleet is converted without it if need be."""
        try:
            return self.read(path) if path.is_file() else {}
        except InputError as error:
            self.ask(f"not read: {error}")
            return {}


def mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def merged_parameters(layers: Iterable[Any]) -> dict[str, Any]:
    """From `group: {name: value}` layers, of which a later one wins."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for group, entries in mapping(layer).items():
            if isinstance(entries, dict):
                merged |= {f"{group}.{name}": value for name, value in entries.items()}
            elif entries is not None:
                merged[group] = entries  # ROS also takes `group.name: value`
    return merged


def flag(value: Any) -> bool:
    """As YAML 1.1 reads it."""
    return str(value).lower() in ("true", "yes", "on", "y", "1")


def number(value: Any) -> float | None:
    try:
        result = float(value)
    except (TypeError, ValueError):
        return None
    return result if math.isfinite(result) else None


def position(value: Any) -> list[float] | None:
    numbers = [number(item) for item in value] if isinstance(value, list) else []
    valid = [item for item in numbers if item is not None and abs(item) < MAX_METRES / 2]
    return valid if len(valid) == len(numbers) == 3 else None
