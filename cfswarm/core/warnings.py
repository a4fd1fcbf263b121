"""Warnings about a user's code, whose causes may come on every tick."""

import math

from cfswarm.core.events import Event


class Warnings:
    def __init__(self, quiet_time: float) -> None:
        self._quiet_time = quiet_time  # s
        self._last_met: dict[tuple[str, int], float] = {}

    def new(self, now: float, kind: str, message: str, source: int = 0) -> list[Event]:
        """The warning, if it has a message, and its `source` has had none of this kind lately."""
        if not message:
            return []
        last, self._last_met[kind, source] = self._last_met.get((kind, source), -math.inf), now
        return [Event(now, kind, message, None, "warning")] * (now > last + self._quiet_time)
