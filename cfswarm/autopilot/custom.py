"""A user's own nominal controller, kept from doing harm."""

from collections.abc import Callable
from dataclasses import dataclass
from traceback import walk_tb
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfswarm.autopilot.guidance import Guidance
from cfswarm.autopilot.records import Mode
from cfswarm.core.arrays import Floats
from cfswarm.core.events import FaultReport
from cfswarm.core.state import State

_LARGEST_REQUEST = 30.0  # m/s^2


@dataclass(frozen=True)
class SwarmState:
    """What a nominal controller sees. Arrays are (drones, 3) in the world frame, in SI units.

    The state and the goals are predicted for the moment at which the answer will be felt.
    """

    time: float  # s since the present step began
    names: tuple[str, ...]
    position: Floats
    velocity: Floats
    goal: Floats
    goal_velocity: Floats
    default: Floats  # the acceleration that the navigation function asks for
    flight_time: float = 0.0  # s since the first tick, as in the log


# Returns each drone's wanted acceleration, (drones, 3) m/s^2, without gravity or disturbance.
NominalController = Callable[[SwarmState], ArrayLike]


class ControllerFailed(Exception):
    """The message says how, for the operator."""


def ask(controller: NominalController, state: SwarmState) -> Floats:
    try:
        answer = np.array(controller(state), dtype=float, order="C")
    except ControllerFailed:  # in another process
        raise
    except (Exception, SystemExit) as error:
        raise ControllerFailed(f"the controller raised {error!r}{_place_of(error)}") from error
    if answer.shape != (wanted := (len(state.names), 3)):
        raise ControllerFailed(f"the controller returned shape {answer.shape}, not {wanted}")
    if not np.isfinite(answer).all():
        raise ControllerFailed("the controller returned NaN or infinity")
    return answer


def _place_of(error: BaseException) -> str:
    """The innermost line of the controller's own file, rather than one of a library."""
    _, *places = ((frame.f_code.co_filename, line) for frame, line in walk_tb(error.__traceback__))
    own = [f" at {file}:{line}" for file, line in places if file == places[0][0]]
    return own[-1] if own else ""


class Request(NamedTuple):
    acceleration: Floats  # (n, 3) m/s^2, to be filtered and flown
    asked: Floats  # what the nominal controller asked for; NaN if it failed
    faults: list[FaultReport]


class CustomController:
    """Stands in for the navigation function between take-off and landing, if there is one."""

    def __init__(self, controller: NominalController | None, names: tuple[str, ...]) -> None:
        self._controller, self._names = controller, names

    def update(self, state: State, guidance: Guidance, default: Floats) -> Request:
        if self._controller is None or not (flying := guidance.mode == Mode.FLYING).any():
            return Request(default, default, [])
        shown = SwarmState(
            time=guidance.clock,
            names=self._names,
            position=state.after_tilt_lag.position.copy(),
            velocity=state.after_tilt_lag.velocity.copy(),
            goal=guidance.reference.position.copy(),
            goal_velocity=guidance.reference.velocity.copy(),
            default=default.copy(),
            flight_time=state.time,
        )
        try:
            asked = ask(self._controller, shown)
        except ControllerFailed as failure:
            fault = FaultReport("controller_failed", str(failure))
            return Request(default, np.full_like(default, np.nan), [fault])
        bounded = np.clip(asked, -_LARGEST_REQUEST, _LARGEST_REQUEST)
        return Request(np.where(flying[:, None], bounded, default), asked, [])
