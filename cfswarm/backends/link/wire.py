"""What the station, the link process and its standby tell each other.

A message is one byte for its kind, then its content. Arrays have a row for each drone of the
mission, and travel as their raw bytes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfswarm.backends.onboard.fixes import Fix
from cfswarm.core.arrays import Floats
from cfswarm.core.descent import COLUMNS, LastKnown
from cfswarm.core.setpoints import Setpoints

# From the station, to both processes.
ORDERS = b"o"  # an array of ORDER
HANDOVER = b"h"  # the link process's reports, for the standby
CLOSING = b"c"
# From the link process, through the station, to the standby: the new report of a drone that has
# come back, or one with a failure if it has left.
CHANGE = b"x"
# To the link process alone: JSON of `Setpoints.light`, `params` and `reads`, when any has news.
CUES = b"l"
# To the station. The status has a socket of its own, on which only the newest counts.
READY = b"r"  # the link process's reports; from the standby, nothing
NOTICE = b"n"  # JSON of a `Notice`
READING = b"g"  # JSON of a read's number and values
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
    stop: int  # how many stops have been ordered, since the link reads only the newest message
    last_known: Sequence[float]  # the fields of `LastKnown`


ORDER = np.dtype(
    [
        *((name, "f8") for name in ("roll", "pitch", "yaw_rate", "thrust")),
        *((name, "?") for name in ("arm", "stopping")),
        ("stop", "u2"),
        ("last_known", "f8", (COLUMNS,)),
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
    accelerometer: float = np.nan
    barometer: float = np.nan


DRONE_STATUS = np.dtype(list(DroneStatus.__annotations__.items()))


# The drones' own poses, on a socket of their own.
FIX = np.dtype([("drone", "i8"), ("fix", [(name, "f8") for name in Fix._fields])])


def status_type(count: int, variables: int) -> np.dtype:
    drones, logged = ("drones", DRONE_STATUS, (count,)), ("variables", "f8", (count, variables))
    return np.dtype([("taken_over", "?"), drones, logged])


def fill_orders(orders: np.ndarray, setpoints: Setpoints, commands_per_newton: Floats) -> None:
    """Write `setpoints` over the last in an array of ORDER."""
    for name in ("roll", "pitch", "yaw_rate", "arm"):
        orders[name] = getattr(setpoints, name)
    orders["thrust"] = setpoints.thrust * commands_per_newton
    # One that stays ordered is not ordered anew, or it would lock a drone that has restarted.
    orders["stop"] += setpoints.stop & ~orders["stopping"]
    orders["stopping"] = setpoints.stop
    known = setpoints.last_known[:, :COLUMNS]
    if known.shape[1] < COLUMNS:  # from a program that was written for fewer columns
        known = np.array([LastKnown(*row) for row in known.tolist()])
    orders["last_known"] = known
    orders["last_known"][:, LastKnown._fields.index("hover_thrust")] *= commands_per_newton


def decode_orders(content: bytes) -> list[Order]:
    orders = np.frombuffer(content, ORDER)
    columns = [orders[name].tolist() for name in Order._fields]  # quicker than row by row
    return list(map(Order, *columns))
