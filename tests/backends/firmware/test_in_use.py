"""Drones that another process has claimed, or that something else is flying."""

import json
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager

import pytest
from cflib.crazyflie import Crazyflie
from cflib.crazyflie.log import LogConfig
from cflib.crtp.udpdriver import UdpDriver
from support.crtp_peer import LOGS, Peer
from support.dongle import Dongle, plug_in
from support.emulator import emulator
from support.real_backend import is_claimed, lab_data, wait_until
from typer.testing import CliRunner

from cfswarm.backends.firmware import claims, connect, log_block
from cfswarm.backends.firmware.findings import failure_finding
from cfswarm.backends.firmware.links import Links
from cfswarm.cli.main import app
from cfswarm.core.observation import Supervisor

pytestmark = pytest.mark.realtime

HOLDER = """
import sys
from cfswarm.backends.firmware import claims
claims._REAL_DONGLES = sys.argv[1]
held = claims.Claims()
held.take_drone(sys.argv[2])
print(flush=True)
input()
"""
RADIO = "radio://0/80/2M/E7E7E7E701"


@contextmanager
def held_elsewhere(uri):
    command = [sys.executable, "-c", HOLDER, claims._REAL_DONGLES, uri]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        try:
            assert holder.stdout.readline()
            yield
        finally:
            holder.kill()


def refusals(*uris, onboard=()):
    """By uri, what connecting finds."""
    reports, params = {}, {uri: {"stabilizer.controller": 1} for uri in uris}
    with closing(Links({uri: uri for uri in uris})) as links:
        connect.connect_all(links, params, reports, dict.fromkeys(onboard))
    return {uri: failure_finding(uri, report) for uri, report in reports.items() if report.failure}


def fleet(folder, uris, command, *words, **drone):
    (folder / "lab.yaml").write_text(json.dumps(lab_data(uris, **drone)))
    result = CliRunner().invoke(app, ["fleet", command, str(folder / "lab.yaml"), *words, "--json"])
    assert result.exit_code == 3
    return json.loads(result.stdout)


def writes(peer):
    """All but questions, and the commands for a log block that no other program has."""
    questions = {(2, 0), (2, 1), (5, 0), (9, 0), (13, 1), (15, 0), (15, 1), (15, 3)}
    return [
        (port, channel, data)
        for _, port, channel, data in peer.received
        if (port, channel) not in questions and (port, channel, data[1:2]) != (5, 1, b"\xff")
    ]


def fly(peer, seconds=600):
    peer.thrust_time, peer.setpoint_time = time.monotonic() + seconds, time.monotonic() + 600


@pytest.fixture
def no_second_look(monkeypatch):
    monkeypatch.setattr(connect, "_JUST_LANDED", 0)


def test_a_claimed_drone_hears_nothing_however_it_is_spelt_until_its_holder_is_killed(
    udp_peer, tmp_path
):
    peer, other = udp_peer(), udp_peer()
    with held_elsewhere(peer.uri):
        for host in ("LOCALHOST", "0.0.0.0", "127.1"):
            assert is_claimed(peer.uri.replace("127.0.0.1", host))
        assert list(refusals(peer.uri, other.uri)) == [peer.uri]
        assert "cf1: another cfswarm command" in fleet(tmp_path, [peer.uri], "scan")["error"]
        assert not peer.received and not writes(other)
        assert not refusals(other.uri)
    assert not refusals(peer.uri)


def test_a_radio_drone_is_claimed_on_its_channel_and_a_scan_skips_its_address(
    tmp_path, monkeypatch
):
    namesake, other = RADIO.replace("/80/", "/90/"), RADIO.replace("701", "702")
    peers = {uri: Peer() for uri in (RADIO, namesake, other)}
    plug_in([Dongle(peers)], monkeypatch.setattr)
    with held_elsewhere(RADIO):
        assert list(refusals(RADIO, namesake)) == [RADIO]
        scanned = fleet(tmp_path, [RADIO, other], "scan")
        with closing(claims.Claims(emulator_port=1)) as emulated:
            emulated.take_drone(RADIO)  # another drone
    assert scanned["found"] == [{"uri": other, "drone": "cf2"}]
    assert "is using address E7E7E7E701" in scanned["error"] and not peers[RADIO].received


def test_where_no_claim_can_be_made_no_drone_is_touched(udp_peer, tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "_DIRECTORY", tmp_path / "taken")
    (tmp_path / "taken").touch()
    peer = udp_peer()
    assert "taken a directory" in refusals(peer.uri)[peer.uri].mend and not peer.received


