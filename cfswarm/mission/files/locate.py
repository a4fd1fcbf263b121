"""Finds and opens the files that a mission names."""

import os
from pathlib import Path

from cfswarm.core.errors import InputError
from cfswarm.mission.files.document import Document, KeyPath, closest, shorten, suggest
from cfswarm.mission.files.shipped import shipped_folder
from cfswarm.mission.files.yamlfile import read_yaml

VERSION = 1


def read_versioned(path: Path, what: str) -> Document:
    document = read_yaml(path)
    check_top(document, what)
    return document


def check_top(document: Document, what: str) -> None:
    if not isinstance(document.data, dict):
        found = "is empty" if document.data is None else "has no `key: value` entries"
        raise document.error((), f"expected {what}, but this {found}")
    version = document.data.pop("version", VERSION)
    if version not in (VERSION, str(VERSION)):
        newer = isinstance(version, int | float) and version > VERSION
        mend = "upgrade cfswarm" if newer else f"write `version: {VERSION}`"
        cause = f"this cfswarm reads version {VERSION}, not {shorten(repr(version))}; {mend}"
        raise document.error(("version",), cause)
    # Keys that start with `x-` are the user's own, such as a place for YAML anchors.
    document.data = {k: v for k, v in document.data.items() if not k.startswith("x-")}


def _as_path(text: str, folder: Path) -> Path:
    try:
        os.fsencode(text)
    except UnicodeEncodeError:  # in an ASCII locale, the names on disk are still UTF-8
        text = os.fsdecode(text.encode(errors="replace"))
    return folder / os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111 (never raises)


def named_file(document: Document, path: KeyPath, or_folder: bool = False) -> Path:
    name = document.get(path)
    if not isinstance(name, str) or not name:
        raise document.error(path, f"expected a file's path, got {shorten(repr(name))}")
    file = _as_path(name, document.place(path).folder)
    if not (os.path.exists if or_folder else os.path.isfile)(file):  # these never raise
        beside = file.parent.glob("*") if os.path.isdir(file.parent) else ()  # noqa: PTH112
        stems = {other.stem: other.name for other in beside if _kind(other) == _kind(file)}
        guess = closest(file.stem, stems)
        hint = f"; did you mean {stems[guess]!r}?" if guess else ""
        raise document.error(path, f"there is no file {shorten(str(file), 200)}{hint}")
    return file


def _kind(file: Path) -> str:
    return file.suffix.lower().replace(".yml", ".yaml")


def _airframes_by_name(base: Path) -> dict[str, Path]:
    shipped = shipped_folder("firmware_params")
    known: dict[str, Path] = {}
    for folder in (shipped, base.resolve().parent / "firmware_params", base / "firmware_params"):
        known |= {file.stem: file for file in sorted(folder.glob("*.y*ml"))}
    return known


def airframe_path(name: str, base: Path) -> Path:
    if "/" in name or "\\" in name or name.lower().endswith((".yaml", ".yml")):
        return _as_path(name, base)
    known = _airframes_by_name(base)
    if found := known.get(name) or known.get(name.lower()):
        return found
    valid = suggest(name.replace("+", "plus"), known)
    raise InputError(f"there is no airframe {shorten(name)!r}; {valid}, or a path")


def named_airframe(document: Document, path: KeyPath) -> Path:
    folder = document.place(path).folder
    try:
        file = airframe_path(document.get(path), folder)
    except InputError as error:
        raise document.error(path, str(error)) from None
    if os.path.isfile(file):  # noqa: PTH113
        return file
    if file.stem in _airframes_by_name(folder):
        cause = f"there is no file {shorten(str(file), 200)}; did you mean the name {file.stem!r}?"
        raise document.error(path, cause)
    return named_file(document, path)


def read_airframe(path: Path) -> Document:
    document = read_versioned(path, "an airframe")
    document.data.setdefault("name", path.stem)
    return document
