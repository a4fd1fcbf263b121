"""The drone's side of CRTP, byte by byte, and the emulator's timing figures."""

import csv
import random
import struct

import numpy as np
import pytest
from support.simlab import CHECKOUT, lab_mission

from cfswarm.mission.files.load import apply_overrides
from cfswarm_sim.backend import SimBackend
from cfswarm_sim.emulator.crtp import CrtpDrone
from cfswarm_sim.emulator.log_blocks import VARIABLES, LogBlocks
from cfswarm_sim.emulator.score import WireTiming
from cfswarm_sim.lab import Lab

FIRMWARE_TOC = CHECKOUT.parent / "shared" / "data" / "firmware-toc.csv"


def booted(**sim):
    lab = Lab(lab_mission(ideal=True, **sim))
    lab.advance(0.3)
    return lab, CrtpDrone(lab, 0)


def stream(lab, drone, seconds, *setpoint):
    for _ in range(round(seconds * 100)):
        drone.handle(b"\x3c" + struct.pack("<fffH", *setpoint))
        lab.advance(lab.time + 0.01)


def write(lab, drone, name, value):
    index = list(lab.parameters[0].table).index(name)
    return drone.handle(b"\x2e" + struct.pack("<HB", index, value))[0][3]


def test_on_the_wire_pitch_is_nose_up_and_yaw_rate_clockwise():
    lab, drone = booted()
    stream(lab, drone, 0.01, 0, 0, 0, 0)
    stream(lab, drone, 0.5, 0, 0, 0, 50000)
    stream(lab, drone, 0.5, -5, -10, -20, 50000)
    record = lab.drones[0]
    assert record["vx"] > record["vy"] > 0.1
    assert np.degrees(record["wz"]) == pytest.approx(20, abs=5)
    assert record["set_thrust"] == 50000


def test_the_manual_setpoint_turns_counter_clockwise_and_has_no_lock_or_cap():
    lab, drone = booted()
    for tilt in [(0, 0, 0)] * 50 + [(-5, -10, 20)] * 50:
        drone.handle(b"\x7c" + struct.pack("<BfffHB", 11, *tilt, 62000, 0))
        lab.advance(lab.time + 0.01)
    record = lab.drones[0]
    assert record["vx"] > record["vy"] > 0.1
    assert np.degrees(record["wz"]) == pytest.approx(20, abs=5)
    assert record["set_thrust"] == 62000
    stream(lab, drone, 0.01, 0, 0, 0, 0)
    stream(lab, drone, 0.01, 0, 0, 0, 65535)
    assert record["set_thrust"] == 60000


def test_older_firmware_takes_the_manual_setpoint_for_an_empty_one():
    lab, drone = booted(firmware="2025.02")
    stream(lab, drone, 0.01, 0, 0, 0, 0)
    stream(lab, drone, 0.1, 0, 0, 0, 50000)
    drone.handle(b"\x7c" + struct.pack("<BfffHB", 11, 0, 0, 0, 62000, 0))
    lab.advance(lab.time + 0.01)
    assert lab.drones["set_thrust"][0] == 0


def test_a_written_parameter_takes_effect_and_a_stuck_one_echoes_its_old_value():
    lab, drone = booted(faults=[{"kind": "wrong_flight_mode", "stuck": True}])
    assert write(lab, drone, "flightmode.stabModeRoll", 1) == 0
    assert write(lab, drone, "stabilizer.controller", 4) == 4
    stream(lab, drone, 0.01, 0, 0, 0, 0)
    stream(lab, drone, 0.3, 0, 0, 0, 50000)
    assert lab.drones["thrust"][0] == 0
    write(lab, drone, "stabilizer.controller", 1)
    stream(lab, drone, 0.3, 0, 0, 0, 50000)
    assert lab.drones["thrust"][0] > 0.3


def test_a_parameter_that_the_firmware_lacks_is_rejected_whatever_the_mission_sets():
    misspelt = ["drones.cf1.firmware_params={ring: {efect: 7, effect: 7}}"]
    mission = apply_overrides(lab_mission(ideal=True), misspelt)
    lab = Lab(mission)
    table = lab.parameters[0].table
    assert "ring.effect" in table and "ring.efect" not in table
    past_the_end = struct.pack("<H", len(table))
    assert CrtpDrone(lab, 0).handle(b"\x2e" + past_the_end + b"\7") == [
        b"\x22" + past_the_end + b"\2"
    ]
    (finding,) = SimBackend(mission).connect().findings
    assert finding.warning and "ring.efect" in finding.cause


def test_a_restart_clears_the_lock_the_parameters_and_the_logs():
    lab, drone = booted(faults=[{"kind": "locked"}])
    write(lab, drone, "stabilizer.controller", 2)
    drone.handle(b"\x5d\x06\x01\x77\0\0")
    drone.handle(b"\x5d\x03\x01\x05")
    drone.switch(False)
    drone.switch(True)
    lab.advance(lab.time + 1.3)
    assert not lab.locked() and lab.drones["armed"][0]
    assert lab.parameters[0].get("stabilizer.controller") == 1 and drone.poll() == []


