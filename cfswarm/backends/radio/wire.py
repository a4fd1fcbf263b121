"""What the station and the link process tell each other. Arrays travel as raw float64."""

import json
from dataclasses import asdict, dataclass, field

# Station to link: these columns for each drone. Thrusts are in the
# firmware's units, 0 to 65535. An empty message says that the station is closing.
ROLL, PITCH, YAW_RATE, THRUST, ARM, STOP = range(6)
LAST_KNOWN = 6  # the seven columns of `descent.LastKnown` start here
SETPOINT_COLUMNS = 13

# Link to station: 1 if it has taken over, then these columns for each drone.
TIME, BATTERY, SUPERVISOR, OWN_ROLL, OWN_PITCH, LINK_UP = range(6)
STATUS_COLUMNS = 6

CONNECT_LIMIT = 10.0  # s for all links, from the start of the link process
EXIT_TAKEN_OVER = 10  # exit status: it ended the flight without being asked to


@dataclass
class LinkReport:
    """What connecting to one drone showed. The station turns it into findings."""

    failure: str = ""  # why there is no link; empty if there is one
    no_dongle: bool = False
    timed_out: bool = False  # it answered, but was not ready within CONNECT_LIMIT
    release: str = ""
    device: str = ""
    protocol: int | None = None
    auto_arms: bool | None = None
    has_position_deck: bool = False
    unreported: list[str] = field(default_factory=list)  # of battery, supervisor, roll, pitch
    params_absent: dict[str, str] = field(default_factory=dict)  # name: a similar one, or ""
    params_unfit: list[str] = field(default_factory=list)  # the value is outside its type
    params_wrong: dict[str, float | None] = field(default_factory=dict)  # name: as read back


def encode_reports(reports: list[LinkReport]) -> bytes:
    return json.dumps([asdict(report) for report in reports]).encode()


def decode_reports(message: bytes) -> list[LinkReport]:
    return [LinkReport(**fields) for fields in json.loads(message)]
