"""An airframe file: what the controller believes about one kind of vehicle."""

import re
from typing import Annotated, Literal

from pydantic import Field

from cfswarm.control.learning.settings import LearnerSettings
from cfswarm.core.settings import NonNegative, Positive, Section

FULL_SCALE_COMMAND = 65535
LEGACY_MAX_COMMAND = 60000  # the firmware caps the legacy setpoint here, but not the manual one
SUPERVISOR_SINCE = 6  # protocol version; older firmware also locks its thrust after a gap
_NEWEST_PROTOCOL = 12
# Each protocol version, with the first release that speaks it.
_PROTOCOLS = {
    4: (),
    5: (2022, 3),
    6: (2023, 6),
    7: (2023, 10),
    8: (2024, 10),
    9: (2025, 2),
    10: (2025, 9),
    _NEWEST_PROTOCOL: (2026, 4),
}
# The names that firmware gives its devices, and ours for whatever carries a BigQuad deck.
BRUSHED = ("Crazyflie 2.1", "Crazyflie 2.0")
BRUSHLESS = "Crazyflie 2.1 Brushless"
BIG_QUAD = "BigQuad"

Drag = Annotated[float, Field(ge=0, le=1000)]
DeviceName = Annotated[str, Field(max_length=29, pattern=r"^[ -~]*$")]  # as one packet holds it


def release_number(release: str) -> tuple[int, ...] | None:
    """`2025.12.1 +3` gives (2025, 12, 1); a build that names no release gives None."""
    found = re.search(r"20\d\d\.\d+(\.\d+)?", release)
    return tuple(int(part) for part in found.group().split(".")) if found else None


def protocol_of(release: str) -> int:
    """The CRTP version of a release. A build that names none is taken for the newest."""
    number = release_number(release)
    return max(each for each, since in _PROTOCOLS.items() if number is None or since <= number)


def has_manual_setpoint(release: str, protocol: int | None) -> bool:
    """It came with 2025.09. A build that names no release is judged by its protocol version."""
    number = release_number(release)
    return number >= (2025, 9) if number else (protocol or 0) >= _NEWEST_PROTOCOL


class ThrustScale(Section):
    since: str
    """The first firmware release with this scale."""
    full_scale: Positive
    """Thrust of all motors together at a command of 65535, N."""


class Airframe(Section):
    version: Literal[1] = 1
    name: str
    devices: tuple[DeviceName, ...] = ()
    """Those that it fits, as `fleet status` names them, or `BigQuad`. Empty: a Crazyflie 2.x."""
    placeholder: bool = False
    """The figures are not yet this vehicle's, so no flight is allowed. `import` sets it."""
    mass: float = Field(gt=0, le=1000)
    """Take-off mass with markers, kg."""
    thrust: tuple[ThrustScale, ...] = Field(min_length=1)
    """Thrust scale by firmware release, oldest first."""
    thrust_lag: NonNegative
    """First-order lag of the collective thrust, s."""
    tilt_lag: NonNegative
    """Mean lag of the onboard attitude loop, s."""
    tilt_gain: Positive = 1.0
    """Tilt reached per tilt commanded."""
    max_tilt_deg: float = Field(30.0, gt=0, le=60)
    drag: tuple[Drag, Drag] = (0.0, 0.0)
    """Linear drag, horizontal and vertical, N s/m."""
    inertia: tuple[Positive, Positive, Positive]
    """About body x, y, z, kg m^2."""
    arm_length: Positive
    """Centre to motor, m."""
    min_motor_thrust: NonNegative = 0.0
    """A motor asked for less gives nothing, N."""
    max_torque: Positive | None = None
    """Per axis, N m, for the `geometric` attitude controller."""
    attitude_controller: Literal["firmware_pid", "geometric"] = "firmware_pid"
    """What runs onboard. `geometric` exists only in the simulator."""
    needs_arming: bool = False
    battery_low: Positive = 3.2
    """Under load, V."""
    battery_critical: Positive = 3.0
    """Under load, V."""
    learner: LearnerSettings = LearnerSettings()
    firmware_params: dict[str, dict[str, float]] = Field(default_factory=dict)
    """Set and read back before flight: group, name, value."""

    @property
    def fits(self) -> tuple[str, ...]:
        """The devices that may fly with it. A file that lists none is taken for a Crazyflie's."""
        return self.devices or ((BRUSHLESS,) if self.needs_arming else BRUSHED)

    def full_scale_thrust(self, release: str = "") -> float:
        """Newtons at a command of 65535. An unknown release is taken for the newest."""
        number = release_number(release)
        if number is None:
            return self.thrust[-1].full_scale
        reached = [s for s in self.thrust if (release_number(s.since) or ()) <= number]
        return (reached[-1] if reached else self.thrust[0]).full_scale

    def max_command(self, release: str = "", protocol: int | None = _NEWEST_PROTOCOL) -> int:
        """The largest thrust that a setpoint can carry. By default, to the newest firmware."""
        manual = self.attitude_controller != "geometric" and has_manual_setpoint(release, protocol)
        return FULL_SCALE_COMMAND if manual else LEGACY_MAX_COMMAND

    def max_thrust(self, release: str = "", protocol: int | None = _NEWEST_PROTOCOL) -> float:
        """The same in N."""
        share = self.max_command(release, protocol) / FULL_SCALE_COMMAND
        return self.full_scale_thrust(release) * share
