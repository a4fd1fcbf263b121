"""The `firmware_log` section: further variables that each drone reports, for the flight's log."""

import math
from typing import Any

from pydantic import Field, field_validator, model_validator

from cfswarm.core.settings import Section
from cfswarm.mission.schema.firmware_rules import FIRMWARE_NAME

PER_PACKET = 6  # variables: a packet holds 26 bytes, and each takes 4 at most


class FirmwareLog(Section):
    variables: tuple[str, ...] = Field((), max_length=4 * PER_PACKET)
    """By `group.name`, such as motor.m1."""
    rate: float = Field(10.0, ge=0.5, le=50)
    """Reports a second. The firmware counts their period in steps of 10 ms."""

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, given: Any) -> Any:
        return {"variables": given} if isinstance(given, list) else given

    @field_validator("variables")
    @classmethod
    def _are_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if not FIRMWARE_NAME.fullmatch(name):
                raise ValueError(f"{name[:40]!r} is not a `group.name`, such as motor.m1")
        return tuple(dict.fromkeys(names))

    @property
    def period(self) -> float:
        """s."""
        return round(1 / self.rate, 2)

    @property
    def packet_rate(self) -> float:
        """Packets a second from each drone."""
        return math.ceil(len(self.variables) / PER_PACKET) / self.period
