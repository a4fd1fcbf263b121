"""What the station, the link process and its standby tell each other.

A message is one byte for its kind, then its content. Arrays have a row for each drone of the
mission, and travel as their raw bytes.
"""

from typing import NamedTuple

import numpy as np

from cfswarm.backends.onboard.fixes import Fix
from cfswarm.core.descent import LastKnown

# From the station, to both processes.
ORDERS = b"o"  # an array of ORDER
HANDOVER = b"h"  # the link process's reports, for the standby
CLOSING = b"c"
# To the link process alone: JSON of `Setpoints.light` and `params`, when either has news.
CUES = b"l"
# To the station. The status has a socket of its own, on which only the newest counts.
READY = b"r"  # the link process's reports; from the standby, nothing
NOTICE = b"n"  # JSON of a `Notice`
# From the link process to its standby, on a pipe that closes when the link process dies.
DESCENDING = b"d"
FINISHED = b"f"

EXIT_TAKEN_OVER = 10  # exit status: it ended the flight without being asked to


class Order(NamedTuple):
    """A row of `Setpoints`, with thrusts in the firmware's units, 0 to 65535."""

    roll: float
    pitch: float
    yaw_rate: float
    thrust: float
    arm: bool
    stop: bool
    last_known: LastKnown


LAST_KNOWN = np.dtype([(name, "f8") for name in LastKnown._fields])
ORDER = np.dtype(
    [
        *((name, "f8") for name in ("roll", "pitch", "yaw_rate", "thrust")),
        *((name, "?") for name in ("arm", "stop")),
        ("last_known", LAST_KNOWN),
    ]
)


class DroneStatus(NamedTuple):
    """A row of `Telemetry`. By default, that of a drone that never reported."""

    time: float = np.nan
    heard: float = np.nan
    battery: float = np.nan
    supervisor: int = -1
    roll: float = np.nan
    pitch: float = np.nan
    link_up: bool = False
    dongle_away: bool = False


DRONE_STATUS = np.dtype(list(DroneStatus.__annotations__.items()))


# The drones' own poses, on a socket of their own.
FIX = np.dtype([("drone", "i8"), ("fix", [(name, "f8") for name in Fix._fields])])


def status_type(count: int, variables: int) -> np.dtype:
    drones, logged = ("drones", DRONE_STATUS, (count,)), ("variables", "f8", (count, variables))
    return np.dtype([("taken_over", "?"), drones, logged])


def decode_orders(content: bytes) -> list[Order]:
    rows = np.frombuffer(content, ORDER).tolist()
    return [Order._make((*fields, LastKnown._make(known))) for *fields, known in rows]
