"""`cfswarm fleet` against scripted drones behind an emulated dongle."""

import json
import time

import pytest
from support.crtp_peer import LOGS, PARAMS, Peer
from support.dongle import Dongle, plug_in
from support.real_backend import lab_data
from typer.testing import CliRunner

from cfswarm.backends.firmware import fleet
from cfswarm.cli.main import app
from cfswarm.core.errors import InputError

pytestmark = pytest.mark.realtime

URIS = [f"radio://0/80/2M/E7E7E7E70{i}" for i in (1, 2)]


@pytest.fixture
def lab_file(tmp_path):
    def write(uris=URIS):
        path = tmp_path / "lab.yaml"
        path.write_text(json.dumps(lab_data(uris)))
        return path

    return write


@pytest.fixture
def peers():
    return [Peer(), Peer(release="2025.09", protocol=9)]


@pytest.fixture(autouse=True)
def dongle(peers, monkeypatch):
    dongle = Dongle(dict(zip(URIS, peers, strict=True)))
    plug_in([dongle], monkeypatch.setattr)
    return dongle


def cfswarm(*words):
    result = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    return result.exit_code, json.loads(result.stdout), result.stderr


def switchings(peer):
    return [on for _, on in peer.switched]


def test_status_changes_nothing_and_names_the_drone_that_is_off(peers, lab_file):
    peers[0].locked = peers[1].deaf = True
    status, result, text = cfswarm("fleet", "status", lab_file())
    assert status == 3
    assert result["drones"]["cf1"]["state"] == ["locked"]
    assert result["drones"]["cf2"]["error"] and "0 of 2 can fly" in text
    assert "4.00 V  Crazyflie 2.1  firmware 2026.08  locked" in text
    assert not peers[0].setpoints() and not peers[0].sent_to(2, 2)


def test_status_refuses_old_firmware_and_a_big_quad_which_can_still_be_switched_off(
    peers, lab_file
):
    peers[0].versions[:2] = b"\x05", "2023.02"
    peers[0].logs = {"pm.vbat": 4.0, "sys.isFlying": 0}
    peers[1].params["deck.bcBigQuad"] = 1
    status, result, _ = cfswarm("fleet", "status", lab_file())
    (old,), (big,) = (drone["findings"] for drone in result["drones"].values())
    assert status == 3 and old["mend"] == "flash 2023.06 or later" and "BigQuad" in big["cause"]
    assert cfswarm("fleet", "off", lab_file())[0] == 0


def test_status_looks_again_at_a_drone_that_has_disarmed_for_a_moment(peers, lab_file):
    peer, obey = peers[0], peers[0].handle

    def arm_after_one_look(packet, now=None):
        replies = obey(packet, now)
        peer.armed = bool(peer.sent_to(9, 0))
        return replies

    peer.handle = arm_after_one_look
    assert cfswarm("fleet", "status", lab_file(), "cf1")[0] == 0


def test_a_peer_that_ignores_power_commands_is_not_reported_as_done(
    udp_peer, lab_file, monkeypatch
):
    peer = udp_peer()
    peer.locked, obey = True, peer.handle
    peer.handle = lambda packet: [b"\xff"] if packet[0] == 0xFF else obey(packet)
    lab = lab_file([peer.uri])
    monkeypatch.setattr(fleet, "_BOOT_SILENCE", 0)
    assert "still locked" in cfswarm("fleet", "reboot", lab)[1]["drones"]["cf1"]["error"]
    assert "still answers" in cfswarm("fleet", "off", lab)[1]["drones"]["cf1"]["error"]


@pytest.mark.parametrize("driver", ["cfswarm", "cflib"])
def test_status_shows_each_links_quality_strength_and_rate(driver, peers, dongle, lab_file):
    dongle.model.loss = 0.2
    for peer in peers:
        peer.logs["radio.rssi"] = 55
    _, result, text = cfswarm("fleet", "status", lab_file(), "--set", f"radio.driver={driver}")
    for drone in result["drones"].values():
        assert 0.6 < drone["link_quality"] < 1
        assert drone["rssi_dbm"] == (-48 if driver == "cfswarm" else -55)
        assert 20 < drone["packets_per_s"] <= (500 if driver == "cfswarm" else 250)
    assert "link quality" in text and "dBm" in text and "packets/s" in text


def test_status_over_udp_counts_pings(udp_peer, lab_file):
    drone = cfswarm("fleet", "status", lab_file([udp_peer().uri]))[1]["drones"]["cf1"]
    assert drone["link_quality"] > 0.5 and drone["packets_per_s"] > 0 and drone["rssi_dbm"] is None


def test_status_names_a_failed_self_test(peers, lab_file):
    peers[0].params = {**PARAMS, "system.selftestPassed": 0}
    assert "self-test" in cfswarm("fleet", "status", lab_file(), "cf1")[1]["drones"]["cf1"]["error"]


def test_reboot_stays_silent_while_the_drone_starts_and_off_switches_off(peers, dongle, lab_file):
    peers[0].locked = True
    assert cfswarm("fleet", "reboot", lab_file())[0] == 0
    assert cfswarm("fleet", "off", lab_file(), "cf2")[0] == 0
    assert [switchings(peer) for peer in peers] == [[False, True], [False, True, False]]
    assert [board.powered for board in dongle.boards.values()] == [True, False]
    assert [board.overflows for board in dongle.boards.values()] == [0, 0]
    started = peers[0].switched[-1][0]
    after = [when - started for when, *_ in peers[0].received if when > started]
    assert after[0] > 2.95 and after[1] - after[0] > 0.2


def test_a_flying_drone_is_left_alone_on_new_firmware_and_old(peers, lab_file):
    for peer in peers:
        peer.thrust_time = peer.setpoint_time = time.monotonic() + 60
    status, _, text = cfswarm("fleet", "off", lab_file(), "--force")
    assert status == 3 and text.count("it is flying") == 2
    assert [switchings(peer) for peer in peers] == [[], []]


def test_a_drone_that_cannot_say_whether_it_flies_needs_force(peers, lab_file):
    peers[1].logs = {"pm.vbat": LOGS["pm.vbat"]}
    status, _, text = cfswarm("fleet", "off", lab_file(), "cf2")
    assert status == 3 and "--force" in text and switchings(peers[1]) == []
    assert cfswarm("fleet", "off", lab_file(), "cf2", "--force")[0] == 0
    assert switchings(peers[1]) == [False]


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
