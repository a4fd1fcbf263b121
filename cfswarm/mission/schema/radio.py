"""The `radio` section of a mission or a lab."""

from typing import Literal

from pydantic import Field

from cfswarm.core.settings import Section


class RadioSettings(Section):
    driver: Literal["cfswarm", "cflib"] = "cfswarm"
    """`cflib` is that library's own radio driver: slower, but proven on hardware."""
    emulator_port: int | None = Field(default=None, ge=1, le=65535)
    """Use the dongles that `cfswarm emulate --radio` serves on this loopback port, not USB."""
