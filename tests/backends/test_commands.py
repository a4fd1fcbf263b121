"""`cfswarm fleet` against a simulated dongle, and `cfswarm mocap` against the pose feed."""

import json
import time

import pytest
from support.crtp_peer import Peer
from support.dongle import Dongle, plug_in
from support.real_backend import lab_data
from typer.testing import CliRunner

from cfswarm.cli.main import app
from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import load_mission

pytestmark = pytest.mark.realtime

URIS = [f"radio://0/80/2M/E7E7E7E70{i}" for i in (1, 2)]


@pytest.fixture
def lab_file(tmp_path):
    def write(uris=URIS, mocap=None):
        path = tmp_path / "lab.yaml"
        path.write_text(json.dumps(lab_data(uris, mocap)))
        return path

    return write


@pytest.fixture
def peers(monkeypatch):
    peers = [Peer(), Peer(release="2025.09", protocol=9)]
    plug_in([Dongle(dict(zip(URIS, peers, strict=True)), speed=10)], monkeypatch.setattr)
    return peers


def cfswarm(*words):
    result = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    return result.exit_code, json.loads(result.stdout), result.stderr


def power_commands(peer):
    return [data[1] for data in peer.sent_to(15, 3) if data[:1] == b"\xfe"]


def test_status_changes_nothing_and_names_the_drone_that_is_off(peers, lab_file):
    peers[0].locked = peers[1].deaf = True
    status, result, text = cfswarm("fleet", "status", lab_file())
    assert status == 3
    assert result["drones"]["cf1"]["state"] == ["locked"]
    assert result["drones"]["cf2"]["error"]
    assert "4.00 V  Crazyflie 2.1  firmware 2026.08  locked" in text
    assert not peers[0].setpoints() and not peers[0].sent_to(2, 2)


def test_a_peer_that_ignores_power_commands_is_not_reported_as_done(udp_peer, lab_file):
    peer = udp_peer()
    peer.locked, obey = True, peer.handle
    peer.handle = lambda packet: [b"\xff"] if packet[0] == 0xFF else obey(packet)
    lab = lab_file([peer.uri])
    assert "still locked" in cfswarm("fleet", "reboot", lab)[1]["drones"]["cf1"]["error"]
    assert "still answers" in cfswarm("fleet", "off", lab)[1]["drones"]["cf1"]["error"]


def test_reboot_and_off(peers, lab_file):
    peers[0].locked = True
    assert cfswarm("fleet", "reboot", lab_file())[0] == 0
    assert cfswarm("fleet", "off", lab_file(), "cf2")[0] == 0
    assert [power_commands(peer) for peer in peers] == [[2, 3], [2, 3, 1]]


def test_a_flying_drone_is_left_alone(peers, lab_file):
    peers[0].thrust_time = peers[0].setpoint_time = time.monotonic() + 60
    status, _, text = cfswarm("fleet", "off", lab_file(), "cf1")
    assert status == 3 and "flying" in text
    assert power_commands(peers[0]) == []


def test_scan_finds_a_drone_on_another_channel_than_its_uri_says(peers, lab_file, udp_peer):
    udp = udp_peer().uri
    lab = lab_file([URIS[0], URIS[1].replace("/80/", "/90/"), udp])
    status, result, _ = cfswarm("fleet", "scan", lab)
    assert status == 3
    found = {entry["uri"]: entry["drone"] for entry in result["found"]}
    assert found == {URIS[0]: "cf1", URIS[1]: None, udp: "cf3"}
    assert result["missing"] == ["cf2"]


@pytest.mark.parametrize("command", ["scan", "status", "reboot", "off"])
def test_with_no_dongle(command, lab_file, monkeypatch):
    plug_in([], monkeypatch.setattr)
    status, _, text = cfswarm("fleet", command, lab_file())
    assert status == 3 and "plug it in" in text


def test_mistyped_arguments(peers, lab_file):
    with pytest.raises(InputError, match="no drone 'cf3'"):
        cfswarm("fleet", "off", lab_file(), "cf3")
    with pytest.raises(InputError, match="hexadecimal"):
        cfswarm("fleet", "scan", "--address", "E7G")


def test_mocap_lists_bodies_and_writes_the_starts_of_those_it_sees(feed, lab_file):
    feed.bodies |= {"[red]\x1b[2J": {"position": [0, 0, 1], "quaternion": [0, 0, 1, 1]}}
    lab = lab_file(mocap=feed.section)
    status, result, text = cfswarm("mocap", lab, "--write")
    assert status == 0
    assert 20 < result["rate_hz"] < 200
    assert result["bodies"]["[red]\x1b[2J"]["roll_pitch_yaw_deg"] == [0, 0, 90]
    assert "[red]\\x1b[2J" in text and "the body cf2 is not tracked" in text
    assert [d.start for d in load_mission(lab).drones.values()] == [(1, 2, 0.03), (0.6, 0, 0)]


def test_mocap_does_not_write_millimetres(feed, lab_file):
    feed.bodies = {"cf1": {"position": [1000, 2000, 30]}}
    lab = lab_file(mocap=feed.section)
    before = lab.read_bytes()
    status, _, text = cfswarm("mocap", lab, "--write")
    assert status == 3 and "mocap.scale" in text
    assert lab.read_bytes() == before
