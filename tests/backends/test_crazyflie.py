"""The real backend and its processes, through cflib, against peers on loopback."""

import json
import math
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from support.crtp_peer import PARAMS
from support.real_backend import (
    HOVER,
    customise_workers,
    has_ended,
    hovering,
    is_claimed,
    lab_data,
    mission_of,
    pids,
    radio_lab,
    run_until,
    wait_until,
)

from cfswarm.backends.tracking.client import MocapClient
from cfswarm.core.descent import LastKnown, descent_duration
from cfswarm.core.observation import DroneInfo, Supervisor
from cfswarm.core.setpoints import Setpoints

pytestmark = pytest.mark.realtime

HOVER_COMMAND = round(HOVER / 0.48 * 65535)
FLYING = Supervisor.FLYING
# Holds the GIL for good, as a vendor's `connect` does with no server.
HUNG_DRIVER = """
import ctypes, pathlib
def connect(kind, options):
    pathlib.Path(__file__).with_name("hung").touch()
    ctypes.PyDLL(None).sleep(600)
"""
STATION = """
import json, sys
from support.crtp_peer import PARAMS
from support.real_backend import hovering
from cfswarm.backends.crazyflie import CrazyflieBackend
from cfswarm.mission.files.load import mission_from_dict
backend = CrazyflieBackend(mission_from_dict(json.loads(sys.argv[1])), 0)
backend.connect()
while True:
    backend.observe()
    backend.send(hovering(1))
"""


def thrusts(peer):
    return [setpoint[4] for setpoint in peer.setpoints()]


def assert_descended(peer):
    """From 0.2 m: the planned time under hover thrust, then over 2 s of zeros, and no lock."""
    setpoints = peer.setpoints()
    sinking = [when for when, *_, thrust in setpoints if 0 < thrust < HOVER_COMMAND]
    planned = descent_duration(LastKnown(HOVER, 0, 0, 0, 0, 0, height=0.2))
    assert sinking[-1] - sinking[0] == pytest.approx(planned, abs=0.4)
    assert 2.0 < setpoints[-1][0] - sinking[-1] < 3.5
    assert max(thrusts(peer)) == HOVER_COMMAND
    assert not peer.state() & (Supervisor.LOCKED | Supervisor.FLYING)


@pytest.fixture
def station(request, scratch):
    def start(lab):
        tests = str(Path(__file__).parents[1])
        path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), tests]))
        environment = os.environ | {"PYTHONPATH": path}
        process = psutil.Popen([sys.executable, "-c", STATION, json.dumps(lab)], env=environment)
        request.addfinalizer(lambda: process.poll() is None and process.kill())
        return process

    return start


def test_a_session_from_connection_to_landing_and_a_second_after_it(
    backend_for, udp_peer, feed, scratch
):
    new, old = udp_peer(), udp_peer(release="2025.09", protocol=9)
    feed.junk = [b"", b"\xff{", b"[1]", b'{"bodies": 3}']
    feed.bodies |= {"wand": {"position": [0, 0, 1]}}
    for _ in range(2):
        new.received.clear()
        backend = backend_for(mission_of([new.uri, old.uri], {**feed.section, "up": "y"}))
        connection = backend.connect()
        workers = [psutil.Process(pid) for pid in pids(backend).values()]
        assert connection.findings == () and is_claimed(new.uri)
        assert connection.drones[1] == DroneInfo(True, "2025.09", "Crazyflie 2.1", 9)
        assert all(os.getsid(worker.pid) == worker.pid for worker in workers)
        assert (new.params["stabilizer.controller"], new.params["flightmode.yawMode"]) == (1, 2)

        seen = run_until(backend, None, lambda seen: seen.frames and seen.telemetry.link_up.all())
        assert seen.stream_names == ("cf1", "wand")
        np.testing.assert_allclose(seen.frames[-1].position, [[1, -0.03, 2], [np.nan] * 3])
        np.testing.assert_allclose(seen.telemetry.tilt, np.radians([[5, -10]] * 2))
        assert seen.telemetry.battery.tolist() == [4, 4]
        assert (seen.telemetry.supervisor & Supervisor.CAN_FLY).all()

        run_until(backend, hovering(2), lambda s: (s.telemetry.supervisor & FLYING).all())
        backend.send(Setpoints.idle(2))
        backend.close()
        assert thrusts(new)[0] == 0  # lifts the thrust lock
        assert set(thrusts(new)) == {0, HOVER_COMMAND}
        assert max(thrusts(old)) == round(HOVER / 0.45 * 65535)
        assert not (new.state() | old.state()) & (Supervisor.LOCKED | FLYING)
        assert not new.sent_to(15, 0)  # no pings
        assert new.params == old.params == PARAMS
        # No setpoint follows the old flight mode: only the planner's stop, and the hand-back.
        assert [each[1:3] for each in new.received[-3:]] == [(2, 2), (8, 0), (7, 1)]
        assert all(map(has_ended, workers))
        assert not list(scratch.iterdir())