def test_a_failed_self_test_shows_on_the_console_and_refuses_a_dry_run():
    lab, drone = booted(faults=[{"kind": "failed_self_test"}])
    assert b"[FAIL]" in b"".join(packet[1:] for packet in drone.poll() if packet[0] == 0)
    (finding,) = SimBackend(lab.mission).connect().findings
    assert finding.drone == "cf1" and "self-test" in finding.cause and not finding.warning


def test_versions_and_the_supervisor_port():
    _, new = booted()
    assert new.handle(b"\xdd\x01") == [b"\xd1\x012026.08"]
    assert new.handle(b"\xdd\x02") == [b"\xd1\x02Crazyflie 2.1"]
    assert new.handle(b"\x9c\x0c") == [b"\x90\x8c\x0e\x00"]
    _, old = booted(firmware="2025.02")
    assert old.handle(b"\x9c\x0c") == []
    assert old.handle(b"\xdd\x00")[0][2] == 9


def test_it_poses_as_other_devices_and_as_firmware_with_no_supervisor():
    assert booted(device="Crazyflie Bolt")[1].handle(b"\xdd\x02") == [b"\xd1\x02Crazyflie Bolt"]
    assert booted(device="")[1].handle(b"\xdd\x02") == []
    lab, big = booted(device="BigQuad")
    assert big.handle(b"\xdd\x02") == [b"\xd1\x02Crazyflie 2.1"]
    assert write(lab, big, "deck.bcBigQuad", 0) == 1
    for release, has_it in (("2023.02", False), ("2023.06", True)):
        names = LogBlocks(booted(firmware=release)[0].drones[0]).toc.names
        assert ("supervisor.info" in names) == has_it and "sys.isFlying" in names


def test_the_emergency_stop_watchdog_locks_after_a_second():
    lab, drone = booted()
    drone.handle(b"\x9d\x04")
    lab.advance(1.25)
    assert not lab.locked()
    lab.advance(1.4)
    assert lab.locked() == ["cf1"]


def test_log_blocks_keep_their_period_and_size_limit():
    lab, drone = booted(faults=[{"kind": "low_battery", "voltage": 3.25}])
    battery = struct.pack("<BH", 0x77, list(VARIABLES).index("pm.vbat"))
    assert drone.handle(b"\x5d\x06\x01" + battery) == [b"\x51\x06\x01\x00"]
    assert drone.handle(b"\x5d\x06\x02" + battery * 7) == [b"\x51\x06\x02\x07"]
    drone.handle(b"\x5d\x03\x01\x05")
    packets = []
    for _ in range(99):
        lab.advance(lab.time + 0.01)
        packets += drone.poll()
    assert len(packets) == 20
    assert packets[0][:2] + packets[0][5:] == b"\x52\x01" + struct.pack("<f", 3.25)


def test_a_drone_that_is_off_answers_nothing():
    assert booted()[1].handle(b"\xfc\x07") == [b"\xf0\x07"]
    assert booted(faults=[{"kind": "drone_off"}])[1].handle(b"\xfc\x07") == []


def test_malformed_packets_leave_it_answering():
    lab, drone = booted()
    rng = random.Random(0)
    for _ in range(20000):
        body = bytes(rng.choice((0, 1, 2, 3, 6, 255)) for _ in range(rng.randrange(16)))
        drone.handle(rng.randbytes(1) + body)
        if rng.random() < 0.02:
            lab.advance(lab.time + 0.01)
            drone.poll()
    assert drone.handle(b"\xfd\x00") == [b"\xf1Bitcraze Crazyflie"]
    assert np.isfinite(lab.truth().position).all()


@pytest.mark.skipif(not FIRMWARE_TOC.exists(), reason="the firmware's name tables are not here")
def test_every_name_and_type_is_the_firmwares():
    rows = csv.DictReader(FIRMWARE_TOC.read_text().splitlines())
    real = {(row["table"], row["name"], row["type"]) for row in rows}
    types = {1: "uint8", 2: "uint16", 4: "int8", 7: "float"}
    types |= {"B": "uint8", "H": "uint16", "I": "uint32", "b": "int8", "i": "int32", "f": "float"}
    table = booted()[0].parameters[0].table
    ours = {("log", name, types[kind]) for name, (kind, _) in VARIABLES.items()}
    ours |= {("param", name, types[entry.code]) for name, entry in table.items()}
    assert ours - real == set()


def test_wire_timing_pairs_each_frame_with_the_next_setpoint():
    timing = WireTiming(1, period=0.01)
    timing.setpoint_received(0, -5.0, 0)  # idle time is not counted
    timing.setpoint_received(0, 0.002, 30000)
    for frames, setpoint in (([0.01], 0.012), ([0.02], 0.022), ([0.03, 0.04], 0.043)):
        for sent in frames:
            timing.frame_sent(sent)
        timing.setpoint_received(0, setpoint, 30000)
    report = timing.report()
    assert report["frame_to_setpoint_ms"] == {"p50": 2, "p99": 13, "max": 13, "count": 4}
    assert report["frame_age_ms"]["max"] == 3
    assert (report["setpoint_gap_ms"]["max"], report["late_setpoints"]) == (21, 1)
