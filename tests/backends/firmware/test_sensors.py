"""The accelerometer and the barometer on the wire, through cflib."""

import json
from contextlib import closing

import numpy as np
import pytest
from support.crtp_peer import LOGS
from support.emulator import emulator
from support.real_backend import lab_data, run_until

from cfswarm.backends.crazyflie import CrazyflieBackend
from cfswarm.backends.firmware.connect import connect_all
from cfswarm.backends.firmware.links import Links
from cfswarm.mission.files.load import load_mission

pytestmark = pytest.mark.realtime

SENSORS = {"acc.z": 1.25, "baro.asl": 312.5}


def connected(peer, closed_later):
    reports = {}
    drones = connect_all(closed_later(Links({"cf1": peer.uri})), {"cf1": {}}, reports)
    return drones["cf1"], reports["cf1"]


def test_they_ride_in_the_one_block_and_come_in_si_units(udp_peer, closed_later):
    peer = udp_peer(logs=LOGS | SENSORS)
    drone, _ = connected(peer, closed_later)
    assert peer.block == [*LOGS, *SENSORS] and peer.period == 0.05
    assert drone.telemetry.value("accelerometer") == pytest.approx(1.25 * 9.81)
    assert drone.telemetry.value("barometer") == 312.5


def test_a_drone_that_cannot_log_them_reports_the_rest(udp_peer, closed_later):
    peer = udp_peer(logs=LOGS | SENSORS)
    poll = peer.poll
    peer.poll = lambda: [] if "acc.z" in peer.block else poll()
    drone, report = connected(peer, closed_later)
    assert report.unreported == [] and drone.telemetry.value("battery") == 4
    assert np.isnan(drone.telemetry.value("accelerometer"))


def test_they_fit_beside_a_pose_and_reach_the_station(tmp_path):
    lab = lab_data([None] * 3, tracking="onboard")
    lab["sim"] = {
        "positioning": {"cf2": "loco"},
        "faults": [{"kind": "no_sensors", "drone": "cf3"}],
    }
    (path := tmp_path / "lab.yaml").write_text(json.dumps(lab))
    with (
        emulator(path) as emulated,
        closing(CrazyflieBackend(load_mission(path, emulated.overrides))) as backend,
    ):
        assert all(finding.warning for finding in backend.connect().findings)
        seen = run_until(backend, None, lambda s: s.frames and (s.telemetry.battery > 0).all())
    told = seen.telemetry
    assert told.accelerometer[:2] == pytest.approx([9.81, 9.81], abs=0.15)
    assert told.barometer[:2] == pytest.approx([120, 120], abs=6)
    assert told.battery == pytest.approx(4.17, abs=0.1)
    assert np.isnan([told.accelerometer[2], told.barometer[2]]).all()
