"""Validates a document against a model, and says what is wrong in the user's own terms."""

import types
import typing
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from cfswarm.core.errors import InputError
from cfswarm.mission.files.document import Document, KeyPath, closest, dotted, shorten, suggest
from cfswarm.mission.schema.steps import BaseStep, verb_of

Model = TypeVar("Model", bound=BaseModel)
MOST_SHOWN = 8
# Keys that the loader consumes, so that the resolved models lack them.
_FILE_ONLY = {"Mission": ("lab",), "Drone": ("enabled",)}
_WRONG_KIND = {
    "float_type": "a number",
    "float_parsing": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "string_type": "text",
    "tuple_type": "a list",
    "list_type": "a list",
    "dict_type": "`key: value` entries",
    "model_type": "`key: value` entries",
}


def validate(model: type[Model], document: Document) -> Model:
    _mend_scalars(document, [model], document.data, ())
    try:
        return model.model_validate(document.data)
    except ValidationError as error:
        messages = _messages(model, document, error.errors(include_url=False)[:200])
    more = ["... and more"] if len(messages) > MOST_SHOWN else []
    raise InputError("\n".join(messages[:MOST_SHOWN] + more))


def refuse_unknown_keys(model: type[BaseModel], document: Document) -> None:
    """At the top level only."""
    for key in document.data:
        if key not in model.model_fields:
            raise document.error((key,), _unknown_key(model, document, (key,)))


def _options(annotation: Any) -> list[Any]:
    """The members of a union, without their metadata."""
    origin = typing.get_origin(annotation)
    if origin is typing.Annotated:
        return _options(typing.get_args(annotation)[0])
    if origin in (typing.Union, types.UnionType):
        return [option for member in typing.get_args(annotation) for option in _options(member)]
    return [annotation]


def _is_model(kind: Any) -> bool:
    return (
        typing.get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)
    )


def _inside(kinds: list[Any], key: str | int, value: Any) -> list[Any]:
    """The types that `value` may have, at `key` within one of `kinds`."""
    found = []
    for kind in kinds:
        origin, arguments = typing.get_origin(kind), typing.get_args(kind)
        if _is_model(kind) and key in kind.model_fields:
            found += _options(kind.model_fields[key].annotation)
        elif origin is dict and isinstance(key, str):
            found += _options(arguments[1])
        elif origin in (tuple, list) and isinstance(key, int):
            fixed = Ellipsis not in arguments and key < len(arguments)
            found += _options(arguments[key if fixed else 0])
    verb = verb_of(value)
    return [k for k in found if not (_is_model(k) and issubclass(k, BaseStep)) or k.verb == verb]


def _kinds_at(model: type[BaseModel], document: Document, path: KeyPath) -> list[Any]:
    kinds: list[Any] = [model]
    for depth, key in enumerate(path, 1):
        kinds = _inside(kinds, key, document.get(path[:depth]))
    return kinds


def _keys(kinds: list[Any]) -> list[str]:
    models = [kind for kind in kinds if _is_model(kind)]
    keys = [key for m in models for key in (*m.model_fields, *_FILE_ONLY.get(m.__name__, ()))]
    return [key for key in dict.fromkeys(keys) if key not in ("trajectory", "trajectories")]


def _mend_scalars(document: Document, kinds: list[Any], value: Any, path: KeyPath) -> None:
    """Reads `body: 7` as text and `Vicon` as `vicon`, fills empty sections, and refuses `true`
    for a number, which pydantic would take for 1."""
    if not isinstance(value, dict | list) or path[-1:] == ("pieces",):
        return
    for key, inner in list(value.items() if isinstance(value, dict) else enumerate(value)):
        options, here = _inside(kinds, key, inner), (*path, key)
        fields = [k.model_fields[key] for k in kinds if _is_model(k) and key in k.model_fields]
        if inner is None and fields and type(None) not in options:
            collection = all(_is_model(o) or typing.get_origin(o) in (dict, tuple) for o in options)
            if collection and not fields[0].is_required():
                document.put(here, [] if typing.get_origin(options[0]) is tuple else {})
        elif isinstance(inner, int | float) and set(options) - {type(None)} == {str}:
            document.put(here, document.place(here).text or str(inner))
        elif isinstance(inner, bool) and bool not in options and {int, float} & set(options):
            if not {"firmware_params", "params"} & set(path):
                raise document.error(here, f"expected a number, got {str(inner).lower()}")
        elif isinstance(inner, str):
            literals = [o for o in options if typing.get_origin(o) is typing.Literal]
            if any(inner.lower() in typing.get_args(literal) for literal in literals):
                document.put(here, inner.lower())
        else:
            _mend_scalars(document, options, inner, here)


def _locate(document: Document, error: ErrorDetails) -> KeyPath:
    """The error's place in the data: pydantic also puts the names of union members in it."""
    path: KeyPath = ()
    value, tagged = document.data, path
    for key in error["loc"]:
        at_step = len(path) in (2, 4) and path[0] == "steps" and path[-2] in ("steps", "together")
        if at_step and tagged != path:
            tagged = path
        elif (isinstance(value, dict) and key in value) or (
            isinstance(value, list) and isinstance(key, int) and key < len(value)
        ):
            path = (*path, key)
            value = document.get(path)
    return path


