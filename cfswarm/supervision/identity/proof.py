"""Only motion can show that a link and a pose belong to the same drone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.core.arrays import Bools, Floats, every
from cfswarm.core.events import FaultReport
from cfswarm.core.life import Phase
from cfswarm.core.observation import Observation
from cfswarm.core.state import Feedback, State
from cfswarm.core.vehicle import Vehicle, column
from cfswarm.supervision.identity.tuning import IdentityTuning


class Proofs(NamedTuple):
    proved: Bools  # (n,)
    turn: Bools  # (n,) it may start its motors now, if it is queued
    faults: list[FaultReport]


class Identities:
    def __init__(
        self, names: Sequence[str], vehicles: Sequence[Vehicle], tuning: IdentityTuning
    ) -> None:
        self._names, self._tuning = names, tuning
        # The paper's vehicles exist only in the simulator, where no address can be crossed.
        self._trusted = (column(vehicles, "onboard_pid") == 0) | (
            column(vehicles, "reports_pose") > 0
        )
        self._proved, self._stood_at = self._trusted, np.zeros(len(names))

    def reset(self, drones: Bools) -> None:
        self._proved = np.where(drones, self._trusted, self._proved)

    def update(self, state: State, observation: Observation, previous: Feedback) -> Proofs:
        life, z = previous.life, state.at_capture["position"][:, 2]
        if every(self._proved):
            return Proofs(self._proved, self._proved, [])
        proved = self._proved = self._proved | (life.powered & state.airborne)
        lifting, faults = life.powered & ~proved, []
        watched = life.resting & ~life.within(Phase.ABSENT) & ~proved & lifting.any()
        self._stood_at = np.where(watched, self._stood_at, z)
        rise = self._tuning.stray_rise + 2 * state.at_capture["position_error"]
        for other in np.flatnonzero(z > self._stood_at + rise)[:1]:
            reason = (
                f"{self._names[other]} was seen to rise in its place; check that each drone "
                "stands on its own `start`, and that its `uri` and any rigid body belong together"
            )
            faults.append(FaultReport("crossed", reason, int(lifting.argmax())))
        queued = life.within(Phase.QUEUED) & ~proved & ~lifting.any()
        return Proofs(proved, proved | (queued & (queued.cumsum() == 1)), faults)

    def signed(self, state: State, acceleration: Floats) -> Floats:
        """What is asked of the filter, (n, 3) m/s^2."""
        return acceleration
