"""The setpoints that leave for a drone, byte by byte, and what an emulated one makes of them."""

import math
import struct
from types import SimpleNamespace

import pytest
from cflib.crazyflie.commander import Commander
from support.simlab import lab_mission

from cfswarm.backends.firmware.crtp import CrtpLink
from cfswarm.backends.firmware.drone import DroneLink
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.link.streamer import Streamer
from cfswarm.backends.link.wire import Order
from cfswarm.core.descent import LastKnown
from cfswarm_sim.emulator.crtp import CrtpDrone
from cfswarm_sim.lab import Lab


def connected(release="2026.08", protocol=12):
    """A drone, and the list that gets its packets."""
    sent = []
    link = CrtpLink("udp://127.0.0.1:1")  # never opened
    link.send_packet = lambda packet: sent.append(bytes([packet.header, *packet.data]))
    return DroneLink(link, LinkReport(release=release, protocol=protocol)), sent


def test_the_manual_setpoint_is_cflibs_but_for_its_thrust():
    (drone, sent), theirs = connected(), []
    drone.send_setpoint(*map(math.radians, (-5, 10, 20)), 65535)
    Commander(SimpleNamespace(send_packet=theirs.append)).send_setpoint_manual(
        -5, 10, 20, 100, False
    )
    assert sent == [bytes([theirs[0].header, *theirs[0].data[:13]]) + b"\xff\xff\x00"]
    assert struct.unpack("<BBfffHB", sent[0]) == (0x7C, 11, -5, -10, 20, 65535, 0)


@pytest.mark.parametrize(
    ("release", "protocol", "thrust", "manual"),
    [
        ("2026.08", 12, 60001, True),
        ("2025.09", 10, 65535, True),
        ("my build", 12, 65535, True),
        ("2026.08", 12, 60000, False),
        ("2026.08", 12, 0, False),
        ("2025.02 +41", 7, 65535, False),
        ("my build", 10, 65535, False),
        ("", None, 65535, False),
    ],
)
def test_it_is_sent_only_where_it_is_needed_and_known(release, protocol, thrust, manual):
    drone, sent = connected(release, protocol)
    drone.send_setpoint(*map(math.radians, (-5, 10, 20)), thrust)
    legacy = struct.pack("<BfffH", 0x3C, -5, -10, -20, min(thrust, 60000))
    assert sent == [struct.pack("<BBfffHB", 0x7C, 11, -5, -10, 20, thrust, 0) if manual else legacy]


def test_a_drone_keeps_its_tilt_and_turn_while_the_two_packets_alternate():
    lab, (drone, sent) = Lab(lab_mission(ideal=True, mass_scale=1.3)), connected()
    peer = CrtpDrone(lab, 0)
    for tick in range(150):
        tilt = (-0.1, 0.2, 0.5) if tick > 80 else (0, 0, 0)
        drone.send_setpoint(*tilt, (tick > 30) * (59000, 61000)[tick % 2])
        peer.handle(sent[-1])
        lab.advance(lab.time + 0.01)
    record = lab.drones[0]
    assert [record["roll"], record["pitch"]] == pytest.approx([-0.1, 0.2], abs=0.03)
    assert record["wz"] == pytest.approx(0.5, abs=0.1)


def test_a_take_over_gives_a_heavy_drone_the_thrust_that_it_needs():
    drone, sent = connected()
    streamer, known = Streamer({"cf1": drone}), LastKnown(63000, 0, 0, 0, 0, 0, 1.0)
    streamer.obey({"cf1": Order(0, 0, 0, 63000, False, False, known)}, 0.0)
    streamer.take_over(0.3)
    streamer.tick(1.3)
    assert struct.unpack("<BBfffHB", sent[-1])[5] == round(63000 * (1 - 0.3 / 9.81))
