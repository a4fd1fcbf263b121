"""From a user's files to a resolved `Mission`."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from cfswarm.errors import InputError
from cfswarm.mission.airframe import Airframe
from cfswarm.mission.consistency import BY_DRONE, check_consistency, mistakes_in_step
from cfswarm.mission.document import Document, KeyPath, Place, plain, shorten, suggest
from cfswarm.mission.fields import Section
from cfswarm.mission.lab import merge_lab
from cfswarm.mission.overrides import Override
from cfswarm.mission.schema import MAX_DRONES, Mission
from cfswarm.mission.shipped import shipped_folder
from cfswarm.mission.steps import STEP_TYPES, Step, Trajectory, spelled_out
from cfswarm.mission.trajectory_file import read_trajectory
from cfswarm.mission.validation import validate
from cfswarm.mission.yamlfile import read_yaml

VERSION = 1
MAX_STEPS = 2000
MAX_PIECES = 200_000  # of all trajectories together, each counted as often as it is used


def load_mission(path: Path | str, overrides: Sequence[str] = ()) -> Mission:
    document = _read(Path(path), "a mission")
    if "robots" in document.data or "crazyflies" in document.data:
        raise InputError(f"{path}: this is a Crazyswarm fleet; convert it with `cfswarm import`")
    document.data.setdefault("name", Path(path).stem)
    return _resolve(document, overrides)


def mission_from_dict(
    data: dict[str, Any], base: Path = Path(), overrides: Sequence[str] = ()
) -> Mission:
    """`data` is laid out as a mission file is; the paths in it are relative to `base`."""
    document = Document(plain(data), {(): Place("", folder=Path(base))})
    _check_top(document, "a mission")
    document.data.setdefault("name", "mission")
    return _resolve(document, overrides)


def apply_overrides(mission: Mission, overrides: Sequence[str]) -> Mission:
    """Reads no file, unless an override names one."""
    return _resolve(Document(plain(mission)), overrides) if overrides else mission


def load_airframe(name_or_path: Path | str, base: Path = Path()) -> Airframe:
    """A name is looked up in `firmware_params/` in or above `base`, then among the shipped."""
    return validate(Airframe, _read_airframe(_airframe_path(str(name_or_path), base)))


class _Steps(Section):
    steps: tuple[Step, ...]


def parse_step(mission: Mission, data: dict[str, Any] | str, base: Path = Path()) -> Step:
    """One step, as a mission file would give it. Its order is for `check_step` to judge."""
    document = Document({"steps": [plain(data)]}, {(): Place("", folder=Path(base))})
    try:
        _resolve_steps(document, set())
        step = validate(_Steps, document).steps[0]
        for path, cause in mistakes_in_step(mission, step):
            raise document.error(("steps", 0, *path), cause)
    except InputError as error:
        raise InputError(str(error).replace("steps.0.", "").replace("steps.0: ", "")) from None
    return step


def _read(path: Path, what: str) -> Document:
    document = read_yaml(path)
    _check_top(document, what)
    return document


def _check_top(document: Document, what: str) -> None:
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


def _resolve(document: Document, overrides: Sequence[str]) -> Mission:
    changes = [Override.parse(text) for text in overrides]
    expand = partial(_expand, document)
    for change in changes:
        if change.keys[0] == "lab":
            change.apply(document, expand)
    if document.data.get("lab") is not None:
        merge_lab(document, _read(_named_file(document, ("lab",)), "a lab"))
    document.data.pop("lab", None)
    for change in changes:
        if change.keys[0] != "lab":
            change.apply(document, expand)
            _forget_replaced_trajectories(document, change)
    disabled = _resolve_drones(document)
    _resolve_steps(document, disabled)
    mission = validate(Mission, document)
    if not mission.drones:
        raise document.error(("drones",), "there is no enabled drone")
    check_consistency(mission, document)
    return mission


def _expand(document: Document, path: KeyPath) -> None:
    """Put the long form in place of a short one."""
    value = document.get(path)
    match path:
        case ("drones", _, "airframe") if isinstance(value, str):
            document.graft(path, _read_airframe(_named_airframe(document, path)))
        case ("steps", int() as index):
            document.data["steps"][index] = spelled_out(value)


def _forget_replaced_trajectories(document: Document, change: Override) -> None:
    if change.keys[0] == "steps" and change.keys[-1] == "file":
        for path, place in list(document.places.items()):
            if path[-1:] == ("file",) and place is change.value.place(()):
                document.get(path[:-1]).pop("trajectory", None)


def _as_path(text: str, folder: Path) -> Path:
    return folder / os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111 (never raises)


def _named_file(document: Document, path: KeyPath) -> Path:
    name = document.get(path)
    if not isinstance(name, str) or not name:
        raise document.error(path, f"expected a file's path, got {shorten(repr(name))}")
    file = _as_path(name, document.place(path).folder)
    if not os.path.isfile(file):  # noqa: PTH113 (never raises)
        there = os.path.isdir(file.parent)  # noqa: PTH112
        beside = sorted(p.name for p in file.parent.glob("*.*")) if there else []
        alike = [other for other in beside if Path(other).suffix.lower() == file.suffix.lower()]
        hint = f"; {suggest(file.name, alike)}" if alike else ""
        raise document.error(path, f"there is no file {shorten(str(file), 200)}{hint}")
    return file


def _airframe_path(name: str, base: Path) -> Path:
    if "/" in name or "\\" in name or name.lower().endswith((".yaml", ".yml")):
        return _as_path(name, base)
    shipped = shipped_folder("firmware_params")
    known: dict[str, Path] = {}
    for folder in (shipped, base.resolve().parent / "firmware_params", base / "firmware_params"):
        known |= {file.stem: file for file in sorted(folder.glob("*.y*ml"))}
    if found := known.get(name) or known.get(name.lower()):
        return found
    raise InputError(f"there is no airframe {shorten(name)!r}; {suggest(name, known)}, or a path")


def _named_airframe(document: Document, path: KeyPath) -> Path:
    try:
        file = _airframe_path(document.get(path), document.place(path).folder)
    except InputError as error:
        raise document.error(path, str(error)) from None
    return file if os.path.isfile(file) else _named_file(document, path)  # noqa: PTH113


def _read_airframe(path: Path) -> Document:
    document = _read(path, "an airframe")
    document.data.setdefault("name", path.stem)
    return document


def _resolve_drones(document: Document) -> set[str]:
    """Reads the airframes, and takes out the disabled drones. Returns their names."""
    drones = document.data.get("drones")
    disabled: set[str] = set()
    if not isinstance(drones, dict):
        return disabled
    entries = {name: drone for name, drone in drones.items() if isinstance(drone, dict)}
    for name, drone in entries.items():
        try:
            if not _BOOLEAN.validate_python(drone.pop("enabled", True)):
                disabled.add(name)
                del drones[name]
        except ValidationError:
            raise document.error(("drones", name, "enabled"), "expected true or false") from None
    if len(drones) > MAX_DRONES:
        raise document.error(("drones",), f"{len(drones)} drones; the limit is {MAX_DRONES}")
    airframes: dict[tuple[str, Path], Airframe] = {}
    for name, drone in entries.items():
        if name not in disabled and isinstance(drone.get("airframe"), str):
            path = ("drones", name, "airframe")
            key = (drone["airframe"], document.place(path).folder)
            if key not in airframes:
                airframes[key] = validate(Airframe, _read_airframe(_named_airframe(document, path)))
            drone["airframe"] = airframes[key]
    return disabled


_BOOLEAN = TypeAdapter(bool)


def _resolve_steps(document: Document, disabled: set[str]) -> None:
    """Spells the steps out, takes the disabled drones out of them, and reads the trajectories."""
    steps = document.data.get("steps")
    if isinstance(steps, dict):
        raise document.error(("steps",), "expected a list: start each step with `- `")
    if not isinstance(steps, list):
        return
    if len(steps) > MAX_STEPS:
        raise document.error(("steps",), f"{len(steps)} steps; the limit is {MAX_STEPS}")
    trajectories: dict[Path, Trajectory] = {}
    pieces = 0
    for index in range(len(steps)):
        step = steps[index] = spelled_out(steps[index])
        _check_verb(document, ("steps", index))
        for keys in BY_DRONE:
            named: Any = step
            for key in keys:
                named = named.get(key) if isinstance(named, dict) else None
            for name in disabled if isinstance(named, dict) else ():
                named.pop(name, None)
        paths = step.get("follow")
        for name, entry in paths.items() if isinstance(paths, dict) else ():
            if isinstance(entry, dict) and "trajectory" not in entry:
                here: KeyPath = ("steps", index, "follow", name)
                if "file" not in entry:
                    raise document.error(here, "`file` is missing")
                file = _named_file(document, (*here, "file"))
                if file not in trajectories:
                    trajectories[file] = read_trajectory(file)
                entry["trajectory"] = trajectories[file]
                pieces += len(trajectories[file].pieces)
                if pieces > MAX_PIECES:
                    raise document.error(here, f"more than the limit of {MAX_PIECES:,} pieces")


def _check_verb(document: Document, path: KeyPath) -> None:
    step = document.get(path)
    words = list(step) if isinstance(step, dict) else [str(step)]
    verbs = [word for word in words if word in STEP_TYPES]
    if len(verbs) > 1:
        raise document.error((*path, verbs[1]), "a new step must start with `- `")
    if not verbs:
        word = words[0] if words else ""
        if word in Mission.model_fields:
            cause = f"indented to the wrong level: `{word}` belongs at the top level, with no `- `"
        elif (first := word.replace(":", " ").split(" ")[0]) in STEP_TYPES:
            cause = f"write `{first}: ...`, with a colon and a space, and each step after a `- `"
        else:
            cause = f"unknown step {shorten(word)!r}; {suggest(word, STEP_TYPES)}"
        raise document.error(path, cause)
