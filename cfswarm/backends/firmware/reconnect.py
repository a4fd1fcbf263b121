"""Waits for one drone that is gone or has restarted, and connects it again while others fly."""

import threading
import time
from collections import deque
from contextlib import suppress

from cflib.crtp.crtpstack import CRTPPort

from cfswarm.backends.firmware import connect
from cfswarm.backends.firmware.crtp import PING, CrtpLink, LinkError
from cfswarm.backends.firmware.drone import DroneLink
from cfswarm.backends.firmware.findings import drone_findings
from cfswarm.backends.firmware.high_level import hand_back
from cfswarm.backends.firmware.params import ident_of
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.returning import BOOT_WAIT, Refusals, change_findings
from cfswarm.backends.firmware.state import has_calibrated
from cfswarm.backends.firmware.toc import fetch_toc
from cfswarm.core.findings import Finding
from cfswarm.core.observation import Notice
from cfswarm.mission.schema.mission import Drone

# s. Over UDP a knock is a packet for the flight controller, which holds five while it starts.
_KNOCK_PERIOD = BOOT_WAIT / 4
_LOOK_PERIOD = 0.2  # s between looks at a drone that has started, but is not yet still
_PATIENCE = 1.0  # s


class Reconnection(threading.Thread):
    """The link is its own until it ends. It then has a `drone` that is ready, unless cancelled.

    A drone that is refused gets its parameters back, and is tried again and again.
    """

    def __init__(
        self, name: str, settings: Drone, wishes: connect.Wishes, link: CrtpLink, last: LinkReport
    ) -> None:
        super().__init__(name=name, daemon=True)  # a driver may block it for good
        self.drone: DroneLink | None = None
        self.notices: deque[Notice] = deque()
        self.may_connect = False  # the streaming thread says so while no thrust is ordered
        self.cancelled = threading.Event()
        self.unrestored = last  # what the drone may still hold of ours
        self._settings, self._wishes, self._link, self._last = settings, wishes, link, last
        self._refusals = Refusals()
        self._failed = False  # in the last attempt, and it has answered every knock since

    def run(self) -> None:
        self._link.flush(0.1)  # the request to disarm
        while self.drone is None and self._wait_for_boot():
            self._link.resume()
            report = LinkReport(self._link.uri, period=self._last.period)
            self.drone = self._attempt(report)
            if self.drone is None and self.unrestored is report:
                with suppress(LinkError):
                    self._require_answer()
                    hand_back(self._link, report)
                    self.unrestored = LinkReport()

    def _wait_for_boot(self) -> bool:
        """False if it is cancelled."""
        answered = 0  # knocks in a row
        while not self.cancelled.is_set():
            due = time.monotonic() + _KNOCK_PERIOD
            answered = answered + 1 if self._link.knock() else 0
            self._failed &= answered > 0
            if answered * _KNOCK_PERIOD > BOOT_WAIT and self.may_connect:
                return True
            self.cancelled.wait(due - time.monotonic())
        return False

    def _attempt(self, report: LinkReport) -> DroneLink | None:
        drone = None
        try:
            drone = self._connect(report)
        except Exception as error:  # cflib raises plain Exception
            connect.note_failure(self._link, error, report)
        # A drone that was switched off meanwhile fails too, but not twice without missing a knock.
        is_sure = drone or self._failed or report.self_test_failed
        self._failed = drone is None
        if not is_sure or self.cancelled.is_set():
            return None
        accepted, notices = self._refusals.accept(self._findings(report))
        self.notices += notices
        return drone if accepted else None

    def _connect(self, report: LinkReport) -> DroneLink:
        link, wishes, began = self._link, self._wishes, time.monotonic()
        connect.greet(link, report, wishes.onboard)
        while not has_calibrated(link, report, wishes.onboard):
            self._pause(_LOOK_PERIOD)
        self._pause(0)
        self._inherit_undo(report)
        connect.prepare(link, report, wishes)
        self._pause(0)
        drone = connect.start(self.name, link, report, wishes)
        if report.positioning:
            connect.settle(drone, wishes, report.period, self.cancelled.is_set)
        self._require_answer()
        # A restart in between has undone some of that, and a request that it lost may not show.
        if drone.telemetry.uptime < time.monotonic() - began or drone.telemetry.restarted:
            raise LinkError("it restarts again and again")
        if self._last.logged and not report.logged:
            raise LinkError("it sends no telemetry")
        return drone

    def _inherit_undo(self, report: LinkReport) -> None:
        """If it was only out of reach, it still holds our values. New firmware numbers anew."""
        undo = self.unrestored.params_undo
        table = fetch_toc(self._link, CRTPPort.PARAM, undo)
        report.params_undo = {
            name: write
            for name, write in undo.items()
            if name in table and write.startswith(ident_of(table[name]).hex())
        }
        self.unrestored = report

    def _findings(self, report: LinkReport) -> list[Finding]:
        findings = drone_findings(self.name, self._settings, self._wishes.params, report)
        if not report.failure:
            findings += change_findings(self.name, self._settings.airframe, self._last, report)
        return findings

    def _require_answer(self) -> None:
        if self._link.ask(PING, _PATIENCE) is None:
            raise LinkError("it stopped answering")

    def _pause(self, seconds: float) -> None:
        if self.cancelled.wait(seconds):
            raise LinkError("the flight is over")
