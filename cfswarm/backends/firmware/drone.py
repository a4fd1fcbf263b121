"""One connected Crazyflie: what can be sent to it, and what it last reported."""

import math
import struct
from types import SimpleNamespace

from cflib.crazyflie.commander import SET_SETPOINT_CHANNEL, TYPE_MANUAL, Commander
from cflib.crazyflie.platformservice import PLATFORM_COMMAND, PLATFORM_REQUEST_ARMING
from cflib.crazyflie.supervisor import CMD_ARM_SYSTEM, SUPERVISOR_CH_COMMAND
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from cfswarm.backends.firmware.crtp import CrtpLink, CrtpRequest
from cfswarm.backends.firmware.extra_log import ExtraLog
from cfswarm.backends.firmware.live_params import LiveParams
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.telemetry import TelemetryFeed, may_use_supervisor_port
from cfswarm.backends.radio.outbox import EMERGENCY_STOPS
from cfswarm.mission.schema.airframe import LEGACY_MAX_COMMAND, has_manual_setpoint

_GIVEN_UP_AFTER = 0.5  # s of silence, if the driver complains too
_SILENT_LIMIT = 2.0  # s; UDP need not make the driver complain


class DroneLink:
    def __init__(self, link: CrtpLink, report: LinkReport):
        self.link, self.report = link, report
        self.telemetry = TelemetryFeed(link, report)
        self.extra_log, self.params = ExtraLog(link, report), LiveParams(link, report)
        # cflib builds the setpoints, and needs no more of its `Crazyflie` for that.
        self._commander = Commander(SimpleNamespace(send_packet=link.send_packet))
        self._has_manual = has_manual_setpoint(report.release, report.protocol)
        # With an unknown protocol both may hold.
        self._may_be_new = may_use_supervisor_port(report)
        self._may_be_old = not (report.protocol and self._may_be_new)

    def send_setpoint(self, roll: float, pitch: float, yaw_rate: float, thrust: float) -> None:
        """Right-handed radians, and thrust in the firmware's units.

        The legacy setpoint serves wherever it can, since every release has it and only its zero
        lifts the thrust lock. On the wire pitch is nose-up positive, which cflib sees to.
        """
        roll, pitch, yaw_rate = map(math.degrees, (roll, pitch, yaw_rate))
        command = round(thrust)
        if command > LEGACY_MAX_COMMAND and self._has_manual:
            # cflib's own call for this packet ends at 60000. Its yaw rate is counter-clockwise.
            data = struct.pack("<BfffH?", TYPE_MANUAL, roll, -pitch, yaw_rate, command, False)
            self._send(CRTPPort.COMMANDER_GENERIC, SET_SETPOINT_CHANNEL, data)
        else:  # this one's is clockwise
            self._commander.send_setpoint(roll, pitch, -yaw_rate, min(command, LEGACY_MAX_COMMAND))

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
