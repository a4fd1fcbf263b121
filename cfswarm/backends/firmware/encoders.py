"""The two ways in which a setpoint travels to a drone."""

import math
import struct
import time
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Protocol

from cflib.crazyflie.commander import SET_SETPOINT_CHANNEL, TYPE_MANUAL, Commander
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from cfswarm.backends.firmware.crtp import CrtpLink, CrtpRequest
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.telemetry import TelemetryFeed
from cfswarm.backends.firmware.trajectory import WRITE_HEADER, Setpoint, Trajectories
from cfswarm.backends.radio.outbox import NULL_PACKET
from cfswarm.core.descent import LastKnown
from cfswarm.mission.schema.airframe import LEGACY_MAX_COMMAND, has_manual_setpoint

_BACKLOG = 0.06  # s by which a report may be overdue, before others are taken to be in its way


class Encoder(Protocol):
    def send(self, setpoint: Setpoint, known: LastKnown) -> None: ...


def encoder_for(link: CrtpLink, report: LinkReport, telemetry: TelemetryFeed) -> Encoder:
    if report.trajectory_memory is None:
        return _AttitudeEncoder(link, report)
    trajectories = Trajectories(report.trajectory_memory, report.release)
    return _TrajectoryEncoder(link, report, telemetry, trajectories)


class _AttitudeEncoder:
    """The legacy setpoint serves wherever it can, since every release has it and only its zero
    lifts the thrust lock. On the wire pitch is nose-up positive, which cflib sees to."""

    def __init__(self, link: CrtpLink, report: LinkReport) -> None:
        self._link = link
        # cflib builds the setpoints, and needs no more of its `Crazyflie` for that.
        self._commander = Commander(SimpleNamespace(send_packet=link.send_packet))
        self._has_manual = has_manual_setpoint(report.release, report.protocol)

    def send(self, setpoint: Setpoint, known: LastKnown) -> None:
        roll, pitch, yaw_rate = map(math.degrees, setpoint[:3])
        command = round(setpoint.thrust)
        if command > LEGACY_MAX_COMMAND and self._has_manual:
            # cflib's own call for this packet ends at 60000. Its yaw rate is counter-clockwise.
            data = struct.pack("<BfffH?", TYPE_MANUAL, roll, -pitch, yaw_rate, command, False)
            manual = CrtpRequest(CRTPPort.COMMANDER_GENERIC, SET_SETPOINT_CHANNEL, data)
            self._link.send_packet(manual.packet())
        else:  # this one's is clockwise
            self._commander.send_setpoint(roll, pitch, -yaw_rate, min(command, LEGACY_MAX_COMMAND))


@dataclass
class _TrajectoryEncoder:
    """For a drone that `high_level.prepare_landing` has set up."""

    link: CrtpLink
    report: LinkReport
    telemetry: TelemetryFeed
    trajectories: Trajectories

    def __post_init__(self) -> None:
        self._next_poll = 0.0
        self.link.listeners.append(self._on_packet)

    def send(self, setpoint: Setpoint, known: LastKnown) -> None:
        self.link.receive()
        now = time.monotonic()
        yaw, age = self.telemetry.value("yaw"), now - self.telemetry.time
        packets = self.trajectories.packets(setpoint, known, yaw, age, now)
        # Each of these is answered, so a report can come down only on a packet of its own.
        period = self.report.period
        if self.link.radio and (now >= self._next_poll or age > period + _BACKLOG):
            self._next_poll = min(max(self._next_poll + period, now), now + period)
            packets.append(NULL_PACKET)
        self.link.send_setpoint(packets)

    def _on_packet(self, packet: CRTPPacket) -> None:
        if packet.header == WRITE_HEADER[0]:
            self.trajectories.on_written(bytes(packet.data))
