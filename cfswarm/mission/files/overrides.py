"""`--set dotted.key=value`."""

from collections.abc import Callable
from dataclasses import dataclass

from cfswarm.core.errors import InputError
from cfswarm.mission.files.document import Document, KeyPath, Place, dotted, no_drone, shorten
from cfswarm.mission.files.yamlfile import MAX_DEPTH, parse_yaml
from cfswarm.mission.schema.steps import STEP_TYPES


@dataclass(frozen=True)
class Override:
    keys: tuple[str, ...]
    value: Document

    @classmethod
    def parse(cls, text: str) -> "Override":
        place = Place(f"--set {shorten(text, 100)}")
        key, equals, value = text.partition("=")
        keys = tuple(key.strip().replace("[", ".").replace("]", "").split("."))
        if not equals or not all(keys) or len(keys) > MAX_DEPTH:
            raise InputError(f"{place}: expected dotted.key=value, such as control.max_speed=0.5")
        return cls(keys, parse_yaml(value, place))

    def apply(
        self, document: Document, expand: Callable[[KeyPath], None], path: KeyPath = ()
    ) -> None:
        """`expand(path)` spells out a short form, such as an airframe's name, to be set within."""
        for key in self._keys_within(document, path):
            inner = (*path, key)
            if len(inner) == len(self.keys):
                document.graft(inner, self.value)
                continue
            parent = document.get(path)
            if (parent.get(key) if isinstance(parent, dict) else parent[key]) is None:
                empty: object = [] if self.keys[len(inner)].isdigit() and key != "drones" else {}
                document.graft(inner, Document(empty, {(): self.value.place(())}))
            expand(inner)
            self.apply(document, expand, inner)

    def _keys_within(self, document: Document, path: KeyPath) -> list[str | int]:
        parent, key = document.get(path), self.keys[len(path)]
        where = f"{self.value.place(())}: {dotted(path)}"
        if isinstance(parent, dict):
            if path == ("drones",) and key not in (*parent, "*") and len(self.keys) > 2:
                raise InputError(f"{where}: {no_drone(key, parent)}")
            is_step = path[:1] == ("steps",) and isinstance(path[-1], int)
            verbs = STEP_TYPES.keys() & parent
            if is_step and verbs and key in STEP_TYPES.keys() - verbs:
                raise InputError(f"{where} is `{min(verbs)}`, not `{key}`; --set counts from 0")
            return list(parent) if key == "*" else [key]
        if not isinstance(parent, list):
            raise InputError(f"{where} is a single value, with no {key!r} in it")
        if key == "*":
            return list(range(len(parent)))
        if key == str(len(parent)):  # one past the end appends
            parent.append(None)
        if key not in map(str, range(-len(parent), len(parent))):
            raise InputError(f"{where} is a list of {len(parent)}, counted from 0; got {key!r}")
        return [int(key) % len(parent)]
