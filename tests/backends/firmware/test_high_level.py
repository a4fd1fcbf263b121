"""Taking the high-level commander and handing it back, byte by byte with an emulated drone."""

import struct
from collections import deque
from types import SimpleNamespace

import pytest
from cflib.crazyflie.high_level_commander import HighLevelCommander
from cflib.crazyflie.mem import CompressedSegment, CompressedStart
from cflib.crtp.crtpstack import CRTPPacket
from support.simlab import lab_mission

from cfswarm.backends.firmware import high_level, trajectory
from cfswarm.backends.firmware.crtp import CrtpLink, LinkError
from cfswarm.backends.firmware.findings import landing_findings
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.mission.schema.radio import LANDING_GAINS
from cfswarm_sim.emulator.crtp import CrtpDrone
from cfswarm_sim.high_level import TRAJECTORY_MEMORY
from cfswarm_sim.lab import Lab

ZERO = b"\x3c" + bytes(14)


class Wire:
    """A cflib driver that leads straight to an emulated drone, whose time passes as it is used."""

    def __init__(self):
        self.lab = Lab(lab_mission())
        self.lab.advance(0.3)
        self.drone, self.replies = CrtpDrone(self.lab, 0), deque()
        self.parameters = self.lab.parameters[0]
        self.parameters.set("posCtlPid.xKp", 2.5)  # the lab's own tuning
        self.own = self.gains()
        self.link = CrtpLink("radio://0/80/2M/E7E7E7E701")
        self.link._driver = self

    def gains(self):
        return {name: self.parameters.get(name) for name in LANDING_GAINS}

    def send(self, *packets):
        for packet in packets:
            self.replies += self.drone.handle(packet)
            self.lab.advance(self.lab.time + 0.001)

    def send_packet(self, packet):
        self.send(bytes([packet.header, *packet.data]))

    def receive_packet(self, wait):
        return CRTPPacket((reply := self.replies.popleft())[0], reply[1:]) if self.replies else None

    def take(self):
        report = LinkReport()
        high_level.put_back_gains(self.link, report)
        high_level.prepare_landing(self.link, report)
        return report

    def leave_a_trajectory_running(self):
        self.send(trajectory.SETPOINTS_END, b"\x8c" + struct.pack("<5Bf", 5, 0, 0, 0, 0, 1))
        self.lab.advance(self.lab.time + 1)

    def takes_off_for_cflib(self):
        """As a Crazyswarm script would ask it to: 1 m up, along a trajectory that cflib packs."""
        path = CompressedStart(0, 0, 0, 0).pack() + CompressedSegment(1, [], [], [1], []).pack()
        self.send(trajectory.write_packet(TRAJECTORY_MEMORY, 512, bytes(path) + bytes(3)))
        platform = SimpleNamespace(get_protocol_version=lambda: 9)
        commander = HighLevelCommander(
            SimpleNamespace(send_packet=self.send_packet, platform=platform)
        )
        commander.define_trajectory(3, 512, 1, commander.TRAJECTORY_TYPE_POLY4D_COMPRESSED)
        commander.start_trajectory(3)
        self.lab.advance(self.lab.time + 2.5)
        return self.lab.drones["z"][0] > 0.5

    def has_had_thrust(self):
        self.lab.advance(self.lab.time + 0.5)
        return self.lab.drones["first_thrust"][0] < self.lab.time


@pytest.mark.parametrize("lands_itself", [False, True])
@pytest.mark.parametrize("handed_back", [False, True])
def test_other_software_can_take_off_only_once_the_drone_is_handed_back(lands_itself, handed_back):
    wire = Wire()
    report = wire.take() if lands_itself else LinkReport()
    wire.send(ZERO)
    if handed_back:
        high_level.hand_back(wire.link, report)
        assert wire.gains() == wire.own
    assert wire.takes_off_for_cflib() == handed_back


@pytest.mark.parametrize("by", ["the flight", "the next connection", "the next flight"])
def test_the_drones_own_gains_come_back_and_no_motor_turns(by):
    wire = Wire()
    report = wire.take()
    assert report.trajectory_memory == TRAJECTORY_MEMORY and wire.gains() == LANDING_GAINS
    wire.leave_a_trajectory_running()  # which, under those gains, would be a place to fly to
    if by == "the next connection":
        high_level.put_back_gains(wire.link, report := LinkReport())
    else:
        report = wire.take() if by == "the next flight" else report
        high_level.hand_back(wire.link, report)
    assert wire.gains() == wire.own and landing_findings("cf1", report) == []
    assert not wire.has_had_thrust()


def test_gains_stay_if_the_trajectory_cannot_be_stopped(monkeypatch):
    wire = Wire()
    report = wire.take()
    monkeypatch.setattr(high_level, "_PATIENCE", 0.05)
    del wire.drone._handlers[0x80]
    with pytest.raises(LinkError):
        high_level.hand_back(wire.link, report)
    assert wire.gains() == LANDING_GAINS


def test_gains_whose_note_was_overwritten_are_reported_and_not_guessed():
    wire = Wire()
    wire.take()
    wire.send(trajectory.write_packet(TRAJECTORY_MEMORY, 4050, b"another's"))
    wire.lab.advance(wire.lab.time + 0.1)
    high_level.put_back_gains(wire.link, report := LinkReport())
    (finding,) = landing_findings("cf1", report)
    assert finding.warning and "restart it" in finding.mend and wire.gains() == LANDING_GAINS
    (finding,) = landing_findings("cf1", wire.take())
    assert not finding.warning and "cannot land by itself" in finding.cause


def test_a_drone_that_keeps_a_gain_is_refused_and_left_as_it_was():
    wire = Wire()
    wire.parameters.stuck.add("velCtlPid.vzKp")
    report = wire.take()
    (finding,) = landing_findings("cf1", report)
    assert not finding.warning and "velCtlPid.vzKp" in finding.cause
    high_level.hand_back(wire.link, report)
    assert report.trajectory_memory is None and wire.gains() == wire.own