def test_the_bytes_for_forward_left_and_a_left_turn(backend_for, udp_peer, feed):
    peers = [udp_peer() for _ in range(3)]
    backend = backend_for(mission_of([peer.uri for peer in peers], feed.section))
    backend.connect()
    ten = math.radians(10)
    setpoints = hovering(3, pitch=[ten, 0, 0], roll=[0, -ten, 0], yaw_rate=[0, 0, ten])
    run_until(backend, setpoints, lambda _: all(any(thrusts(peer)) for peer in peers))
    forward, left, turn = (peer.sent_to(3, 0)[-1].hex(" ", -4) for peer in peers)
    # Little-endian roll, pitch, yaw rate, thrust: 000020c1 is -10.0, and 00000080 is -0.0.
    assert forward == "00000000 000020c1 00000080 66a6"
    assert left == "000020c1 00000080 00000080 66a6"
    assert turn == "00000000 00000080 000020c1 66a6"

    setpoints.stop[:] = True
    backend.send(setpoints)
    backend.send(hovering(3))  # a newer message must not undo the stop
    backend.close()
    assert all(peer.sent_to(9, 1)[0] == b"\x03" and thrusts(peer)[-1] == 0 for peer in peers)


def test_a_stall_of_the_station_is_not_taken_for_a_quiet_link(
    backend_for, udp_peer, feed, monkeypatch
):
    backend = backend_for(mission_of([udp_peer().uri], feed.section))
    backend.connect()
    run_until(backend, None, lambda seen: seen.frames and seen.telemetry.link_up.all())
    receive, stalls = MocapClient.receive, [1.0]

    def receive_and_stall(client, wait):
        frames = receive(client, wait)
        time.sleep(stalls.pop() if stalls else 0)
        return frames

    monkeypatch.setattr(MocapClient, "receive", receive_and_stall)
    seen = backend.observe()
    assert not stalls
    assert seen.time - seen.telemetry.last_heard[0] < 0.5


def test_a_long_pause_before_the_flight_costs_nothing(backend_for, udp_peer, feed):
    peer = udp_peer(device="Crazyflie 2.1 Brushless")
    backend = backend_for(mission_of([peer.uri], feed.section, airframe="cf21brushless"))
    assert backend.connect().findings == ()
    backend.observe()
    time.sleep(2.5)
    seen = backend.observe()
    assert seen.missed_ticks < 50
    assert not seen.taken_over
    assert seen.telemetry.link_up.all()
    assert seen.time - seen.telemetry.time[0] < 1
    assert all(seen.time - frame.time < 1 for frame in seen.frames)
    assert not peer.armed

    for _ in range(2):  # a Brushless disarms itself after landing
        peer.armed = False
        run_until(backend, hovering(1, thrust=0), lambda _: peer.armed)
    start = time.monotonic()
    backend.close()
    assert time.monotonic() - start < 2  # it never flew, so it needs no zeros


