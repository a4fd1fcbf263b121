"""The further variables that a mission logs, in blocks of their own."""

import math
from collections.abc import Sequence

from cfswarm.backends.firmware.crtp import CrtpLink
from cfswarm.backends.firmware.log_block import LogBlock
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.mission.schema.firmware_log import PER_PACKET

_FIRST_BLOCK = 8


class ExtraLog:
    """Like the telemetry, it reads what `report` says the drone streams."""

    def __init__(self, link: CrtpLink, report: LinkReport) -> None:
        groups = [report.extra[i : i + PER_PACKET] for i in range(0, len(report.extra), PER_PACKET)]
        self._blocks = [
            LogBlock(link, number, report.extra_period, group)
            for number, group in enumerate(groups, _FIRST_BLOCK)
        ]

    def update(self, now: float) -> None:
        """This also starts them."""
        for block in self._blocks:
            block.keep_running(now)

    def values(self, names: Sequence[str]) -> list[float]:
        """The newest; NaN for one that was never reported."""
        newest = {name: value for block in self._blocks for name, value in block.values.items()}
        return [newest.get(name, math.nan) for name in names]
