"""Which drones the link process has. One that is gone or restarts is left to a thread of its own.

Nothing here blocks, but for `finish`.
"""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

from cfswarm.backends.firmware.connect import Wishes
from cfswarm.backends.firmware.drone import DroneLink
from cfswarm.backends.firmware.reconnect import Reconnection
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.returning import GONE_AFTER
from cfswarm.backends.link.streamer import Streamer
from cfswarm.core.observation import Notice
from cfswarm.mission.schema.mission import Drone

_LONGEST_LOOK = 0.1  # s; a longer wait between two updates was this process's own


class Attendance:
    """`on_change` gets a drone's new report. That of one which has left has a `failure`."""

    def __init__(
        self,
        drones: dict[str, DroneLink],
        plans: Mapping[str, tuple[Drone, Wishes]],
        on_change: Callable[[str, LinkReport], None],
    ) -> None:
        self.present = drones
        self.streamer = Streamer(drones)
        self._plans, self._on_change = plans, on_change
        self._away: dict[str, Reconnection] = {}
        self._silences: dict[str, tuple[float, float]] = {}  # the last report's time, and s since
        self._looked_at = math.inf

    def update(self, now: float) -> list[Notice]:
        passed, self._looked_at = min(max(now - self._looked_at, 0.0), _LONGEST_LOOK), now
        for name, drone in list(self.present.items()):
            silent = self._silence(name, drone, passed) > GONE_AFTER
            if drone.telemetry.restarted or (silent and self.streamer[name].rests(now)):
                self.lose(name, now)
        notices: list[Notice] = []
        for name, reconnection in list(self._away.items()):
            reconnection.may_connect = self.streamer[name].rests(now)
            if self.streamer.descending:
                reconnection.cancelled.set()
            if reconnection.ident is None:
                reconnection.start()
            while reconnection.notices:
                notices.append(reconnection.notices.popleft())
            if reconnection.drone and reconnection.may_connect:
                self.regain(name, reconnection.drone, now)
            elif reconnection.drone:  # thrust has been ordered meanwhile
                self._wait_for(name, reconnection.drone)
        return notices

    def lose(self, name: str, now: float) -> None:
        drone = self.present.pop(name)
        self.streamer[name].lose(now)
        self._wait_for(name, drone)
        self._on_change(name, LinkReport(failure="it is gone, or has restarted"))

    def regain(self, name: str, drone: DroneLink, now: float) -> None:
        self._away.pop(name, None)
        self._silences.pop(name, None)
        self.present[name] = drone
        self.streamer[name].regain(drone, now)
        self._on_change(name, drone.report)

    def finish(self, patience: float) -> dict[str, LinkReport]:
        """Give up on those that are away. Returns the reports of what each may have kept."""
        give_up = time.monotonic() + patience
        for reconnection in self._away.values():
            reconnection.cancelled.set()
        for name, reconnection in list(self._away.items()):
            if reconnection.is_alive():
                reconnection.join(max(give_up - time.monotonic(), 0.0))
            if reconnection.drone:
                self.present[name] = reconnection.drone
                del self._away[name]
        return {name: reconnection.unrestored for name, reconnection in self._away.items()}

    def _wait_for(self, name: str, drone: DroneLink) -> None:
        report = drone.report
        if drone.telemetry.restarted:  # and so it has nothing of ours
            report = replace(report, params_undo={}, trajectory_memory=None)
        self._away[name] = Reconnection(name, *self._plans[name], drone.link, report)

    def _silence(self, name: str, drone: DroneLink, passed: float) -> float:
        """Since its last report. Of a drone that makes none, since its driver gave up."""
        reported, silence = self._silences.get(name, (-math.inf, 0.0))
        speaks = drone.report.logged or drone.report.polled
        if drone.telemetry.time != reported and not math.isnan(drone.telemetry.time):
            reported, silence = drone.telemetry.time, 0.0
        else:
            silence = silence + passed if speaks or drone.link.error else 0.0
        self._silences[name] = reported, silence
        return silence
