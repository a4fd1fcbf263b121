"""What a user's controller may return, and the check of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cfswarm.autopilot.swarm_state import SwarmState
from cfswarm.core.arrays import Floats, checked
from cfswarm.core.errors import StageError, blaming

MOST_SIGNALS = 64
MOST_NUMBERS = 10_000  # in all the signals of one tick


@dataclass(frozen=True, kw_only=True)
class Command:
    """A controller's answer: an `acceleration`, or else a `thrust` and an `attitude`.

    An acceleration leaves out gravity and the disturbance. With thrust and attitude, the
    controller must cancel both itself.
    """

    acceleration: ArrayLike | None = None  # (drones, 3) m/s^2, in the world frame
    thrust: ArrayLike | None = None  # (drones,) N
    attitude: ArrayLike | None = None  # (drones, 4) x, y, z, w; body to world
    signals: Mapping[str, ArrayLike] | None = None  # numbers or arrays, for the log


@dataclass(frozen=True)
class ControllerAnswer:
    """A `Command` that has been checked. With no input in it, the navigation function flies."""

    acceleration: Floats | None = None
    thrust: Floats | None = None
    attitude: Floats | None = None  # unit quaternions
    yaw: Floats | None = None  # (n,) rad, which only a replay gives
    signals: dict[str, Floats] = field(default_factory=dict)
    dropped: str = ""  # why a signal is left out
    late: bool = False  # the controller has been asked, and has not answered in time
    failure: str = ""


Controller = Callable[[SwarmState], ArrayLike | Command | ControllerAnswer]


def ask(controller: Controller, state: SwarmState) -> ControllerAnswer:
    try:
        with blaming("the controller"):
            given = controller(state)
            return given if isinstance(given, ControllerAnswer) else _of(given, len(state.names))
    except StageError as error:
        return ControllerAnswer(failure=str(error))


def _of(given: ArrayLike | Command, count: int) -> ControllerAnswer:
    if isinstance(given, tuple) and [*map(np.shape, given)] == [(count,), (count, 4)]:
        raise StageError("returned a tuple; write cfswarm.Command(thrust=..., attitude=...)")
    if not isinstance(given, Command):
        return ControllerAnswer(checked("", given, (count, 3)))
    signals, dropped = _signals(given.signals)
    if given.acceleration is not None and given.thrust is None and given.attitude is None:
        acceleration = checked("acceleration", given.acceleration, (count, 3))
        return ControllerAnswer(acceleration, signals=signals, dropped=dropped)
    if given.acceleration is not None or given.thrust is None or given.attitude is None:
        raise StageError("returned a Command that needs an acceleration, or thrust and attitude")
    thrust = checked("thrust", given.thrust, (count,))
    as_quat = getattr(given.attitude, "as_quat", None)  # SciPy's `Rotation`
    attitude = checked("attitude", as_quat() if as_quat else given.attitude, (count, 4))
    norms = np.sqrt((attitude.clip(-9, 9) ** 2).sum(axis=1, keepdims=True))
    if np.abs(norms - 1).max() > 0.1:
        raise StageError("returned an attitude that is no unit quaternion")
    return ControllerAnswer(None, thrust, attitude / norms, signals=signals, dropped=dropped)


def _signals(given: Mapping[str, ArrayLike] | None) -> tuple[dict[str, Floats], str]:
    """Those that can be logged, and why another cannot. That is no reason to end a flight."""
    if not isinstance(given, Mapping):
        return {}, "" if given is None else "`signals` is no dictionary"
    signals: dict[str, Floats] = {}
    dropped, numbers = "", 0
    for name, value in given.items():
        try:
            array = np.array(value)
        except (ValueError, TypeError, RuntimeError):  # ragged, or a tensor that does not convert
            array = np.array(None)
        if not (isinstance(name, str) and 0 < len(name) <= 100 and name.isprintable()):
            dropped = "a signal's name must be 1 to 100 printable characters"
        elif array.dtype.kind not in "biuf" or not array.size:
            dropped = f"the signal `{name}` is no number, and no array of numbers"
        elif len(signals) == MOST_SIGNALS or numbers + array.size > MOST_NUMBERS:
            limit = f"{MOST_SIGNALS} signals, with {MOST_NUMBERS} numbers in all"
            dropped = f"the signal `{name}` is beyond the limit of {limit}"
        else:
            signals[name], numbers = array.astype(float, order="C"), numbers + array.size
    return signals, dropped
