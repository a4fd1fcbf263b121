"""Scripts that fly the emulator through the real cflib, with the station in its own process."""

import ctypes
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from support.emulator import emulator
from support.mission_files import MISSION, waypoint_file, write
from support.operating import wait_for
from support.real_backend import has_ended

import cfswarm
from cfswarm.core.observation import Supervisor
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader
from cfswarm.mission.files.load import apply_overrides

pytestmark = pytest.mark.realtime

# Read from standard input, so that it has no file to import, as in a notebook.
KILLED = """
import cfswarm, os, sys, time
with cfswarm.Swarm(cfswarm.load_mission("lab.yaml", sys.argv[1:]), backend="crazyflie") as swarm:
    swarm.takeoff(0.5)
    swarm.go_to({"cf1": (1, 1.5, 0.5)}, wait=False)
    print(flush=True)
    time.sleep(600)
"""
LOGGED = ["firmware_log=[acc.x, acc.y, acc.z, gyro.x, gyro.y, gyro.z, motor.m1, no.such]"]


@pytest.fixture
def lab():
    file = write(Path("lab.yaml"), MISSION.replace("vicon", "optitrack"))
    with emulator(file, "drones.cf1.airframe=cf21brushless", *LOGGED, "control.rate=50") as running:
        running.mission = cfswarm.load_mission(file, running.overrides)
        yield running


def hold_the_gil(seconds):
    ctypes.PyDLL(None).sleep(seconds)


def assert_landed(truth):
    assert truth["locked"] == [] and truth["impact_speed_m_s"] < 0.7
    for drone in truth["drones"].values():  # a Brushless idles on for some seconds
        assert drone["on_floor"] and not drone["supervisor"] & Supervisor.FLYING


def test_a_script_may_hold_the_gil_or_order_a_long_path_in_the_air_and_its_flight_replays(lab):
    def higher(state):
        return 4 * (state.goal + np.array([0, 0, 0.2]) - state.position) - 4 * state.velocity

    time = np.arange(20_000) / 4
    rows = np.column_stack([time, 1 + 0 * time, 0.5 * np.sin(time / 2) ** 2, 0.4 + 0 * time])
    long_path = waypoint_file(Path("long.csv"), rows)
    pushing = []
    options = {"controller": lambda state: higher(state) if pushing else state.default}
    with cfswarm.Swarm(lab.mission, backend="crazyflie", **options) as swarm:
        swarm.takeoff(0.4)
        assert 0 < swarm._station.mission.drones["cf1"].noise < 0.001  # its steps are judged by it
        swarm.land("cf1")
        swarm.set_velocity({"cf2": (0, 0.3, 0)})
        swarm.light((1, 2, 3))
        swarm.set_param("pid_rate.yaw_kp", 121)
        pushing.append(swarm.sleep(1))
        swarm.sleep(2)
        assert swarm.positions[1, 2] == pytest.approx(0.6, abs=0.08)
        assert swarm.firmware_log["acc.z"] == pytest.approx([1, 1], abs=0.3)
        assert swarm.firmware_log["motor.m1"][1] > 20_000 and np.isnan(
            swarm.firmware_log["no.such"][0]
        )
        before = swarm.time
        hold_the_gil(3)
        assert swarm.time - before > 2.9
        assert swarm.positions[1, 2] == pytest.approx(0.4, abs=0.08)  # by the navigation function
        pushing.clear()
        swarm.takeoff(0.4)  # its firmware has disarmed it by now
        assert swarm.positions[0, 2] > 0.3
        swarm.step({"follow": {"cf1": str(long_path)}}, wait=False)  # must not stall the station
        wait_for(lambda: swarm.positions[0, 1] > 0.3)
    summary = swarm.summary
    assert summary.outcome == "completed", summary.events
    assert "controller_late" in [event["kind"] for event in summary.events]
    assert_landed(lab.stop())
    assert lab.truth["drones"]["cf1"]["lights"]["ring.fadeColor"] == 0x010203
    assert compare(LogReader(summary.log)).matches


def test_a_spare_takes_over_and_a_drone_comes_back_with_a_new_battery():
    spare = "  cf3: {airframe: cf21plus, start: [0, 1.5, 0], spare: true}"
    text = MISSION.replace("vicon", "optitrack").replace("control:", f"{spare}\ncontrol:")
    faults = [
        "{kind: low_battery, drone: cf1, at: 1}",
        "{kind: battery_swap, drone: cf1, duration: 2, place: [1, -1, 0]}",
        "{kind: low_battery, drone: cf2, at: 18}",
    ]
    settings = "failsafes.scope=drone", "control.rate=50", f"sim.faults=[{', '.join(faults)}]"
    file = write(Path("lab.yaml"), text)
    with emulator(file, "drones.cf1.airframe=cf21brushless", *settings) as lab:
        with cfswarm.Swarm(cfswarm.load_mission(file, lab.overrides), backend="crazyflie") as swarm:
            swarm.light((0, 0, 50))
            swarm.set_param("pid_rate.yaw_kp", 121)
            swarm.takeoff(0.8)
            while swarm.flown_by.get("cf2") != "cf1":
                assert swarm.time < 90, swarm.events
                swarm.sleep(0.2)
            swarm.go_to({"cf2": (-1, 0.3, 0.9)})
            assert swarm.positions == pytest.approx(
                np.array([(-1, 0.3, 0.9), (-1, 0, 0), (1, 0, 0.8)]), abs=0.15
            )
            assert swarm.get_param("pid_rate.yaw_kp").tolist() == [121] * 3
            assert swarm.available == ("cf1", "cf3") and swarm.batteries[0] > 3.3
            kinds = [event["kind"] for event in swarm.events if event["drone"] == "cf1"]
        truth = lab.stop()
    assert [k for k in kinds if k in ("dropped_out", "available", "took_over")] == [
        "dropped_out", "available", "took_over"
    ]  # fmt: skip
    assert (swarm.summary.outcome, swarm.summary.dropped_out) == ("partial", ["cf1", "cf2"])
    assert_landed(truth)
    assert truth["turned_in_hand"] == [] and truth["min_separation"] > 1
    assert compare(LogReader(swarm.summary.log)).matches


def test_a_killed_script_lands_the_swarm_under_the_filter(lab):
    command = [sys.executable, "-", *lab.overrides]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as script:
        try:
            script.stdin.write(KILLED)
            script.stdin.close()
            assert script.stdout.readline()
            started = psutil.Process(script.pid).children(recursive=True)
        finally:
            os.killpg(script.pid, signal.SIGKILL)
    wait_for(lambda: all(map(has_ended, started)))
    assert_landed(lab.stop())
    log = cfswarm.read_log(next(Path("logs").iterdir()))
    faults = [event.message for event in log.events if event.level == "fault"]
    assert faults == ["the operator asked to land (the script has ended): all land"]
    assert not log.cut and log.summary["outcome"] == "aborted"


def test_what_ends_a_real_flight_reaches_the_script(lab):
    taken = write(Path("taken.mcap"), "")
    with pytest.raises(cfswarm.InputError, match=r"taken\.mcap"):
        cfswarm.fly(lab.mission, backend="crazyflie", log=taken)
    hop = apply_overrides(lab.mission, ["steps=[{takeoff: 0.3}, {hold: 9}]"])
    summary = cfswarm.fly(hop, backend="crazyflie", controller=lambda state: 1 / 0)
    (fault,) = (event["message"] for event in summary.events if event["level"] == "fault")
    assert fault.startswith("the controller raised ZeroDivisionError")
    assert_landed(lab.stop())
