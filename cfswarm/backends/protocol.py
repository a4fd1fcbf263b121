"""The one interface between the station and a lab, real or simulated."""

from typing import Protocol

from cfswarm.core.observation import Connection, Observation
from cfswarm.core.setpoints import Setpoints


class Backend(Protocol):
    """Made as `factory(mission, seed)`, where `factory` is a `cfswarm.backends` entry point."""

    simulated: bool  # True: nothing can be hurt, and time passes only in `observe`

    def connect(self) -> Connection:
        """Reach the lab in bounded time, turning no motor. Report problems as findings."""

    def observe(self) -> Observation:
        """Wait for the next control period, or simulate up to it."""

    def send(self, setpoints: Setpoints) -> None:
        """Hand over the newest setpoints. Never blocks."""

    def close(self) -> None:
        """Bring down whatever still flies, leave it unlocked, and release everything."""
