"""The signals of a user's controller, put on the log's time axis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cfswarm.autopilot.records import Tick
from cfswarm.core.arrays import Floats

if TYPE_CHECKING:
    from cfswarm.flightlog.stream import LogReader

SignalShapes = dict[str, tuple[int, ...]]


def signals_of(ticks: Sequence[Tick], shapes: SignalShapes) -> dict[str, Floats]:
    """(ticks, *shape) each, and NaN on a tick that lacks it. New ones are added to `shapes`."""
    found = {name: np.full((len(ticks), *shape), np.nan) for name, shape in shapes.items()}
    for row, tick in enumerate(ticks):
        for name, value in (tick.outputs.signals or {}).items():
            if name not in shapes:
                shapes[name], found[name] = value.shape, np.full((len(ticks), *value.shape), np.nan)
            if value.shape == shapes[name]:  # as the step has made sure, unless the log is damaged
                found[name][row] = value
    return found


def signal_shapes(log: "LogReader") -> SignalShapes:
    """It takes a pass of its own, since a signal may first come on the last tick."""
    shapes: SignalShapes = {}
    for tick in log.ticks() if log.header.code.controller else ():
        for name, value in (tick.outputs.signals or {}).items():
            shapes.setdefault(name, value.shape)
    return shapes


def barriers_of(ticks: Sequence[Tick], count: int) -> Floats:
    """(ticks, barriers) the least value of each."""
    rows = (tick.outputs.barriers for tick in ticks)
    return np.array([[np.nan] * count if row is None else row for row in rows]).reshape(
        len(ticks), count
    )


def by_drone(values: Floats, drones: int) -> Floats:
    """(ticks, drones, parts) if it has a drone axis first, or else (ticks, 1, parts)."""
    return values.reshape(len(values), drones if values.shape[1:2] == (drones,) else 1, -1)


def part_names(name: str, shape: tuple[int, ...], drones: int) -> list[str]:
    """One for each of `by_drone`'s parts."""
    indices = np.ndindex(*shape[shape[:1] == (drones,) :])
    return [f"{name}[{','.join(map(str, index))}]" if index else name for index in indices]
