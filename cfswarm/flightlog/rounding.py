"""What the log rounds. Most of a log is the digits of outputs that nothing is computed from."""

from dataclasses import replace
from typing import Any

import numpy as np

from cfswarm.autopilot.records import Tick
from cfswarm.core.arrays import Floats
from cfswarm.core.frames import rounded
from cfswarm.core.observation import Match
from cfswarm.core.setpoints import Setpoints

DECIMALS = 5  # of outputs in SI units
SETPOINT_DECIMALS = 8  # finer than the radio's packet


def rounded_setpoints(setpoints: Setpoints) -> Setpoints:
    return replace(setpoints, **_rounded_arrays(setpoints, SETPOINT_DECIMALS))


def rounded_tick(tick: Tick, exact_nominal: bool) -> Tick:
    """The inputs stay exact, for replay. So must `nominal`, if a user's controller gave it."""
    outputs = tick.outputs
    changes = _rounded_arrays(outputs, DECIMALS)
    if exact_nominal:
        del changes["nominal"]
    changes["setpoints"] = rounded_setpoints(outputs.setpoints)
    if outputs.matches:
        changes["matches"] = tuple(map(_rounded_match, outputs.matches))
    changes_of_tick = _rounded_arrays(tick, DECIMALS) | {"step_ms": round(tick.step_ms, 4)}
    return replace(tick, outputs=replace(outputs, **changes), **changes_of_tick)


def _rounded_match(match: Match) -> Match:
    return replace(match, frame=replace(match.frame, **_rounded_arrays(match.frame, DECIMALS)))


def _rounded_arrays(record: Any, decimals: int) -> dict[str, Any]:
    """The record's arrays of floats. They are rounded as one, which is several times quicker."""
    arrays: dict[str, Floats] = {
        name: value
        for name in record.__dataclass_fields__
        if isinstance(value := getattr(record, name), np.ndarray) and value.dtype.kind == "f"
    }
    if not arrays:
        return {}
    numbers, start = rounded(np.concatenate([*arrays.values()], axis=None), decimals), 0
    for name, array in arrays.items():
        arrays[name] = numbers[start : start + array.size].reshape(array.shape)
        start += array.size
    return arrays
