"""The scheduler and its thread, against emulated dongles in this process."""

import threading
import time

import cflib.crtp
import pytest
from cflib.crazyflie import Crazyflie
from support.crtp_peer import Peer
from support.dongle import Dongle, plug_in
from support.real_backend import wait_until

from cfswarm.backends.firmware.connect import connect_all
from cfswarm.backends.firmware.findings import dongle_findings, measured_rounds
from cfswarm.backends.firmware.links import Links
from cfswarm.backends.radio.driver import ScheduledDriver

pytestmark = pytest.mark.realtime


def uri(number, channel=80, dongle=0):
    return f"radio://{dongle}/{channel}/2M/E7E7E7E7{number:02X}"


@pytest.fixture
def connect(closed_later, monkeypatch):
    def connect(dongles, uris, driver="cfswarm"):
        plug_in(dongles, monkeypatch.setattr)
        links, reports = closed_later(Links({each: each for each in uris}, driver)), {}
        return list(connect_all(links, {each: {} for each in uris}, reports).values()), reports

    return connect


def stream_until(drones, thrust, condition):
    def streamed():
        for drone in drones:
            drone.send_setpoint(0, 0, 0, thrust)
            drone.telemetry.update(time.monotonic())
        return condition()

    wait_until(streamed)


def all_have(peers, thrust):
    return all(peer.setpoints()[-1][4] == thrust for peer in peers.values())


@pytest.mark.parametrize(
    ("driver", "version", "inline"),
    [
        ("cfswarm", "5.4", True),
        ("cfswarm", "5.1", True),
        ("cfswarm", "PA", False),
        ("cflib", "5.4", False),
    ],
)
def test_drones_on_two_channels_share_a_dongle_whose_round_is_timed(
    driver, version, inline, connect
):
    peers = {uri(1): Peer(), uri(2, 90): Peer(), uri(3, 90): Peer()}
    dongle = Dongle(peers, version, loss=0.05)
    drones, reports = connect([dongle], peers, driver)
    (timed,) = measured_rounds(reports)
    assert timed.inline == inline and timed.highest_rate <= (334 if inline else 100)
    assert driver == "cflib" or timed.delay(uri(1)) == 0 < timed.delay(uri(2, 90)) < timed.delay(
        uri(3, 90)
    )
    dongle.requests.clear()
    stream_until(drones, 7, lambda: all_have(peers, 7))
    assert bool(dongle.requests) != inline


@pytest.mark.parametrize(
    ("version", "transfer"), [("PA", "control"), ("5.4", "write"), ("5.4", "read")]
)
def test_a_failed_transfer_is_reported_and_survived(version, transfer, connect):
    peers = {uri(1): Peer(), uri(2): Peer()}
    dongle = Dongle(peers, version)
    peers[uri(2)].logs["pm.vbat"] = 3.5
    drones, _ = connect([dongle], peers)
    dongle.failures, resets, start = [transfer], dongle.resets, time.monotonic()
    stream_until(drones, 7, lambda: not dongle.failures)
    stream_until(
        drones,
        8,
        lambda: all(d.telemetry.time > start + 0.1 for d in drones) and all_have(peers, 8),
    )
    scheduler = drones[0].link.scheduler
    assert (scheduler.failures, scheduler.away, dongle.resets) == (1, False, resets)
    assert scheduler.last_failure == "Input/output error"
    assert [drone.telemetry.value("battery") for drone in drones] == [4, 3.5]


def test_a_dongle_that_comes_back_under_another_number_resumes_with_telemetry(connect):
    peers = {uri(1): Peer(), uri(2, 90, dongle=1): Peer()}
    dongles = [Dongle(dict([each]), serial=f"AAAAAAAAA{i}") for i, each in enumerate(peers.items())]
    drones, _ = connect(dongles, peers)
    first, second = dongles
    first.plugged, start = False, time.monotonic()
    second.requests.clear()
    stream_until(drones, 7, lambda: time.monotonic() > start + 1.1)  # the drone drops its logs
    assert [drone.link.scheduler.away for drone in drones] == [True, False]
    dongles.reverse()
    first.plugged, back = True, time.monotonic()
    stream_until(drones, 8, lambda: all_have(peers, 8) and drones[0].telemetry.time > back)
    assert drones[0].link.scheduler.failures == 1 and not second.requests


def test_a_silent_drone_gets_few_packets_and_the_others_all_theirs(connect):
    peers = {uri(1): Peer(), uri(2): Peer()}
    dongle = Dongle(peers)
    drones, _ = connect([dongle], peers)
    peers[uri(1)].deaf = True
    dongle.writes.clear()
    start = time.monotonic()
    for thrust in range(1, 30):
        stream_until(drones, thrust, lambda: peers[uri(2)].setpoints()[-1][4] == thrust)  # noqa: B023
    tries = sum(write[7] == 1 for write in dongle.writes)
    assert tries < 10 + 10 * (time.monotonic() - start)


def test_any_dongle_spreads_channels_over_those_that_open_and_prefers_inline_mode(monkeypatch):
    old, taken, new = Dongle({}, "PA"), Dongle({}), Dongle({})
    taken.failures = ["configure"] * 9
    plug_in([old, taken, new], monkeypatch.setattr)
    channels = [70, 90, 90, 91, 90, 90]
    links = Links({str(i): uri(i, channel, "*") for i, channel in enumerate(channels)})
    assert [link.radio.dongle for link in links.values()] == ["0", "2", "2", "2", "2", "2"]
    plug_in([new], monkeypatch.setattr)
    links = Links({str(i): uri(i, channel, "*") for i, channel in enumerate(channels)})
    assert {link.radio.dongle for link in links.values()} == {"0"}


def test_a_serial_number_picks_its_dongle_or_names_the_udev_rule(connect):
    class Forbidden(Dongle):
        def __getattribute__(self, name):
            if name == "serial_number":  # as pyusb does
                raise ValueError("The device has no langid")
            return super().__getattribute__(name)

    peers = {uri(1, dongle="ABCDEF0123"): Peer()}
    (drone,), _ = connect([Dongle({}), Dongle(peers, serial="abcdef0123")], peers)
    assert drone.link.scheduler.index == 1
    for driver in ("cfswarm", "cflib"):
        (finding,) = dongle_findings(connect([Forbidden(peers)], peers, driver)[1])
        assert "udev" in finding.mend
    (finding,) = dongle_findings(connect([Dongle(peers)], peers)[1])
    assert "plug it in" in finding.mend


def test_cflibs_crazyflie_connects_through_our_driver(monkeypatch):
    peer = Peer()
    answer = peer._reply
    peer._reply = lambda port, *rest: b"\1\0" if port == 4 else answer(port, *rest)  # no memories
    plug_in([Dongle({uri(1): peer}, loss=0.1)], monkeypatch.setattr)
    monkeypatch.setattr(cflib.crtp, "CLASSES", [ScheduledDriver])
    drone, ready = Crazyflie(), threading.Event()
    drone.fully_connected.add_callback(lambda _: ready.set())
    drone.open_link(uri(1))
    try:
        assert ready.wait(20)
        assert drone.param.get_value("pid_rate.roll_kp") == "250.0"
    finally:
        drone.close_link()
