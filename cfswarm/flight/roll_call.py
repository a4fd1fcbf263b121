"""Each drone as preflight found it, for the operator to look over before arming."""

from dataclasses import dataclass

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.observation import Connection, DroneInfo
from cfswarm.supervision.checks.health import OLDEST_REPORT
from cfswarm.supervision.checks.lab import Expected
from cfswarm.supervision.checks.resting import Resting


@dataclass(frozen=True)
class Standing:
    name: str
    info: DroneInfo
    answers: bool
    battery: float  # V at rest; NaN if it reports none
    position: Floats  # (3,) m, measured; NaN if it is not seen


def roll_call(expected: Expected, connection: Connection, rest: Resting) -> tuple[Standing, ...]:

    count = len(expected.names)
    positions = rest.poses(count).position
    answers = np.array([info.connected for info in connection.drones])
    volts = np.full(count, np.nan)
    if telemetry := rest.telemetry:
        answers &= telemetry.link_up & (rest.end - telemetry.last_heard <= OLDEST_REPORT)
        volts = telemetry.battery
    columns = expected.names, connection.drones, answers.tolist(), volts.tolist(), positions
    return tuple(Standing(*row) for row in zip(*columns, strict=True))