def leave(how, backend, peer):
    link = psutil.Process(pids(backend)["link"])
    run_until(backend, hovering(1), lambda _: any(thrusts(peer)))
    if how == "close":
        backend.close()
    else:
        if how == "sigterm":
            link.terminate()
        setpoints = {"silence": None, "sigterm": hovering(1), "nan": hovering(1, roll=np.nan)}[how]
        run_until(backend, setpoints, lambda seen: seen.taken_over)
        seen = run_until(backend, hovering(1, thrust=0.4), lambda s: not s.telemetry.link_up[0])
        assert seen.taken_over, how
    wait_until(lambda: has_ended(link))


def test_the_link_process_lands_what_the_station_leaves(backend_for, udp_peer, feed):
    """Each way of leaving has its own backend and drone. They only wait, so they do it together."""
    peers = {how: udp_peer() for how in ("silence", "close", "sigterm", "nan")}
    backends = [backend_for(mission_of([peer.uri], feed.section)) for peer in peers.values()]
    for backend in backends:
        backend.connect()
    with ThreadPoolExecutor(len(peers)) as stations:
        list(stations.map(leave, peers, backends, peers.values()))
    for how, peer in peers.items():
        print(how)
        assert np.isfinite(peer.setpoints()).all()
        assert_descended(peer)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "hung"])
def test_the_standby_takes_the_links_over_and_flies_on(number, backend_for, udp_peer, feed):
    peer = udp_peer()
    backend = backend_for(mission_of([peer.uri], feed.section))
    backend.connect()
    run_until(backend, hovering(1), lambda _: any(thrusts(peer)))
    os.kill(pids(backend)["link"], number)
    struck = run_until(backend, hovering(1), lambda seen: seen.link_replaced).time
    seen = run_until(backend, hovering(1), lambda seen: seen.telemetry.time[0] > struck + 0.1)
    assert seen.telemetry.link_up[0] and not seen.taken_over
    assert thrusts(peer)[-1] == HOVER_COMMAND and not peer.locked
    assert is_claimed(peer.uri)
    backend.send(hovering(1, stop=True))
    backend.close()
    assert not is_claimed(peer.uri)
    assert peer.sent_to(6, 1) and peer.params == PARAMS


def test_the_standby_finishes_a_blind_descent(backend_for, udp_peer, feed):
    peer = udp_peer()
    backend = backend_for(mission_of([peer.uri], feed.section))
    backend.connect()
    run_until(backend, hovering(1), lambda _: any(thrusts(peer)))
    run_until(backend, None, lambda seen: seen.taken_over)
    time.sleep(0.5)
    os.kill(pids(backend)["link"], signal.SIGKILL)
    backend.close()
    assert_descended(peer)


def test_the_standbys_death_is_told_and_changes_nothing(backend_for, udp_peer, feed):
    peer = udp_peer()
    backend = backend_for(mission_of([peer.uri], feed.section))
    backend.connect()
    os.kill(pids(backend)["standby"], signal.SIGKILL)
    (notice,) = run_until(backend, hovering(1), lambda seen: seen.notices).notices
    assert notice.kind == "standby_lost"
    seen = run_until(backend, hovering(1), lambda s: s.telemetry.supervisor[0] & FLYING)
    assert not (seen.link_replaced or seen.taken_over or seen.notices)
    backend.send(hovering(1, stop=True))


