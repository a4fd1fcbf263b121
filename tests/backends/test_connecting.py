"""One link at a time, through cflib's drivers: tables, parameters, telemetry and findings."""

import time

import pytest
from support.crtp_peer import LOGS, PARAMS, Peer
from support.dongle import Dongle, plug_in
from support.real_backend import mission_of, wait_until

from cfswarm.backends.firmware import toc
from cfswarm.backends.firmware.drone import connect_drone
from cfswarm.backends.firmware.findings import drone_findings, plan_drone
from cfswarm.backends.radio.wire import LinkReport

pytestmark = pytest.mark.realtime

BRUSHLESS = "Crazyflie 2.1 Brushless"
RADIO = [f"radio://0/80/2M/E7E7E7E70{i}" for i in (1, 2)]


@pytest.fixture
def connect(closed_later):
    def connect(uri, **fields):
        drone = mission_of([uri], **fields).drones["cf1"]
        uri, params, findings = plan_drone("cf1", drone)
        report = LinkReport()
        if connected := connect_drone(uri, params, report):
            closed_later(connected.link)
        return connected, findings + drone_findings("cf1", drone, params, report)

    return connect


@pytest.mark.parametrize(
    ("traits", "fields", "cause", "warning"),
    [
        ({"stuck": ["stabilizer.controller"]}, {}, "set to 1 but reads back as 2", False),
        ({}, {"firmware_params": {"stabilizer": {"controller": 4}}}, "not 4", False),
        ({}, {"firmware_params": {"stabilizer": {"estimator": 2}}}, "position source", False),
        ({}, {"firmware_params": {"health": {"startPropTest": 1}}}, "turn or lock", False),
        ({}, {"firmware_params": {"pid_rate": {"rol_kp": 1}}}, "mean pid_rate.roll_kp", True),
        ({"params": {"a.b": 0, **PARAMS}}, {"firmware_params": {"a": {"b": 300}}}, "hold", False),
        ({"params": {"a.b": 0}}, {}, "no parameter stabilizer.controller", True),
        ({"device": BRUSHLESS}, {}, "its airframe cf21plus is not", False),
        ({}, {"airframe": "cf21brushless"}, "its airframe cf21brushless is not", False),
        ({"device": BRUSHLESS, "release": "2025.09"}, {"airframe": "cf21brushless"}, "PWM", False),
        ({"device": None, "release": None, "protocol": None}, {}, "names no release", True),
        ({"logs": {}}, {}, "does not report its battery, roll, pitch", True),
        ({"logs": {}, "protocol": 6}, {}, "battery, supervisor, roll, pitch", True),
        ({"protocol": 3}, {}, "too old", False),
    ],
)
def test_findings(traits, fields, cause, warning, connect, udp_peer):
    peer = udp_peer(**traits)
    _, (finding,) = connect(peer.uri, **fields)
    assert cause in finding.cause
    assert finding.warning == warning
    assert peer.params.get("stabilizer.controller") != 4


def test_the_papers_vehicle_is_refused_on_a_radio():
    uri, _, (finding,) = plan_drone("cf1", mission_of(RADIO, airframe="paper").drones["cf1"])
    assert uri is None
    assert "only in the simulator" in finding.cause


def test_a_drones_parameters_win_and_survive_packet_loss(connect, udp_peer):
    peer = udp_peer(lose_every=17, params={**PARAMS, "deck.bcFlow2": 1})
    own = {"pid_rate": {"roll_kp": 0.1}, "stabilizer": {"controller": 5, "estimator": 2}}
    assert connect(peer.uri, firmware_params=own)[1] == []
    assert peer.params["pid_rate.roll_kp"] == pytest.approx(0.1)
    assert peer.params["stabilizer.controller"] == 5


@pytest.mark.filterwarnings("ignore:The supervisor subsystem")
def test_old_firmware_gets_its_own_arming_and_stop_packets(connect, udp_peer):
    peer = udp_peer(protocol=9)
    drone, _ = connect(peer.uri)
    drone.arm()
    drone.stop()
    wait_until(lambda: peer.locked)
    assert (peer.sent_to(13, 0), peer.sent_to(6, 1)) == ([b"\x01\x01"], [b"\x03"])


def test_the_supervisor_is_polled_where_it_cannot_be_logged(connect, udp_peer):
    peer = udp_peer(logs={name: v for name, v in LOGS.items() if name != "supervisor.info"})
    drone, findings = connect(peer.uri)
    assert findings == []
    peer.locked = True
    wait_until(lambda: drone.update(time.monotonic()) or drone.telemetry.supervisor == 64)


def test_the_cache_saves_the_download_and_is_never_trusted_blindly(connect, udp_peer, cache):
    def table_requests(**traits):
        toc._downloaded.clear()  # as in a new process
        peer = udp_peer(padding=500, checksum=7, **traits)
        assert connect(peer.uri)[1] == []
        assert (peer.params["stabilizer.controller"], peer.params["pid_rate.roll_kp"]) == (1, 250)
        return len(peer.sent_to(2, 0) + peer.sent_to(5, 0))

    assert table_requests() > 500
    assert table_requests() < 40
    for damage in (lambda text: text[:-9], lambda text: text.replace("70", "71"), lambda _: "[]"):
        for file in cache.rglob("*.json"):
            file.write_text(damage(file.read_text()))
        assert table_requests() > 500
    assert table_requests(params=dict(reversed(PARAMS.items()))) > 200  # same checksum and size


def test_a_cache_that_cannot_be_written_costs_only_time(connect, udp_peer, cache):
    cache.write_text("a file where the folder should be")
    assert connect(udp_peer().uri)[1] == []


def test_over_radio_the_newest_setpoint_wins_and_no_link_waits(connect, monkeypatch):
    weak, good = Peer(), Peer()
    plug_in([Dongle(dict(zip(RADIO, (weak, good), strict=True)))], monkeypatch.setattr)
    drones = [connect(uri)[0] for uri in RADIO]

    def all_up():
        for drone in drones:
            drone.update(time.monotonic())
        return all(drone.is_up(time.monotonic()) for drone in drones)

    weak.deaf, weak.period = True, None  # out of range for so long that it drops its log block
    for thrust in range(1, 201):
        for drone in drones:
            drone.send_setpoint(0, 0, 0, thrust)
        time.sleep(0.001)
    wait_until(lambda: good.setpoints() and good.setpoints()[-1][4] == 200)
    wait_until(lambda: not all_up())
    weak.deaf = False
    wait_until(all_up)
    # At most the packet that was on the air when it went out of range comes before the newest.
    assert [setpoint[4] for setpoint in weak.setpoints()][-1] == 200
    assert len(weak.setpoints()) <= 2


def test_over_radio_a_setpoint_is_the_only_packet_that_a_tick_costs(connect, monkeypatch):
    peer = Peer()
    plug_in([Dongle({RADIO[0]: peer})], monkeypatch.setattr)
    drone, _ = connect(RADIO[0])
    time.sleep(0.1)
    peer.received.clear()
    start = time.monotonic()
    for _ in range(50):
        drone.send_setpoint(0, 0, 0, 0)
        time.sleep(0.01)
    others = len(peer.received) - len(peer.setpoints())
    # Only a pause of the sender, on a busy machine, may be filled with a poll.
    assert others <= (time.monotonic() - start - 0.5) / 0.05 + 1
    drone.update(time.monotonic())
    assert drone.telemetry.time > start
