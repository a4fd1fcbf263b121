"""A user's controller and barriers against the emulator, through the real cflib."""

import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support.emulator import emulator
from support.flights import ROOT, faults_of
from support.mission_files import MISSION, write

import cfswarm
from cfswarm.flightlog.replay import compare
from cfswarm.flightlog.stream import LogReader

pytestmark = pytest.mark.realtime

# The controller pulls cf1 into the fence. Then the fence is slow once, and at last it hangs.
MINE = f"""
import dataclasses, runpy, time
geometric = runpy.run_path({str(ROOT / "examples" / "geometric_controller.py")!r})["geometric"]
clock, naps = [], [0.7, 600]

def pulling(state):
    clock.append(state.flight_time)
    return geometric(dataclasses.replace(state, goal=state.goal + [[1, 0, 0], [0, 0, 0]]))

def fence(position):
    if clock and clock[-1] - clock[0] > 6 - 2 * len(naps):
        time.sleep(naps.pop(0))
    return 1.4 - position[:, 0]
"""
STEPS = "steps=[{takeoff: 0.4}, {hold: 60}]"


@pytest.fixture
def lab():
    file = write(Path("lab.yaml"), MISSION.replace("vicon", "optitrack"))
    with emulator(file, "control.rate=50", STEPS) as running:
        running.mission = cfswarm.load_mission(file, running.overrides)
        yield running


def assert_safe_and_replayed(lab, path):
    truth, log = lab.stop(), cfswarm.read_log(path)
    assert truth["locked"] == [] and truth["impact_speed_m_s"] < 0.7
    assert 1.2 < log.position[:, 0, 0].max() < 1.4 and compare(LogReader(path)).matches
    return log


def test_a_barrier_from_a_file_holds_is_late_and_then_hangs(lab):
    write(Path("mine.py"), MINE)
    own = "--controller", "mine.py:pulling", "--barrier", "mine.py:fence"
    flown = subprocess.run([*lab.fly, *own, "--yes", "--json"], capture_output=True, timeout=300)
    assert flown.returncode == 4, flown.stderr
    summary = json.loads(flown.stdout)
    told = [event["kind"] for event in summary["events"] if event["kind"].startswith("barrier")]
    assert told[-4:] == ["barrier_late", "barrier_late_over", "barrier_late", "barrier_failed"]
    assert 0 < summary["barriers"]["fence"] < 0.2
    log = assert_safe_and_replayed(lab, summary["log"])
    assert log.code == {"controller": "pulling", "barriers": ("fence",)}
    assert np.nanmax(log.signals["V"][:, 0]) > 1


def test_a_scripts_barrier_holds_while_its_controller_is_late_and_then_both_fail(lab):
    ahead, phase = [], ["flying"]

    def controller(state):
        if phase[0] == "late":
            time.sleep(0.3)
        ahead.append((state.reference([0.5])[0] - state.goal)[0, 0])
        return state.default * (np.nan if phase[0] == "failing" else 1) + [[6, 0, 0], [0, 0, 0]]

    def fence(position):
        return 1.4 - position[:, 0] if phase[0] != "failing" else 1 / 0

    options = {"backend": "crazyflie", "controller": controller, "barriers": [fence]}
    with pytest.raises(cfswarm.FlightError), cfswarm.Swarm(lab.mission, **options) as swarm:
        swarm.takeoff(0.4)
        swarm.step(
            {"goto": {"cf1": [1, 0, 0.4]}, "velocity": [0.1, 0, 0], "duration": 3}, wait=False
        )
        for phase[0], seconds in (("flying", 2), ("late", 0.6), ("flying", 0.5), ("failing", 30)):
            swarm.sleep(seconds)
    faults = {kind for kind, _ in faults_of(swarm.summary)}
    assert "barrier_failed" in faults and faults <= {"barrier_failed", "controller_failed"}
    assert max(ahead) == pytest.approx(0.05)
    log = assert_safe_and_replayed(lab, swarm.summary.log)
    assert "controller_late" in [event.kind for event in log.events]
