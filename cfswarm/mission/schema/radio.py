"""The `radio` section of a mission or a lab."""

from typing import Literal

from pydantic import Field

from cfswarm.core.settings import Section

# With feed-forward alone, the firmware's position controller passes a trajectory on as pitch, roll
# and thrust. The first is set first and put back last, so it shows whether any is left.
LANDING_GAINS = {
    "posCtlPid.thrustBase": 32700.0,
    "posCtlPid.thrustMin": 0.0,
    **{f"posCtlPid.{axis}{gain}": 0.0 for axis in "xyz" for gain in ("Kp", "Ki", "Kd")},
    **{f"velCtlPid.v{axis}{gain}": 0.0 for axis in "xyz" for gain in ("Kp", "Ki", "Kd")},
    **{f"posCtlPid.{axis}Kff": 1.0 for axis in "xyz"},
    "velCtlPid.vxKFF": 2.0,
    "velCtlPid.vyKFF": 2.0,
    "velCtlPid.vzKFF": 1.0,
    **{f"posCtlPid.{limit}": 100.0 for limit in ("xVelMax", "yVelMax", "zVelMax")},
    "posCtlPid.rLimit": 70.0,
    "posCtlPid.pLimit": 70.0,
    "colAv.enable": 0.0,  # it would bend the trajectory
}


class RadioSettings(Section):
    driver: Literal["cfswarm", "cflib"] = "cfswarm"
    """`cflib` is that library's own radio driver: slower, but proven on hardware."""
    emulator_port: int | None = Field(default=None, ge=1, le=65535)
    """Use the dongles that `cfswarm emulate --radio` serves on this loopback port, not USB."""
    on_link_loss: Literal["fall", "land"] = "fall"
    """`land` makes a drone land by itself when its link dies, for about 2.5 packets a tick."""
