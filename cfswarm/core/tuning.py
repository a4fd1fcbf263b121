"""Hands a stage's tuned numbers to its kernels as data, so that a new value compiles nothing."""

from collections.abc import Sequence
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np

Numbers = TypeVar("Numbers", bound=tuple)
Packed = Sequence  # of one tuning record, which a kernel reads as `packed[0]`


def packed(tuning: Numbers) -> Packed[Numbers]:
    """A `NamedTuple` of numbers, or of more of them, as a structured array of one element.

    Numba takes an array by its address, eight times as fast as it unpacks a tuple of forty.
    """
    return cast(Packed[Numbers], np.array([tuning], _layout(type(tuning))))


@cache  # Numba knows a dtype by its address, and must compare an equal one field by field
def _layout(kind: Any) -> np.dtype:
    if not issubclass(kind, tuple):
        return np.dtype(kind)
    return np.dtype([(name, _layout(each)) for name, each in kind.__annotations__.items()])