def test_a_killed_station_leaves_nothing_flying_or_running(station, udp_peer, feed, scratch):
    peer = udp_peer()
    process = station(lab_data([peer.uri], feed.section))
    wait_until(lambda: any(thrusts(peer)), 30)
    workers = process.children()
    process.kill()
    process.wait()
    assert is_claimed(peer.uri)  # while it descends
    wait_until(lambda: all(map(has_ended, workers)))
    wait_until(lambda: not is_claimed(peer.uri), 5)  # a zombie's other threads may still be ending
    assert len(workers) == 3
    assert peer.params == PARAMS
    assert_descended(peer)
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("moment", ["starting", "hung"])
def test_a_station_killed_while_connecting_leaves_nothing(
    moment, station, udp_peer, scratch, tmp_path, monkeypatch
):
    customise_workers(monkeypatch, tmp_path, motioncapture=HUNG_DRIVER)
    process = station(lab_data([udp_peer().uri], {"type": "vicon"}))
    wait_until(lambda: len(process.children()) == 3, 30)
    wait_until(lambda: moment == "starting" or (tmp_path / "hung").exists(), 30)
    workers = process.children()
    process.kill()
    wait_until(lambda: all(map(has_ended, workers)), 4 if sys.platform == "linux" else 10)
    assert not list(scratch.iterdir())


def test_dead_links_and_processes_show_as_silence(backend_for, udp_peer, feed):
    peers = [udp_peer(), udp_peer()]
    backend = backend_for(mission_of([peer.uri for peer in peers], feed.section))
    backend.connect()
    peers[0].close()
    seen = run_until(backend, hovering(2), lambda seen: not seen.telemetry.link_up[0])
    assert seen.telemetry.link_up[1]
    assert thrusts(peers[1])[-1] == HOVER_COMMAND

    for pid in pids(backend).values():
        os.kill(pid, signal.SIGKILL)
    run_until(backend, hovering(2), lambda s: not s.telemetry.link_up.any() and not s.frames)
    time.sleep(0.3)
    assert backend.observe().missed_ticks >= 28


def test_everything_wrong_at_once_is_named_in_bounded_time(
    backend_for, udp_peer, tmp_path, monkeypatch, scratch
):
    customise_workers(monkeypatch, tmp_path, sitecustomize=radio_lab(None))
    deaf, gone = udp_peer(), udp_peer()
    deaf.deaf = True
    gone.close()
    uris = ["radio://0/80/2M/E7E7E7E701", "radio://0/80/2M/E7E7E7E702", deaf.uri, gone.uri, None]
    with socket.socket(type=socket.SOCK_DGRAM) as mute_server:
        mute_server.bind(("127.0.0.1", 0))
        options = {"port_command": mute_server.getsockname()[1]}
        backend = backend_for(mission_of(uris, {"type": "optitrack", "options": options}))
        start = time.monotonic()
        connection = backend.connect()
    assert time.monotonic() - start < 15
    mocap, dongle, *drones = connection.findings
    assert "no motion capture from optitrack" in mocap.cause and "--sim" in mocap.mend
    assert "no Crazyradio dongle 0, for cf1, cf2" in dongle.cause and "--sim" in dongle.mend
    assert [finding.drone for finding in drones] == ["cf3", "cf4", "cf5"]
    assert not any(finding.warning for finding in connection.findings)
    assert not any(drone.connected for drone in connection.drones)
    assert not backend.observe().telemetry.link_up.any()
    backend.close()
    assert not list(scratch.iterdir())


def test_over_radio_one_drone_that_is_off_does_not_stop_the_others(
    backend_for, tmp_path, monkeypatch
):
    uris = [f"radio://0/80/2M/E7E7E7E70{i}" for i in (1, 2, 3)]
    customise_workers(monkeypatch, tmp_path, sitecustomize=radio_lab(uris[:2]))
    backend = backend_for(mission_of(uris))
    mocap, off = backend.connect().findings
    assert "no mocap section" in mocap.cause
    assert off.drone == "cf3" and "switch it on" in off.mend
    seen = run_until(backend, hovering(3), lambda s: (s.telemetry.supervisor[:2] & FLYING).all())
    assert seen.telemetry.link_up.tolist() == [True, True, False]
    backend.send(hovering(3, stop=True))


def test_the_station_loads_neither_blocking_library():
    code = (
        "import sys, cfswarm.backends.crazyflie, cfswarm.backends.radio.budget;"
        "sys.exit(bool({'cflib', 'motioncapture'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
