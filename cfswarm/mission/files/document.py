"""Plain data that remembers where each value came from, so that a mistake gets file and line."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cfswarm.core.errors import InputError

KeyPath = tuple[str | int, ...]


@dataclass(frozen=True)
class Place:
    source: str  # a file, or an option as it was typed; empty for data from Python
    line: int = 0
    folder: Path = Path()  # what a relative path given here is relative to
    text: str | None = None  # a scalar as it was typed

    def __str__(self) -> str:
        return f"{self.source}:{self.line}" if self.line else self.source


@dataclass
class Document:
    data: Any
    places: dict[KeyPath, Place] = field(default_factory=lambda: {(): Place("")})

    def place(self, path: KeyPath) -> Place:
        """Of that value, or else of the nearest one that holds it."""
        while path not in self.places:
            path = path[:-1]
        return self.places[path]

    def describe(self, path: KeyPath, cause: str) -> str:
        parts = (str(self.place(path)), dotted(path), cause)
        return ": ".join(part for part in parts if part)

    def error(self, path: KeyPath, cause: str) -> InputError:
        return InputError(self.describe(path, cause))

    def get(self, path: KeyPath) -> Any:
        value = self.data
        for key in path:
            value = value[key]
        return value

    def put(self, path: KeyPath, value: Any) -> None:
        self.get(path[:-1])[path[-1]] = value

    def graft(self, path: KeyPath, other: "Document", origin: KeyPath = ()) -> None:
        """Put the value that `other` has at `origin` at `path`, with its places."""
        parent = self.get(path[:-1])
        if isinstance(parent, list) or path[-1] in parent:
            for stale in _paths(self.get(path)):
                self.places.pop((*path, *stale), None)
        value = plain(other.get(origin))
        self.put(path, value)
        for inner in _paths(value):
            self.places[(*path, *inner)] = other.place((*origin, *inner))


def _paths(value: Any, path: KeyPath = ()) -> Iterable[KeyPath]:
    yield path
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _paths(inner, (*path, key))


def plain(value: Any) -> Any:
    """A deep copy made of dicts, lists and scalars. Takes models, tuples, arrays and paths too."""
    if isinstance(value, Mapping):
        return {str(key): plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json")
    return value.tolist() if hasattr(value, "tolist") else value


def dotted(path: KeyPath) -> str:
    """As `--set` spells it."""
    return ".".join(shorten(str(key)) for key in path)


def shorten(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def closest(word: str, known: Iterable[str]) -> str | None:
    folded = {name.lower(): name for name in known}
    found = difflib.get_close_matches(word.lower()[:100], folded, n=1, cutoff=0.65)
    return folded[found[0]] if found else None


def no_drone(name: str, known: Iterable[str]) -> str:
    return f"there is no drone {name!r}; {suggest(name, known)}"


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about a wrong name: the likely one, and the valid ones."""
    names = list(known)
    listed = ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")
    guess = closest(word, names)
    return (f"did you mean {guess!r}? Valid" if guess else "valid") + f" here: {listed}"
