"""A user's own nominal controller, kept from doing harm."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfswarm.core.arrays import Floats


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


# Returns each drone's wanted acceleration, (drones, 3) m/s^2, without gravity or disturbance.
NominalController = Callable[[SwarmState], ArrayLike]


class ControllerFailed(Exception):
    """The message says how, for the operator."""


def ask(controller: NominalController, state: SwarmState) -> Floats:
    try:
        answer = np.array(controller(state), dtype=float, order="C")
    except (Exception, SystemExit) as error:
        raise ControllerFailed(f"the controller raised {error!r}") from error
    if answer.shape != (wanted := (len(state.names), 3)):
        raise ControllerFailed(f"the controller returned shape {answer.shape}, not {wanted}")
    if not np.isfinite(answer).all():
        raise ControllerFailed("the controller returned NaN or infinity")
    return answer
