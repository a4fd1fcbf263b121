"""Puts a simulated flight back to an earlier moment."""

from collections import deque
from collections.abc import Callable, Iterable
from copy import deepcopy
from enum import Enum
from functools import partial
from types import FunctionType, MethodType
from typing import Any

import numpy as np
from pydantic import BaseModel

_OURS = ("cfswarm", "cfswarm_sim")


class Checkpoint:
    """All the state that `root` reaches, so that no stage has to list its own.

    It is written back in place, since a deep copy would part arrays from their views and closures
    from their owners. It leaves alone what is `shared`, and all objects of other people's classes
    but the clones of a user's learner.
    """

    def __init__(self, root: object, shared: Iterable[object] = ()) -> None:
        self._undo: list[Callable[[], object]] = []
        self._generators: list[np.random.Generator] = []
        seen, waiting = {id(each): each for each in shared}, [root]
        while waiting:
            if id(each := waiting.pop()) not in seen:
                seen[id(each)] = each  # alive, or its id could come again
                waiting += self._save(each)

    def restore(self, rng: np.random.Generator) -> None:
        """The random generators are not put back, but seeded from `rng`."""
        for undo in self._undo:
            undo()
        for generator in self._generators:
            bits = generator.bit_generator
            bits.state = type(bits)(rng.integers(2**63)).state

    def _save(self, each: Any) -> list[Any]:
        """Returns what it refers to."""
        match each:
            case np.ndarray() | np.void() if isinstance(each.base, np.ndarray):
                return [each.base]
            case np.ndarray() if each.flags.writeable:
                plain = each.flags.c_contiguous and not each.dtype.hasobject
                memory = each.reshape(-1).view(np.uint8) if plain else each  # records copy slowly
                self._undo.append(partial(np.copyto, memory, memory.copy()))
            case np.random.Generator():
                self._generators.append(each)
            case dict():
                self._undo += [each.clear, partial(_refill, each, dict(each))]
                return list(each.values())
            case list() | deque() | set():
                fill = each.update if isinstance(each, set) else each.extend
                self._undo += [each.clear, partial(fill, list(each))]
                return list(each)
            case tuple():
                return list(each)
            case partial():
                return [each.func, each.args, each.keywords]
            case MethodType():
                return [each.__self__]
            case FunctionType() if _is_ours(each):
                return [cell.cell_contents for cell in each.__closure__ or ()]
            case BaseModel() | Enum():  # constants
                pass
            case _ if _is_ours(type(each)):
                if hasattr(each, "__dict__"):
                    return [vars(each)]
                slots = {name: getattr(each, name) for name in _slots(type(each))}
                self._undo += [partial(object.__setattr__, each, *slot) for slot in slots.items()]
                return list(slots.values())
            case object(fit=_, __dict__=own):  # a regressor, which is fitted again in place
                saved = deepcopy(own)
                self._undo += [own.clear, lambda: own.update(deepcopy(saved))]
        return []


def _refill(emptied: dict[Any, Any], items: dict[Any, Any]) -> None:
    for key, value in items.items():  # a `Counter`'s `update` would add
        emptied[key] = value


def _slots(kind: type) -> list[str]:
    return [name for each in kind.__mro__ for name in vars(each).get("__slots__", ())]


def _is_ours(definition: Any) -> bool:
    return str(getattr(definition, "__module__", "")).partition(".")[0] in _OURS
