"""Brings a mission's steps from the forms that users type to the one that is validated."""

from collections.abc import Iterator
from typing import Any

from cfswarm.mission.files.consistency import BY_DRONE
from cfswarm.mission.files.document import Document, KeyPath, shorten, suggest
from cfswarm.mission.files.paths import PathReader
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import STEP_TYPES, spelled_out

MAX_STEPS = 2000


def resolve_steps(document: Document, drones: dict[str, Any], disabled: set[str]) -> None:
    """Spells the steps out, takes the disabled drones out of them, and reads the trajectories.

    `drones` are the enabled ones, as they are written.
    """
    steps = document.data.get("steps")
    if isinstance(steps, dict):
        raise document.error(("steps",), "expected a list: start each step with `- `")
    if not isinstance(steps, list):
        return
    if len(steps) > MAX_STEPS:
        raise document.error(("steps",), f"{len(steps)} steps; the limit is {MAX_STEPS}")
    paths = PathReader(document, drones, disabled)
    steps[:] = map(spelled_out, steps)
    for place in _single_steps(document):
        step = document.get(place)
        if isinstance(step.get("drones"), list):
            step["drones"] = [name for name in step["drones"] if str(name) not in disabled]
        for keys in BY_DRONE:
            named: Any = step
            for key in keys:
                named = named.get(key) if isinstance(named, dict) else None
            for name in disabled if isinstance(named, dict) else ():
                named.pop(name, None)
        paths.read_step(place)


def _single_steps(document: Document) -> Iterator[KeyPath]:
    """The place of each step, with those of a `together` for it."""
    for index, step in enumerate(document.data["steps"]):
        _check_verb(document, ("steps", index))
        if "together" not in step:
            yield "steps", index
            continue
        here: KeyPath = ("steps", index, "together")
        if not isinstance(step["together"], list) or not step["together"]:
            raise document.error(here, "expected a list: start each of its steps with `- `")
        for number, part in enumerate(step["together"]):
            _check_verb(document, (*here, number))
            if "together" in part:
                raise document.error((*here, number), "a `together` cannot hold another")
            yield *here, number


def _check_verb(document: Document, path: KeyPath) -> None:
    step = document.get(path)
    words = list(step) if isinstance(step, dict) else [str(step or "")]
    verbs = [word for word in words if word in STEP_TYPES]
    if len(verbs) > 1:
        raise document.error((*path, verbs[1]), "a new step must start with `- `")
    if isinstance(step, dict) and isinstance(step.get("land"), str | list):
        cause = "to land only some drones, write `- {land: {}, drones: [NAME]}`"
        if step["land"] == "start":
            cause = "to land where they started, write `- land: {at: start}`"
        raise document.error((*path, "land"), cause)
    if not verbs:
        word = words[0] if words else ""
        if word in Mission.model_fields:
            cause = f"indented to the wrong level: `{word}` belongs at the top level, with no `- `"
        elif (first := word.replace(":", " ").split(" ")[0]) in STEP_TYPES:
            cause = f"write `{first}: ...`, with a colon and a space, and each step after a `- `"
        else:
            cause = f"unknown step {shorten(word)!r}; {suggest(word, STEP_TYPES)}"
        raise document.error(path, cause)
