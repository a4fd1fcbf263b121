"""What the drones fly on while their dongle is away, so that the estimator is not misled."""

from dataclasses import replace

import numpy as np

from cfswarm.core.arrays import some
from cfswarm.core.observation import FIRMWARE_LEVELS_AFTER, Telemetry
from cfswarm.core.setpoints import Setpoints


class HeldSetpoints:
    def __init__(self, count: int) -> None:
        self._delivered = Setpoints.idle(count)
        self._delivered_at = np.zeros(count)

    def in_force(self, sent: Setpoints, telemetry: Telemetry | None, now: float) -> Setpoints:
        """`sent`, but for the drones that it cannot reach, which hold what they last got."""
        away = telemetry.dongle_away if telemetry else None
        if away is None or not some(away):
            self._delivered, self._delivered_at[:] = sent, now
            return sent
        self._delivered_at[~away] = now
        held, holds_tilt = self._delivered, now - self._delivered_at < FIRMWARE_LEVELS_AFTER
        self._delivered = replace(
            sent,
            roll=np.where(away, held.roll * holds_tilt, sent.roll),
            pitch=np.where(away, held.pitch * holds_tilt, sent.pitch),
            yaw_rate=np.where(away, held.yaw_rate * holds_tilt, sent.yaw_rate),
            thrust=np.where(away, held.thrust, sent.thrust),
        )
        return self._delivered