@pytest.mark.parametrize("kind", ["new", "old", "oldest", "crazysim"])
def test_a_flying_drone_and_those_with_it_are_only_asked(kind, udp_peer, tmp_path, no_second_look):
    logs = {"sys.isFlying": 1} if kind == "oldest" else LOGS
    peer, waiting = udp_peer(protocol=9 if "old" in kind else 12, logs=logs), udp_peer()
    fly(peer)
    found = refusals(peer.uri, waiting.uri, onboard=[peer.uri] * (kind == "crazysim"))
    assert list(found) == [peer.uri] and "it is flying" in found[peer.uri].cause
    tracking = {"tracking": "onboard"} if kind == "crazysim" else {}
    for words in (["status"], ["reboot", "--force"]):
        assert (
            "is flying" in fleet(tmp_path, [peer.uri], *words, **tracking)["drones"]["cf1"]["error"]
        )
    assert writes(peer) == writes(waiting) == []
    assert bool(peer.sent_to(5, 1)) == (kind != "new")
    assert kind != "crazysim" or not peer.sent_to(9, 0)


def test_no_table_is_downloaded_over_radio_while_another_program_reads_the_logs(
    tmp_path, monkeypatch, no_second_look
):
    peer = Peer(protocol=9, padding=5000)
    peer.block_id, peer.block, peer.period = 1, ["pm.vbat"], 0.05
    peer.drop_logs = lambda: None  # that program keeps polling
    plug_in([Dongle({RADIO: peer})], monkeypatch.setattr)
    assert "reading its logs" in refusals(RADIO)[RADIO].cause
    assert (
        "reading its logs" in fleet(tmp_path, [RADIO], "off", "--force")["drones"]["cf1"]["error"]
    )
    assert len(peer.sent_to(5, 0)) < 3000 and not (writes(peer) or peer.switched)


def test_a_drone_whose_answer_never_comes_is_not_taken_to_be_at_rest(
    udp_peer, no_second_look, monkeypatch
):
    monkeypatch.setattr(log_block, "_PATIENCE", 0.2)
    peer = udp_peer(protocol=9)
    peer.poll = list
    assert "does not say" in refusals(peer.uri)[peer.uri].cause and not writes(peer)


def test_a_drone_that_has_just_landed_is_waited_for(udp_peer):
    peer = udp_peer()
    fly(peer, 0)
    assert not refusals(peer.uri)
    first_write = next(when for when, *place, _ in peer.received if place == [2, 2])
    assert first_write > peer.thrust_time + 2


def test_cflib_keeps_its_thrust_and_its_logs_on_old_emulated_firmware(
    tmp_path, monkeypatch, no_second_look
):
    """The emulator streams to whoever spoke last, and cflib's second block has number 2."""
    monkeypatch.setattr("cflib.crtp.CLASSES", [UdpDriver])
    (tmp_path / "one.yaml").write_text(json.dumps(lab_data([None], {"type": "optitrack"})))
    drone, ready, done, seen = Crazyflie(), threading.Event(), threading.Event(), {1: [], 2: []}
    drone.fully_connected.add_callback(lambda _: ready.set())

    def stream():
        drone.commander.send_setpoint(0, 0, 0, 0)
        while not done.wait(0.01):
            drone.commander.send_setpoint(0, 0, 0, 15000)  # too little to lift it

    with emulator(tmp_path / "one.yaml", "sim.firmware=2025.12.1") as lab:
        drone.open_link(uri := lab.uris["cf1"])
        try:
            assert ready.wait(30)
            for values in seen.values():
                block = LogConfig("test", 20)
                block.add_variable("supervisor.info")
                block.add_variable("stabilizer.thrust")
                drone.log.add_config(block)
                block.data_received_cb.add_callback(lambda _, v, __, to=values: to.append(v))
                block.start()
            threading.Thread(target=stream, daemon=True).start()
            wait_until(lambda: seen[2] and seen[2][-1]["supervisor.info"] & Supervisor.FLYING)
            start = len(seen[2])
            assert "it is flying" in refusals(uri)[uri].cause
            assert "it is flying" in fleet(tmp_path, [uri], "off")["drones"]["cf1"]["error"]
            counts = {number: len(values) for number, values in seen.items()}
            wait_until(lambda: all(len(seen[n]) > count + 5 for n, count in counts.items()))
            assert all(values["stabilizer.thrust"] > 0 for values in seen[2][start:])
        finally:
            done.set()
            drone.close_link()
