"""Dataclasses and named tuples to JSON and back, driven by their fields and annotations.

A field added to a record is stored with no change here. Reading ignores keys that it does not
know and gives a missing field its default, so a field added later must have one.
"""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
import orjson

from cfswarm.core.arrays import Bools, Floats, Ints

Record = TypeVar("Record")
Reader = Callable[[Any], Any]

# What JSON of the wrong shape raises on its way into a record.
MALFORMED = (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError)
_DTYPES: dict[Any, type] = {Floats: np.float64, Ints: np.int64, Bools: np.bool_}
_JSON_TYPES = {float: "number", int: "integer", bool: "boolean", str: "string"}


@dataclass(frozen=True)
class RefitId:
    """Stands for a refit, a route or the request for one. Each follows from the recorded inputs."""

    drone: int
    serial: int


@dataclass(frozen=True)
class PlanId:
    """The same for a plan."""

    serial: int


_IDS = dict.fromkeys(("Refit", "RefitRequest", "Route", "RouteRequest"), RefitId) | {
    "Plan": PlanId,
    "PlanRequest": PlanId,
}


def _is_record(kind: Any) -> bool:
    return is_dataclass(kind) or hasattr(kind, "_fields")


@cache
def _field_names(kind: Any) -> tuple[str, ...]:
    return getattr(kind, "_fields", None) or tuple(field.name for field in fields(kind))


def as_dict(record: Any) -> dict[str, Any]:
    """The record's fields, one level deep."""
    return {name: getattr(record, name) for name in _field_names(record.__class__)}


def plain(value: Any, keep_infinity: bool = False) -> Any:
    """`value` in JSON's own types. NaN becomes None, and so does infinity unless it is kept."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        if keep_infinity and math.isinf(value):
            return "Infinity" if value > 0 else "-Infinity"
        return None
    if value is None or isinstance(value, int | float):
        return value
    if _is_record(value):
        value = as_dict(value)
    if isinstance(value, dict):
        return {plain(str(key)): plain(item, keep_infinity) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, keep_infinity) for item in value]
    # A file name that is not UTF-8 holds lone surrogates, which JSON cannot.
    return str(value).encode(errors="backslashreplace").decode()


def dumps(value: Any) -> bytes:
    """JSON in which every finite float64 comes back exactly, and all others are null."""
    try:
        return orjson.dumps(value, default=_unusual, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError:
        return orjson.dumps(plain(value))


def _unusual(value: Any) -> Any:
    if isinstance(value, np.ndarray) and not value.flags.c_contiguous:
        return np.ascontiguousarray(value)
    return plain(value)


def to_frames(record: Any) -> list[Any]:
    """For another process: JSON, and then each of the record's arrays as its raw bytes."""
    arrays: list[np.ndarray] = []

    def aside(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return as_dict(value) if _is_record(value) else plain(value)
        arrays.append(np.ascontiguousarray(value).reshape(-1))
        return {"frame": len(arrays), "dtype": value.dtype.str, "shape": value.shape}

    return [orjson.dumps(record, default=aside), *arrays]


def from_frames(kind: Any, frames: Sequence[Any]) -> Any:
    def array(stored: dict[str, Any]) -> Any:
        if stored.keys() != {"frame", "dtype", "shape"}:
            return stored
        return np.frombuffer(frames[stored["frame"]], stored["dtype"]).reshape(stored["shape"])

    return build(kind, json.loads(frames[0], object_hook=array))


def build(kind: type[Record], stored: Any) -> Record:
    """The record that `stored`, parsed JSON, describes. Raises one of `MALFORMED`."""
    return _reader(kind)(stored)  # type: ignore[arg-type]


def decode(kind: type[Record], message: bytes) -> Record:
    """The same from the JSON itself."""
    return build(kind, orjson.loads(message))


def schema_of(hint: Any) -> dict[str, Any]:
    """The fields of a record, in the part of JSON Schema that Foxglove's viewers read.

    They refuse a choice of types and an array of arrays. So nothing says that a value may be
    null, and an array has the type of its innermost items.
    """
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in _DTYPES:
        return {"type": "array", "items": schema_of(bool if hint == Bools else float)}
    if _is_record(hint):
        hints = get_type_hints(hint, localns=_IDS)
        properties = {name: schema_of(hints[name]) for name in _field_names(hint)}
        return {"type": "object", "properties": properties}
    if origin in (Union, UnionType, Literal):
        return schema_of(type(arguments[0]) if origin is Literal else arguments[0])
    if origin in (list, tuple):
        item = schema_of(arguments[0])
        return item if item["type"] == "array" else {"type": "array", "items": item}
    return (
        {"type": _JSON_TYPES[hint]} if hint in _JSON_TYPES else {"type": "object", "properties": {}}
    )


@cache
def _reader(hint: Any) -> Reader:
    if hint in _DTYPES:
        dtype = _DTYPES[hint]
        return lambda stored: np.array(stored, dtype)  # null gives NaN, "Infinity" infinity
    if hint is float:
        return lambda stored: math.nan if stored is None else float(stored)
    if hint in (int, bool, str):
        return hint
    if _is_record(hint):
        return _record_reader(hint)
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Literal:
        return type(arguments[0])
    if origin in (Union, UnionType) and len(arguments) == 2 and arguments[1] is NoneType:
        present = _reader(arguments[0])
        return lambda stored: None if stored is None else present(stored)
    if origin in (Union, UnionType) and all(map(_is_record, arguments)):  # told by their fields
        readers = {frozenset(_field_names(each)): _reader(each) for each in arguments}
        return lambda stored: readers[frozenset(stored)](stored)
    if origin is list or (origin is tuple and arguments[-1] is Ellipsis):
        item = _reader(arguments[0])
        return lambda stored: origin(map(item, stored))
    if origin is dict:
        value = _reader(arguments[1])
        return lambda stored: {key: value(each) for key, each in stored.items()}
    return lambda stored: stored


def _record_reader(kind: Any) -> Reader:
    hints = get_type_hints(kind, localns=_IDS)
    readers = [(name, _reader(hints[name])) for name in _field_names(kind)]
    return lambda stored: kind(
        **{name: read(stored[name]) for name, read in readers if name in stored}
    )
