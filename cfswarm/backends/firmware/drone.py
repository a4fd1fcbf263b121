"""One connected Crazyflie: what can be sent to it, and what it last reported."""

import math

from cflib.crazyflie.platformservice import PLATFORM_COMMAND, PLATFORM_REQUEST_ARMING
from cflib.crazyflie.supervisor import CMD_ARM_SYSTEM, SUPERVISOR_CH_COMMAND
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from cfswarm.backends.firmware.crtp import CrtpLink, CrtpRequest
from cfswarm.backends.firmware.encoders import encoder_for
from cfswarm.backends.firmware.extra_log import ExtraLog
from cfswarm.backends.firmware.live_params import LiveParams
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.telemetry import TelemetryFeed, may_use_supervisor_port
from cfswarm.backends.firmware.trajectory import Setpoint
from cfswarm.backends.radio.outbox import EMERGENCY_STOPS
from cfswarm.core.descent import ON_THE_FLOOR, LastKnown

_GIVEN_UP_AFTER = 0.5  # s of silence, if the driver complains too
_SILENT_LIMIT = 2.0  # s; UDP need not make the driver complain


class DroneLink:
    def __init__(self, link: CrtpLink, report: LinkReport):
        self.link, self.report = link, report
        self.telemetry = TelemetryFeed(link, report)
        self.extra_log, self.params = ExtraLog(link, report), LiveParams(link, report)
        self.protocol, self.lands_itself = report.protocol, report.trajectory_memory is not None
        self._encoder = encoder_for(link, report, self.telemetry)
        # With an unknown protocol both may hold.
        self._may_be_new = may_use_supervisor_port(report)
        self._may_be_old = not (report.protocol and self._may_be_new)

    def send_setpoint(
        self,
        roll: float,
        pitch: float,
        yaw_rate: float,
        thrust: float,
        known: LastKnown = ON_THE_FLOOR,
    ) -> None:
        self._encoder.send(Setpoint(roll, pitch, yaw_rate, thrust), known)

    def arm(self) -> None:
        self._request_arming(True)

    def disarm(self) -> None:
        self._request_arming(False)

    def stop(self) -> None:
        """The localization port's stop is deprecated, but every release since 2021 obeys it."""
        for port in ("localization", "supervisor") if self._may_be_new else ("localization",):
            packet = EMERGENCY_STOPS[port]
            self.link.send_packet(CRTPPacket(packet[0], packet[1:]))

    def supervisor(self, now: float) -> int | None:
        """Its supervisor's bits, unless they are unknown or stale."""
        return self.telemetry.supervisor if now - self.telemetry.time < _GIVEN_UP_AFTER else None

    def is_up(self, now: float) -> bool:
        silence = now - self.link.heard_at
        if math.isnan(silence) or not (self.report.logged or self.report.polled):
            return not self.link.error
        return silence < (_GIVEN_UP_AFTER if self.link.error else _SILENT_LIMIT)

    def _request_arming(self, arm: bool) -> None:
        if self._may_be_new:
            self._send(CRTPPort.SUPERVISOR, SUPERVISOR_CH_COMMAND, bytes([CMD_ARM_SYSTEM, arm]))
        if self._may_be_old:
            self._send(CRTPPort.PLATFORM, PLATFORM_COMMAND, bytes([PLATFORM_REQUEST_ARMING, arm]))

    def _send(self, port: int, channel: int, data: bytes) -> None:
        self.link.send_packet(CrtpRequest(port, channel, data).packet())
