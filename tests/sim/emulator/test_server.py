"""The emulator, through unmodified cflib and motioncapture."""

import json
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager

import cflib.crtp
import numpy as np
import pytest
import zmq
from cflib.crazyflie import Crazyflie
from cflib.crazyflie.log import LogConfig
from support.emulator import emulator
from support.simlab import CHECKOUT

from cfswarm.backends.tracking.sources.feed import parse_message
from cfswarm.core.observation import Supervisor
from cfswarm.mission.files.load import load_mission, mission_from_dict
from cfswarm_sim.emulator.server import Emulator

pytestmark = pytest.mark.realtime
EXCHANGE = CHECKOUT / "missions" / "exchange.yaml"
PATIENCE = 30  # s

# The driver has no time limit of its own, so it gets a process.
READ_ONE_FRAME = """
import json, sys, motioncapture
mocap = motioncapture.connect("optitrack", {"hostname": "127.0.0.1", "port_command": sys.argv[1]})
mocap.waitForNextFrame()
print(json.dumps({
    name: [*body.position.tolist(), *(getattr(body.rotation, part) for part in "xyzw")]
    for name, body in mocap.rigidBodies.items()
}))
"""


@contextmanager
def connected(uri):
    if not cflib.crtp.CLASSES:
        cflib.crtp.init_drivers()
    drone, ready = Crazyflie(), threading.Event()
    drone.fully_connected.add_callback(lambda _: ready.set())
    drone.open_link(uri)
    try:
        assert ready.wait(PATIENCE)
        yield drone
    finally:
        drone.close_link()


def reports(drone, *names):
    config, received = LogConfig("test", 20), queue.Queue()
    for name in names:
        config.add_variable(name)
    drone.log.add_config(config)
    config.data_received_cb.add_callback(lambda _, values, __: received.put(values))
    config.start()
    return received


def wait_for(received, condition, meanwhile=lambda: None):
    end = time.monotonic() + PATIENCE
    while not condition(values := received.get(timeout=PATIENCE)):
        assert time.monotonic() < end, values
        meanwhile()
    return values


@pytest.mark.filterwarnings("ignore:The supervisor subsystem")
@pytest.mark.parametrize(("firmware", "protocol"), [("2026.08", 12), ("2025.12.1", 10)])
def test_cflib_arms_flies_and_stops_a_brushless(firmware, protocol):
    settings = ("sim.ideal=true", f"sim.firmware={firmware}", "drones.cf1.airframe=cf21brushless")
    with emulator(EXCHANGE, *settings) as lab, connected(lab.uris["cf1"]) as drone:
        assert drone.platform.get_protocol_version() == protocol
        assert drone.param.get_value("pid_rate.roll_kp") == "200.0"
        received = reports(
            drone, "supervisor.info", "pm.vbat", "stabilizer.roll", "stabilizer.pitch"
        )
        resting = wait_for(received, lambda v: v["supervisor.info"] == Supervisor.CAN_ARM)
        assert 4.1 < resting["pm.vbat"] <= 4.2
        drone.commander.send_setpoint(0, 0, 0, 0)
        drone.supervisor.send_arming_request(True)
        wait_for(received, lambda v: v["supervisor.info"] & Supervisor.CAN_FLY)
        wait_for(
            received,
            lambda v: v["stabilizer.pitch"] < -9.5 and v["stabilizer.roll"] < -4.5,
            lambda: drone.commander.send_setpoint(-5, 10, 0, 45000),
        )
        drone.supervisor.send_emergency_stop()
        wait_for(received, lambda v: v["supervisor.info"] & Supervisor.LOCKED)
    flown = lab.truth["drones"]["cf1"]
    x, y, z = np.subtract(flown["max_position_m"], (1.3, 0, 0))
    assert x > 1.5 * y > 0.01 and z > 0.05
    assert lab.truth["locked"] == ["cf1"]
    assert not lab.truth["drones"]["cf2"]["given_thrust"]
    assert lab.truth["setpoint_gap_ms"]["count"] > 5
    assert "locked" in lab.stderr and "cf1" in lab.stderr


