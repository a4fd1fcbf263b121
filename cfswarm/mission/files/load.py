"""From a user's files to a resolved `Mission`."""

import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from cfswarm.core.errors import InputError, InputWarning
from cfswarm.core.settings import Section
from cfswarm.core.text import printable
from cfswarm.mission.files.consistency import check_consistency, mistakes_in_step
from cfswarm.mission.files.document import Document, KeyPath, Place, plain, suggest
from cfswarm.mission.files.lab import merge_lab
from cfswarm.mission.files.locate import (
    airframe_path,
    check_top,
    named_airframe,
    named_file,
    read_airframe,
    read_versioned,
)
from cfswarm.mission.files.overrides import Override
from cfswarm.mission.files.steps import resolve_steps
from cfswarm.mission.files.validation import validate
from cfswarm.mission.schema.airframe import Airframe
from cfswarm.mission.schema.mission import MAX_DRONES, Mission
from cfswarm.mission.schema.steps import Step, spelled_out

_BOOLEAN = TypeAdapter(bool)


def load_mission(path: Path | str, overrides: Sequence[str] = ()) -> Mission:
    document = read_versioned(Path(path), "a mission")
    if "robots" in document.data or "crazyflies" in document.data:
        raise InputError(f"{path}: this is a Crazyswarm fleet; convert it with `cfswarm import`")
    document.data.setdefault("name", printable(Path(path).stem))
    return _resolve(document, overrides)


def mission_from_dict(
    data: dict[str, Any], base: Path = Path(), overrides: Sequence[str] = ()
) -> Mission:
    """`data` is laid out as a mission file is; the paths in it are relative to `base`."""
    document = Document(plain(data), {(): Place("", folder=Path(base))})
    check_top(document, "a mission")
    document.data.setdefault("name", "mission")
    return _resolve(document, overrides)


def apply_overrides(mission: Mission, overrides: Sequence[str]) -> Mission:
    """Reads no file, unless an override names one."""
    return _resolve(Document(plain(mission)), overrides) if overrides else mission


def with_only(mission: Mission, names: Sequence[str]) -> Mission:
    """With its other drones disabled. Each of these keeps its goals, its paths and its track."""
    for name in names:
        if name not in mission.drones:
            cause = f"the mission has no drone {name!r}; {suggest(name, mission.drones)}"
            raise InputError(f"--drones: {cause}")
    data, only_spares = plain(mission), all(mission.drones[name].spare for name in names)
    for name, drone in data["drones"].items():
        drone["enabled"] = name in names
        drone["spare"] &= not only_spares  # so that a spare can be tried by itself
    return _resolve(Document(data, {(): Place("--drones")}), ())


def load_airframe(name_or_path: Path | str, base: Path = Path()) -> Airframe:
    """A name is looked up in `firmware_params/` in or above `base`, then among the shipped."""
    return _airframe_in(airframe_path(str(name_or_path), base))


def _airframe_in(file: Path) -> Airframe:
    document = read_airframe(file)
    _warn_of_null_learners(document, [()])
    return validate(Airframe, document)


def _warn_of_null_learners(document: Document, airframes: Sequence[KeyPath]) -> None:
    """An empty section keeps its defaults, but whoever writes this one means to switch it off."""
    paths: dict[str, KeyPath] = {}  # one for each line that was typed
    for path in airframes:
        if isinstance(airframe := document.get(path), dict) and airframe.get("learner", 0) is None:
            paths.setdefault(str(document.place((*path, "learner"))), (*path, "learner"))
    cause = "null flies the default GP; to fly without learning, write `learner: none`"
    for path in paths.values():
        warnings.warn(document.describe(path, cause), InputWarning, stacklevel=2)


class _Steps(Section):
    steps: tuple[Step, ...]


def parse_step(mission: Mission, data: dict[str, Any] | str, base: Path = Path()) -> Step:
    """One step, as a mission file would give it. Its order is for `check_step` to judge."""
    document = Document({"steps": [plain(data)]}, {(): Place("", folder=Path(base))})
    try:
        resolve_steps(document, {n: {"start": d.start} for n, d in mission.drones.items()}, set())
        step = validate(_Steps, document).steps[0]
        for path, cause in mistakes_in_step(mission, step):
            raise document.error(("steps", 0, *path), cause)
    except InputError as error:
        raise InputError(str(error).replace("steps.0.", "").replace("steps.0: ", "")) from None
    return step


def _resolve(document: Document, overrides: Sequence[str]) -> Mission:
    changes = [Override.parse(text) for text in overrides]
    expand = partial(_expand, document)
    for change in filter(_chooses_from_lab, changes):
        change.apply(document, expand)
    if document.data.get("lab") is not None:
        merge_lab(document, read_versioned(named_file(document, ("lab",)), "a lab"))
    document.data.pop("lab", None)
    for change in changes:
        if not _chooses_from_lab(change):
            change.apply(document, expand)
            _forget_replaced_trajectories(document, change)
        if change.keys == ("control", "rate"):  # given now, even if it is the one that was chosen
            document.data["control"].pop("chosen_rate", None)
    disabled = _resolve_drones(document)
    drones = document.data.get("drones")
    resolve_steps(document, drones if isinstance(drones, dict) else {}, disabled)
    mission = validate(Mission, document)
    if not mission.drones:
        raise document.error(("drones",), "there is no enabled drone")
    mission = mission.model_copy(update={"sim": mission.sim.without(disabled)})
    check_consistency(mission, document)
    return mission


def _chooses_from_lab(change: Override) -> bool:
    """The lab file, or a list of its drones. Either has to be known before the lab is merged."""
    picks_drones = change.keys == ("drones",) and isinstance(change.value.data, list)
    return picks_drones or change.keys[0] == "lab"


def _expand(document: Document, path: KeyPath) -> None:
    """Put the long form in place of a short one."""
    value = document.get(path)
    match path:
        case ("drones", _, "airframe") if isinstance(value, str):
            document.graft(path, read_airframe(named_airframe(document, path)))
        case ("drones", _, "airframe", "learner") if isinstance(value, str):
            document.put(path, {"kind": value})
        case ("steps", int() as index):
            document.data["steps"][index] = spelled_out(value)


def _forget_replaced_trajectories(document: Document, change: Override) -> None:
    if change.keys[0] == "steps" and change.keys[-1] in ("file", "speed", "id"):
        for path, place in list(document.places.items()):
            if path[-1:] == change.keys[-1:] and place is change.value.place(()):
                document.get(path[:-1]).pop("trajectory", None)
                if document.get(path[:-1]).pop("trajectories", None):
                    document.get(path[:-1]).pop("tracks", None)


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
    flown = (name for name in entries if name not in disabled and "airframe" in entries[name])
    _warn_of_null_learners(document, [("drones", name, "airframe") for name in flown])
    airframes: dict[tuple[str, Path], Airframe] = {}
    for name, drone in entries.items():
        if name not in disabled and isinstance(drone.get("airframe"), str):
            path = ("drones", name, "airframe")
            key = (drone["airframe"], document.place(path).folder)
            if key not in airframes:
                airframes[key] = _airframe_in(named_airframe(document, path))
            drone["airframe"] = airframes[key]
    return disabled
