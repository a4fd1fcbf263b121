"""What a lab tells the autopilot: once on connecting, and then on every tick.

Arrays have a drone axis, in the mission's order. Frames are those of `frames`.
"""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.findings import Finding

REPORT_LATENCY = 0.008  # s: half a step of the onboard filter, and the quickest way down
# s, the most that a drone's own pose may usually have aged when the next one comes. On the fullest
# dongle that is 0.05 s between reports, and two ticks at 25 Hz on the way.
LONGEST_REPORT_WAIT = 0.16
# s without a setpoint, after which the firmware locks a drone that flies. A drone counts as flying
# for just as long after its last thrust, so zeros must follow a landing for longer than this.
FIRMWARE_WATCHDOG = 2.0
FIRMWARE_LEVELS_AFTER = 0.5  # s without a setpoint; it then keeps only the thrust


class Supervisor(IntFlag):
    """The firmware's `supervisor.info` bits."""

    CAN_ARM = 1 << 0
    ARMED = 1 << 1
    AUTO_ARM = 1 << 2
    CAN_FLY = 1 << 3
    FLYING = 1 << 4
    TUMBLED = 1 << 5
    LOCKED = 1 << 6
    CRASHED = 1 << 7
    DECK_FAULT = 1 << 11


@dataclass(frozen=True)
class DroneInfo:
    connected: bool = True
    firmware: str = ""  # release tag, such as 2026.08; empty if unknown
    device: str = ""
    protocol: int | None = None
    delay: float = 0.0  # s beyond `control.delay`, such as its place in a shared radio's round
    accuracy: float = 0.0  # m, a bound on the error of its own estimate, if it flies on that
    link_quality: float | None = None  # the share of radio transmissions that were acknowledged
    # s for which its link may be dead without harm, because it then takes its way down by itself.
    rides_out: float = 0.0


@dataclass(frozen=True)
class Connection:
    drones: tuple[DroneInfo, ...]
    findings: tuple[Finding, ...] = ()
    # Setpoints a second that the radios can give every drone. Where no `control.rate` is given,
    # the backend ticks at the rate of `Mission.at_radio_rate`, and the flight takes that too.
    radio_rate: float | None = None


@dataclass(frozen=True)
class Notice:
    """Something that went wrong in the backend and needs no action. It becomes an event."""

    kind: str
    message: str


@dataclass(frozen=True)
class Reading:
    """The answer to one of `Setpoints.reads`, as the drones themselves gave it."""

    name: str  # the firmware's `group.name`
    values: Floats  # (n,) NaN for a drone that has no such parameter, or did not answer in time


@dataclass(slots=True)
class PoseFrame:
    """One motion-capture frame in world axes. Rows follow `Mission.bodies`; unseen rows are NaN.

    A body that is seen but has no orientation has a position and a NaN quaternion.
    """

    time: float  # arrival, s on the clock of `Observation.time`
    position: Floats  # (bodies, 3) m
    quaternion: Floats  # (bodies, 4) x, y, z, w; body to world
    # When it would have arrived had nothing held it up, so `mocap.latency` after its exposure.
    # None: the source does not say, and the frame is dated by the stream's steady rate.
    captured: float | None = None
    # (m, 3) m; every marker once, labelled or not. None unless a drone is tracked by markers.
    markers: Floats | None = None
    # The drone whose own estimate this is, `REPORT_LATENCY` before `captured`. It says nothing of
    # the other rows. None: motion capture.
    reporter: int | None = None

    def __post_init__(self) -> None:
        if self.markers is not None and not len(self.markers):
            self.markers = np.empty((0, 3))  # an empty list has no columns

    @property
    def dated(self) -> float:
        """`captured`, or failing that the arrival."""
        return self.time if self.captured is None else self.captured


@dataclass(slots=True)
class Match:
    """What the tracker made of one frame's cloud of markers."""

    frame: PoseFrame  # with the rows that it found, and without the cloud
    owners: Ints  # (m,) the drone that has each marker of the cloud; -1 for none
    doubted: tuple[int, ...] = ()  # drones that got no pose because two matches were as good


@dataclass(slots=True)
class Telemetry:
    """The newest report of each drone. What a drone never reported is NaN, or -1."""

    time: Floats  # (n,) when it was sampled, s; a live link reports at least 20 times a second
    battery: Floats  # (n,) V
    supervisor: Ints  # (n,) `Supervisor` bits
    tilt: Floats  # (n, 2) the drone's own roll and pitch, rad
    # (n,) False once the driver has given the link up, or the drone has restarted, until it has
    # been connected, checked and set up again.
    link_up: Bools
    # (n,) when anything last came from the drone, s. Reports can queue, so `time` may be older.
    heard: Floats | None = None  # None: as `time`
    dongle_away: Bools | None = None  # (n,) its dongle has failed and is being opened again
    variables: Floats | None = None  # (n, k) those of the mission's `firmware_log`, as reported
    accelerometer: Floats | None = None  # (n,) m/s^2 along the drone's z axis; 9.81 at rest
    barometer: Floats | None = None  # (n,) m of altitude, from any origin

    @property
    def last_heard(self) -> Floats:
        return self.time if self.heard is None else self.heard


@dataclass(slots=True)
class Truth:
    """A simulator's true state at `Observation.time`. It is scored and logged, never flown on."""

    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s
    # (n,) fastest downward speed at which each drone has met the floor so far, m/s
    impact_speed: Floats | None = None
    # (n, 3) m/s^2; with `thrust`, enough to score the learner against the true disturbance
    acceleration: Floats | None = None
    thrust: Floats | None = None  # (n, 3) N, world frame
    collided: Bools | None = None  # (n,) it has touched another drone
    bodies: Floats | None = None  # (b, 3) m, the rest of `Mission.bodies`
    body_yaw: Floats | None = None  # (b,) rad, their headings. None: all face +x
    # (n,) the number, from 1, of the first obstacle that it has hit; 0 for none. To stand on a top
    # that is not landable is a hit. None: the positions tell.
    hit_obstacle: Ints | None = None


@dataclass(slots=True)
class Observation:
    time: float  # s, monotonic, from any origin
    frames: list[PoseFrame]  # all that arrived since the last observation, oldest first
    telemetry: Telemetry | None = None  # None: this backend has none
    missed_ticks: int = 0  # control periods that passed unserved since the last observation
    stream_names: tuple[str, ...] = ()  # every body that the stream has named so far
    # The backend gave up on the station and is bringing the drones down by itself.
    taken_over: bool = False
    truth: Truth | None = None
    link_replaced: bool = False  # the link process has died, and its standby has the links
    notices: tuple[Notice, ...] = ()
    readings: tuple[Reading, ...] = ()