def _messages(model: type[BaseModel], document: Document, errors: list[ErrorDetails]) -> list[str]:
    located = [(_locate(document, error), error) for error in errors]
    unknown = [path for path, error in located if error["type"] == "extra_forbidden"]
    # Unknown keys come first: they are the cause of most that is missing.
    located.sort(key=lambda pair: pair[0] not in unknown)
    messages: dict[KeyPath, str] = {}
    for path, error in located:
        others = [(p, e) for p, e in located if e is not error and p[: len(path)] == path]
        if error["type"] in _WRONG_KIND and any(
            p != path or e["type"] not in _WRONG_KIND for p, e in others
        ):
            continue  # another member of the union came closer
        too_short = error["type"] == "too_short" or (
            error["type"] == "missing" and isinstance(error["loc"][-1], int)
        )
        if too_short and any(p != path for p, _ in others):
            continue  # short only because its items were refused
        if error["type"] == "missing" and isinstance(key := error["loc"][-1], str):
            if not closest(key, [str(path[-1]) for path in unknown]):
                messages[(*path, key)] = document.describe(path, f"`{key}` is missing")
        elif (
            error["type"] == "model_type"
            and path[-1:]
            and path[-1] in _keys(_kinds_at(model, document, path))
        ):
            cause = f"indented to the wrong level: `{path[-1]}` belongs under the name above it"
            messages[path] = document.describe(path, cause)
        elif error["type"] == "extra_forbidden":
            messages[path] = document.describe(path, _unknown_key(model, document, path))
        else:
            messages.setdefault(path, document.describe(path, _cause(error, document.get(path))))
    return list(messages.values())


def _cause(error: ErrorDetails, value: Any) -> str:
    kind, context = error["type"], error.get("ctx", {})
    got = "nothing" if value is None else shorten(repr(value))
    if kind == "value_error":
        return str(context["error"])
    if kind in _WRONG_KIND:
        hint = ""
        if isinstance(value, str) and value.replace(",", "", 1).lstrip("-").isdigit():
            hint = "; write decimals with a point"
        elif isinstance(value, str) and _WRONG_KIND[kind] == "a number":
            hint = "; write numbers in SI units, with no unit, and commas between them"
        elif isinstance(value, str) and _WRONG_KIND[kind] == "a list":
            example = "[255, 0, 0] for red" if "light" in error["loc"] else "[1, 0, 0]"
            hint = f"; write it in square brackets, as in {example}"
        elif isinstance(value, str) and ":" in value:
            hint = "; put a space after the colon"
        elif value is None and kind in ("dict_type", "model_type"):
            hint = "; if they follow, they are indented to the wrong level"
        return f"expected {_WRONG_KIND[kind]}, got {got}{hint}"
    if kind == "missing":
        return f"too few values in {got}"
    if kind == "too_long":
        return f"expected {context['max_length']} values, got {got}"
    if kind == "literal_error":
        choices = [c.strip("' ") for c in context["expected"].replace(" or ", ",").split(",")]
        wrong = "no value is given" if value is None else f"{got} is not known"
        return f"{wrong}; {suggest(str(value), choices)}"
    return f"{error['msg'].replace('Input should', 'must')}, got {got}"


def _unknown_key(model: type[BaseModel], document: Document, path: KeyPath) -> str:
    key, value = str(path[-1]), document.get(path)
    if value is None and key.isdigit():
        return "unknown key; write decimals with a point, since a comma starts a new entry"
    if value is None and ":" in key:
        return "unknown key; put a space after the colon"
    for home in _neighbours(document, path):
        kinds = _kinds_at(model, document, home)
        entries = [k for k in _inside(kinds, key, value) if _is_model(k)]
        is_entry = isinstance(value, dict) and bool(set(value) & set(_keys(entries)))
        named_goal = home[-1:] == ("goto",) and key in document.data.get("drones", ())
        if key in _keys(kinds) or is_entry or named_goal:
            wrong = "indented to" if document.place(path).line else "at"
            where = f"under `{dotted(home)}`" if home else "at the top level"
            return f"{wrong} the wrong level: `{shorten(key)}` belongs {where}"
    keys = _keys(_kinds_at(model, document, path[:-1]))
    if not keys:
        return "unknown key; nothing can be set here"
    for outer in (path[:-1], ()) if not closest(key, keys) else ():
        kinds = _kinds_at(model, document, outer)
        for section in _keys(kinds):
            if key in _keys(_inside(kinds, section, None)):
                return f"at the wrong level: `{key}` belongs under `{section}`"
    return f"unknown key; {suggest(key, keys)}"


def _neighbours(document: Document, path: KeyPath) -> Iterator[KeyPath]:
    """Where a key would be with other indentation: within the entries above it, or further out."""
    siblings = list(document.get(path[:-1]))
    for above in reversed(siblings[: siblings.index(path[-1])][-300:]):
        home: KeyPath = (*path[:-1], above)
        yield home
        while isinstance(value := document.get(home), dict | list) and value:
            home = (*home, list(value)[-1] if isinstance(value, dict) else len(value) - 1)
            yield home
    for depth in reversed(range(len(path) - 1)):
        yield path[:depth]
