"""One link at a time, through cflib's drivers: tables, parameters, telemetry and findings."""

import time

import pytest
from support.crtp_peer import LOGS, PARAMS, Peer
from support.dongle import Dongle, plug_in
from support.real_backend import mission_of, wait_until

from cfswarm.backends.firmware import links, toc
from cfswarm.backends.firmware.connect import connect_all
from cfswarm.backends.firmware.crtp import CrtpRequest
from cfswarm.backends.firmware.findings import drone_findings, plan_drone
from cfswarm.backends.firmware.links import Links
from cfswarm.backends.firmware.params import restore_params
from cfswarm.backends.radio import driver

pytestmark = pytest.mark.realtime

BRUSHLESS = "Crazyflie 2.1 Brushless"
RADIO = [f"radio://0/80/2M/E7E7E7E70{i}" for i in (1, 2)]


@pytest.fixture
def connect(closed_later):
    def connect(uri, **fields):
        drone = mission_of([uri], **fields).drones["cf1"]
        uri, params, findings = plan_drone("cf1", drone)
        reports = {}
        drones = connect_all(closed_later(Links({"cf1": uri})), {"cf1": params}, reports)
        return drones.get("cf1"), findings + drone_findings("cf1", drone, params, reports["cf1"])

    return connect


@pytest.mark.parametrize(
    ("traits", "fields", "cause", "warning"),
    [
        ({"stuck": ["stabilizer.controller"]}, {}, "set to 1 but reads back as 2", False),
        ({}, {"firmware_params": {"stabilizer": {"controller": 4}}}, "not 4", False),
        ({}, {"firmware_params": {"stabilizer": {"estimator": 2}}}, "position source", False),
        ({}, {"firmware_params": {"health": {"startPropTest": 1}}}, "turn the motors", False),
        ({}, {"firmware_params": {"pid_rate": {"rol_kp": 1}}}, "mean pid_rate.roll_kp", True),
        ({"params": {"a.b": 0, **PARAMS}}, {"firmware_params": {"a": {"b": 300}}}, "hold", False),
        ({"params": {"a.b": 0}}, {}, "no parameter stabilizer.controller", True),
        ({"device": BRUSHLESS}, {}, "its airframe cf21plus is not", False),
        ({}, {"airframe": "cf21brushless"}, "its airframe cf21brushless is not", False),
        ({"device": BRUSHLESS, "release": "2025.09"}, {"airframe": "cf21brushless"}, "PWM", False),
        ({"device": None, "release": None, "protocol": None}, {}, "names no release", True),
        ({"logs": {}}, {}, "does not report its battery, roll, pitch", True),
        ({"logs": {}, "protocol": 6}, {}, "battery, supervisor, roll, pitch", True),
        ({"protocol": 3}, {}, "flash 2023.06 or later", False),
        ({"params": {"deck.bcBigQuad": 1, **PARAMS}}, {}, "it is a BigQuad", False),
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


def test_old_firmware_gets_its_own_arming_and_stop_packets(connect, udp_peer):
    peer = udp_peer(protocol=9)
    drone, _ = connect(peer.uri)
    drone.arm()
    drone.stop()
    wait_until(lambda: peer.locked)
    assert (peer.sent_to(13, 0), peer.sent_to(6, 1)) == ([b"\x01\x01"], [b"\x03"])
    assert not peer.sent_to(9, 1)


@pytest.mark.parametrize("protocol", [12, None])
def test_the_stop_goes_to_both_ports_unless_the_firmware_is_known_to_be_old(
    protocol, connect, udp_peer
):
    peer = udp_peer(protocol=protocol)
    connect(peer.uri)[0].stop()
    wait_until(lambda: peer.sent_to(9, 1))
    assert peer.sent_to(6, 1) == peer.sent_to(9, 1) == [b"\x03"]


def test_a_failed_self_test_is_refused_with_the_console(connect, udp_peer):
    peer = udp_peer(params={**PARAMS, "system.selftestPassed": 0})
    peer.console = [b"\x00SYS: Starting\nDECK_CORE: Deck 0 ", b"\x00test [FAIL].\n"]
    drone, (finding,) = connect(peer.uri)
    assert drone is None and (finding.drone, finding.warning) == ("cf1", False)
    assert "failed its self-test" in finding.cause and "Deck 0 test [FAIL]." in finding.cause
    assert not peer.sent_to(2, 2)
    assert connect(udp_peer(params={**PARAMS, "system.selftestPassed": 1}).uri)[1] == []


def test_parameters_are_put_back(connect, udp_peer):
    peer = udp_peer()
    drone, _ = connect(peer.uri, firmware_params={"pid_rate": {"roll_kp": 0.1}})
    changed = {"stabilizer.controller", "flightmode.yawMode", "pid_rate.roll_kp"}
    assert {name for name in PARAMS if peer.params[name] != PARAMS[name]} == changed
    restore_params(drone.link, drone.report)
    assert peer.params == PARAMS


def test_a_report_that_has_waited_is_dated_by_its_stamp(connect, udp_peer):
    peer = udp_peer()
    drone, _ = connect(peer.uri)

    def age():
        drone.telemetry.update(time.monotonic())
        return time.monotonic() - drone.telemetry.time

    for step in range(150):  # a queue that slowly grows, and never jumps
        peer.log_age = 0.006 * step
        age()
        time.sleep(0.01)
    assert age() > 0.7 and drone.supervisor(time.monotonic()) is None
    assert drone.is_up(time.monotonic())
    peer.log_age = 0
    wait_until(lambda: age() < 0.2)
    peer.log_age = 1000  # it has restarted
    time.sleep(0.2)
    wait_until(lambda: age() < 0.2, 3)


def test_slow_tables_are_waited_for_and_only_a_lack_of_progress_is_not(
    udp_peer, closed_later, monkeypatch
):
    monkeypatch.setattr(links, "STALL_LIMIT", 0.5)
    lab = closed_later(Links({"slow": udp_peer().uri, "hung": udp_peer().uri}))

    def act(name):
        lab[name].open()
        for _ in range(20):
            time.sleep(0.05 if name == "slow" else 60)
            lab[name].ask(CrtpRequest(15, 0, b"\0"), 1)

    results, errors = lab.for_each(act, lab)
    assert list(results) == ["slow"] and "no progress" in str(errors["hung"])


@pytest.mark.parametrize(("place", "limit"), [("80/250K", "250K"), ("110/2M", "above 100")])
def test_the_limit_of_a_crazyradio_2_is_named_and_a_pa_has_none(place, limit, connect, monkeypatch):
    monkeypatch.setattr(driver, "GIVE_UP_AFTER", 0.2)
    uri = f"radio://0/{place}/E7E7E7E701"
    plug_in([Dongle({uri: Peer()}, "5.1")], monkeypatch.setattr)
    (finding,) = connect(uri)[1]
    assert "Crazyradio 2.0" in finding.cause and limit in finding.cause
    monkeypatch.setattr(driver, "GIVE_UP_AFTER", 2)
    plug_in([Dongle({uri: Peer()}, "PA")], monkeypatch.setattr)
    assert connect(uri)[1] == []


def test_the_supervisor_is_polled_where_it_cannot_be_logged(connect, udp_peer):
    peer = udp_peer(logs={name: v for name, v in LOGS.items() if name != "supervisor.info"})
    drone, findings = connect(peer.uri)
    assert findings == []
    peer.locked = True
    wait_until(lambda: drone.telemetry.update(time.monotonic()) or drone.telemetry.supervisor == 64)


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


def test_a_weak_link_is_named(connect, monkeypatch):
    plug_in([Dongle({RADIO[0]: Peer()}, loss=0.45)], monkeypatch.setattr)
    (finding,) = connect(RADIO[0])[1]
    assert "link is weak" in finding.cause and finding.warning


def test_over_radio_the_newest_setpoint_wins_and_no_link_waits(connect, monkeypatch):
    weak, good = Peer(), Peer()
    plug_in([Dongle(dict(zip(RADIO, (weak, good), strict=True)))], monkeypatch.setattr)
    drones = [connect(uri)[0] for uri in RADIO]

    def all_up():
        for drone in drones:
            drone.telemetry.update(time.monotonic())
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
    assert sum(thrust > 0 for *_, thrust in weak.setpoints()) <= 2


def test_over_radio_a_setpoint_is_the_only_packet_that_a_tick_costs(connect, monkeypatch):
    peer = Peer()
    plug_in([Dongle({RADIO[0]: peer})], monkeypatch.setattr)
    drone, _ = connect(RADIO[0])
    time.sleep(0.1)
    drone.telemetry.update(time.monotonic())
    peer.received.clear()
    start = time.monotonic()
    for _ in range(50):
        drone.send_setpoint(0, 0, 0, 0)
        time.sleep(0.01)
    others = len(peer.received) - len(peer.setpoints())
    # Only a pause of the sender, on a busy machine, may be filled with a poll.
    assert others <= (time.monotonic() - start - 0.5) / 0.05 + 1
    drone.telemetry.update(time.monotonic())
    assert drone.telemetry.time > start
