"""The one interface between the station and a lab, real or simulated.

Arrays have a drone axis, in the mission's order. World x forward, y left, z up; angles are
right-handed radians with R = Rz(yaw) Ry(pitch) Rx(roll). So at yaw 0 a positive pitch
accelerates along +x, a positive roll along -y, and a positive yaw rate turns counter-clockwise.
"""

from dataclasses import dataclass
from enum import IntFlag
from typing import Protocol

import numpy as np

from cfswarm.arrays import Bools, Floats, Ints
from cfswarm.findings import Finding as Finding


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


@dataclass(frozen=True)
class Connection:
    drones: tuple[DroneInfo, ...]
    findings: tuple[Finding, ...] = ()


@dataclass(slots=True)
class PoseFrame:
    """One motion-capture frame in world axes. Rows follow `Mission.bodies`; unseen rows are NaN."""

    time: float  # arrival, s on the clock of `Observation.time`
    position: Floats  # (bodies, 3) m
    quaternion: Floats  # (bodies, 4) x, y, z, w; body to world


@dataclass(slots=True)
class Telemetry:
    """The newest report of each drone. What a drone never reported is NaN, or -1."""

    time: Floats  # (n,) arrival, s; a live link reports at least 20 times a second
    battery: Floats  # (n,) V
    supervisor: Ints  # (n,) `Supervisor` bits
    tilt: Floats  # (n, 2) the drone's own roll and pitch, rad
    link_up: Bools  # (n,) False once the driver has given the link up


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


@dataclass(slots=True)
class Setpoints:
    roll: Floats  # (n,) rad, relative to the heading
    pitch: Floats  # (n,) rad, relative to the heading
    yaw_rate: Floats  # (n,) rad/s
    thrust: Floats  # (n,) N by the airframe file's scale; 0 is motors off
    arm: Bools  # (n,) arm, and keep armed; one that has flown is left to disarm itself
    stop: Bools  # (n,) emergency stop: latches until the drone is restarted
    # (n, 7) what a blind descent would start from; columns are `descent.LastKnown`
    last_known: Floats

    @classmethod
    def idle(cls, count: int) -> "Setpoints":
        """Motors off and nothing armed."""
        roll, pitch, yaw_rate, thrust = np.zeros((4, count))
        arm, stop = np.zeros((2, count), dtype=bool)
        return cls(roll, pitch, yaw_rate, thrust, arm, stop, np.zeros((count, 7)))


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
