"""What a preflight check is given: the lab as it should be, and as it was seen."""

from dataclasses import dataclass, field

from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Floats
from cfswarm.core.observation import Connection
from cfswarm.supervision.checks.resting import Poses, Resting, Stream


@dataclass(frozen=True)
class Expected:
    """The checks' settings."""

    names: list[str]
    bodies: list[str]  # the drones' rigid bodies in order, then any others
    starts: Floats  # (n, 3) m
    battery_critical: Floats  # (n,) V under load
    airspace: Airspace
    fixed_obstacles: list[int]  # their numbers among the airspace's, from 1
    control_rate: float  # Hz
    stream: Stream
    accuracy: Floats  # (n,) m, a bound on the error of each drone's position
    on_radio: bool  # some drone is reached through a dongle
    layouts: dict[int, Floats] = field(default_factory=dict)  # of the drones tracked by markers
    onboard: list[int] = field(default_factory=list)  # the drones that fly on their own estimates
    landed: Floats | None = None  # (n, 2) m, where the last flight left each drone; NaN if unknown
    parked: list[int] = field(default_factory=list)  # the drones that no step flies

    @property
    def streamed(self) -> list[int]:
        """The bodies that motion capture must see, as rigid bodies or by their markers."""
        return [body for body in range(len(self.bodies)) if body not in self.onboard]


@dataclass(frozen=True)
class StreamReading:
    """One way to read the stream, and how well the poses then fit the starts."""

    other_up: bool
    factor: float  # on `mocap.scale`
    poses: Poses
    misplaced: int  # drones at no start, or on top of another
    tilted: int
    height_error: float  # m, mean distance from the usual marker heights
    ambiguous: bool = False  # the other vertical axis fits a little better


@dataclass(frozen=True)
class LabView:
    """`reading.poses` is where the drones stand, and `expected.starts` where they should."""

    expected: Expected
    connection: Connection
    rest: Resting
    reading: StreamReading  # the best, so that a wrong axis or unit is reported only once
