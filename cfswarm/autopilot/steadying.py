"""Keeps a user's controller or barriers from shaking a drone until it sinks."""

from collections.abc import Sequence

import numpy as np

from cfswarm.autopilot.own_controller import Request
from cfswarm.autopilot.tuning import OwnCodeTuning
from cfswarm.control.safety.tangents import Fences
from cfswarm.control.swing import SwingLimit
from cfswarm.core.arrays import Bools, some
from cfswarm.core.state import State
from cfswarm.core.vehicle import Vehicle
from cfswarm.core.warnings import Warnings

_CHATTER = "your code swings the tilt faster than a drone can bear, so it is held back"


class Steadying:
    def __init__(self, vehicles: Sequence[Vehicle], tuning: OwnCodeTuning) -> None:
        self.swing, self._notable = SwingLimit(vehicles, tuning.swing), tuning.notable_swing
        self._warnings = Warnings(tuning.quiet_time)

    def update(
        self, state: State, flying: Bools, request: Request, fences: Fences | None
    ) -> tuple[Request, Fences | None]:
        """Only the requests of the `flying` drones are limited. One that rests is not pushed."""
        limited = request.acceleration.copy()
        withheld, resting = self.swing.apply(limited, state)
        if not (withheld or some(resting)):
            return request, fences
        told = _CHATTER * bool(some(resting) or withheld > self._notable)
        events = *request.events, *self._warnings.new(state.time, "chatter", told)
        limited = np.where(flying[:, None], limited, request.acceleration)
        fences = fences and fences._replace(yielding=fences.yielding | resting)
        return request._replace(acceleration=limited, events=events), fences
