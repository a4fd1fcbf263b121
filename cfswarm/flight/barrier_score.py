"""The least value that each of a user's barriers had in a flight."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from cfswarm.control.safety.tangent_messages import TangentRequest, Tangents
from cfswarm.core.arrays import Floats


class BarrierScore:
    """`ask` evaluates the barriers at once, which only a simulation can wait for."""

    def __init__(
        self, names: Sequence[str] = (), ask: Callable[[TangentRequest], Tangents] | None = None
    ) -> None:
        self._names, self._ask, self._least = names, ask, np.full(len(names), np.nan)

    def add(self, estimated: Floats | None, true_position: Floats | None) -> None:
        if estimated is None:
            return
        if self._ask is not None and true_position is not None:
            if (answer := self._ask(TangentRequest(true_position))).failure:
                return
            estimated = answer.least
        self._least = np.fmin(self._least, estimated)

    @property
    def least(self) -> dict[str, float | None]:
        values = (value if math.isfinite(value) else None for value in self._least.tolist())
        return dict(zip(self._names, values, strict=True))