def test_motioncapture_reads_the_stream_that_the_lab_declares():
    pytest.importorskip("motioncapture")
    faults = (
        "sim.faults=[{kind: body_missing, drone: cf3}, {kind: misspelt_body, drone: cf4},"
        " {kind: extra_bodies}, {kind: reordered_bodies}]"
    )
    declared = ("mocap.up=y", "mocap.scale=0.001", "sim.marker_height=0.03", "sim.heading_deg=90")
    with emulator(EXCHANGE, "sim.ideal=true", *declared, faults) as lab:
        mocap = load_mission(EXCHANGE, lab.overrides).mocap
        assert (mocap.up, mocap.scale) == ("y", 0.001)
        reader = [sys.executable, "-c", READ_ONE_FRAME, str(mocap.options["port_command"])]
        for _ in range(2):  # one client after another
            output = subprocess.check_output(reader, timeout=PATIENCE, text=True)
            seen = json.loads(output.splitlines()[-1])
            assert set(seen) == {"cf1", "cf2", "cf4_", "cf5", "cf6", "wand", "calibration_square"}
            assert seen["cf2"] == pytest.approx([650, 30, -1126, 0, 0.7071, 0, 0.7071], abs=1e-3)


def test_a_lab_on_the_zeromq_feed_is_served_that():
    with emulator(EXCHANGE, "sim.ideal=true", "mocap.type=zmq") as lab, zmq.Context() as context:
        port = load_mission(EXCHANGE, lab.overrides).mocap.options["port"]
        with context.socket(zmq.SUB) as feed:
            feed.subscribe(b"")
            feed.connect(f"tcp://127.0.0.1:{port}")
            assert feed.poll(PATIENCE * 1000)
            assert parse_message(feed.recv()).bodies["cf4"] == (-1.3, 0, 0, 0, 0, 0, 1)


def test_the_command_carries_the_overrides_and_a_stall_is_survived():
    with emulator(EXCHANGE, "sim.faults=[{kind: station_crash, at: 1}]") as lab:
        assert lab.fly[3:7] == ["fly", str(EXCHANGE), "--set", lab.overrides[0]]
        assert lab.overrides[0].startswith("sim.faults") and lab.fly[-1] == "--rehearse"
        with connected(lab.uris["cf6"]) as drone:
            lab.process.send_signal(signal.SIGSTOP)
            time.sleep(0.7)
            lab.process.send_signal(signal.SIGCONT)
            assert reports(drone, "pm.vbat").get(timeout=PATIENCE)["pm.vbat"] > 4
        lab.process.send_signal(signal.SIGINT)
        assert lab.process.wait(PATIENCE) == 0
    assert lab.truth["longest_stall_ms"] > 500
    assert lab.truth["min_distance_m"] == pytest.approx(1.3, abs=0.001)
    assert lab.truth["min_separation"] == pytest.approx(1.3 / 0.24, abs=0.01)


@pytest.mark.parametrize("name", ["left one", "cf.1", "7"])
def test_the_overrides_reach_a_drone_of_any_name(name):
    data = {
        "arena": {"min": [-2, -2, 0], "max": [2, 2, 2]},
        "drones": {name: {"airframe": "cf21plus", "start": [0, 0, 0]}},
        "steps": [{"takeoff": 1}, "land"],
    }
    mission = mission_from_dict(data)
    with closing(Emulator(mission)) as lab:
        pointed = mission_from_dict(data, overrides=lab.overrides)
    assert pointed.drones[name].uri.startswith("udp://127.0.0.1:")
    assert pointed.drones[name].airframe == mission.drones[name].airframe
    assert pointed.mocap.type == "optitrack"


def test_an_existing_truth_file_is_kept(tmp_path):
    (kept := tmp_path / "truth.json").write_text("mine")
    command = [sys.executable, "-m", "cfswarm", "emulate", EXCHANGE, "--duration", "0"]
    done = subprocess.run([*command, "--truth", kept], capture_output=True, text=True, timeout=180)
    assert (done.returncode, kept.read_text()) == (2, "mine")
    assert "exists" in done.stderr
