"""Firmware, vehicles, packs and addresses that must not fly, and their look-alikes that must."""

from pathlib import Path

import pytest
from support.flights import flown
from support.simlab import Bench, airframe, lab_mission

from cfswarm.analysis.identify.airframe import write_airframe
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.vehicle import vehicle_findings
from cfswarm.mission.files.load import load_airframe, load_mission
from cfswarm.mission.planning.feasibility import check_plan
from cfswarm.supervision.checks.health import battery_findings
from cfswarm_sim.backend import SimBackend

STORED = Path(__file__).parents[2] / "stored"
OLD_FILES = [*STORED.glob("*/firmware_params/*.yaml"), *STORED.glob("*/identified.yaml")]
BOLT, BRUSHLESS = "Crazyflie Bolt 1.1", "Crazyflie 2.1 Brushless"
OTHERS = [BOLT, "Crazyflie Bolt", "Flapper (CF 2.1)", "Flapper (Bolt 1.1)", "Roadrunner 1.0"]
UDP = "udp://127.0.0.1:19850"


def judged(frame, **traits):
    frame = airframe(frame) if isinstance(frame, str) else frame
    usual = {"release": "2026.08", "protocol": 12, "device": "Crazyflie 2.1", "auto_arms": True}
    report = LinkReport(**{"uri": "radio://0/80/2M/E7E7E7E701"} | usual | traits)
    return vehicle_findings("cf1", frame, report)


def refusals(findings):
    return [f"{each.cause}; {each.mend}" for each in findings if not each.warning]


def hop(tmp_path, *overrides):
    (tmp_path / "hop.yaml").write_text(
        "arena: {min: [-2, -2, 0], max: [2, 2, 2]}\n"
        "drones: {cf1: {airframe: cf21plus, start: [0, 0, 0]}}\n"
        "steps: [{takeoff: 0.3}, land]\n"
    )
    return load_mission(tmp_path / "hop.yaml", overrides)


def test_no_crazyflie_file_of_any_release_fits_another_vehicle():
    stored = [load_airframe(str(file), STORED) for file in OLD_FILES]
    assert stored and not any(each.devices for each in stored)
    for frame in [*stored, *map(airframe, ("cf21", "cf21plus", "cf21upgrade"))]:
        assert judged(frame) == judged(frame, device="Crazyflie 2.0") == []
        for device in (*OTHERS, BRUSHLESS):
            assert f"it is a {device}," in refusals(judged(frame, device=device))[0]
        assert "it is a BigQuad" in refusals(judged(frame, big_quad=True))[0]
        assert "needs_arming: true" in refusals(judged(frame, auto_arms=False))[0]
        assert "did not say" in refusals(judged(frame, device=""))[0]


def test_a_brushless_file_fits_only_a_brushless():
    shipped = airframe("cf21brushless")
    unlisted = shipped.model_copy(update={"devices": ()})
    for frame in (shipped, unlisted):
        assert judged(frame, device=BRUSHLESS, auto_arms=False) == []
        assert refusals(judged(frame, device=BOLT, auto_arms=False))
        assert refusals(judged(frame, big_quad=True, auto_arms=False))
        assert refusals(judged(frame))
    # A file with no list may be for brushed firmware that was built to need arming.
    assert refusals(judged(shipped, auto_arms=False))
    assert [each.warning for each in judged(unlisted, auto_arms=False)] == [True]


@pytest.mark.parametrize("device", [BOLT, "Flapper (Bolt 1.1)", "BigQuad"])
def test_the_mend_lets_a_vehicle_fly_with_its_own_file(device, tmp_path):
    own, old = tmp_path / "own.yaml", load_airframe(str(OLD_FILES[0]), STORED)
    write_airframe(old.model_copy(update={"needs_arming": True}), own)  # as `identify` does
    settings = f"drones.cf1.airframe={own}", f"sim.device={device}"
    (finding,) = SimBackend(hop(tmp_path, *settings)).connect().findings
    assert not finding.warning
    own.write_text(own.read_text() + finding.mend.split("`")[1])
    assert SimBackend(hop(tmp_path, *settings)).connect().findings == ()
    assert SimBackend(hop(tmp_path, settings[0])).connect().findings == ()


@pytest.mark.parametrize(
    "device", ["", "Crazyflie 2.1 SITL", "Software-in-the-Loop Simulato", "Simulation"]
)
@pytest.mark.parametrize("frame", ["cf21plus", "cf21brushless"])
def test_firmware_that_runs_on_a_computer_flies_with_any_airframe(device, frame):
    for release in ("NA", "2021.06 +900"):  # a fork may lack the later tags
        assert not refusals(judged(frame, uri=UDP, device=device, release=release, protocol=7))


@pytest.mark.parametrize(
    ("release", "protocol", "brushed", "brushless"),
    [
        ("2021.06", 4, False, False),
        ("2023.02", 5, False, False),
        ("2023.06", 6, True, False),
        ("2023.11", 7, True, False),
        ("2024.10.2", 8, True, False),
        ("2025.02", 9, True, False),
        ("2025.09", 10, True, False),
        ("2025.12", 10, True, True),
        ("2026.04", 12, True, True),
    ],
)
def test_which_releases_fly(release, protocol, brushed, brushless):
    lab = lab_mission(("cf21plus", "cf21brushless"), firmware=release)
    connection = SimBackend(lab).connect()
    assert connection.drones[0].protocol == protocol
    mends = {each.drone: each.mend for each in connection.findings if not each.warning}
    assert mends.get("cf1") == (None if brushed else "flash 2023.06 or later")
    assert mends.get("cf2") == (None if brushless else "flash release 2025.12 or later")


def test_a_build_with_no_release_is_judged_by_its_protocol_and_the_reverse():
    assert "flash 2023.06" in refusals(judged("cf21plus", release="NA", protocol=5))[0]
    assert "flash 2023.06" in refusals(judged("cf21plus", release="2023.02", protocol=None))[0]
    assert not refusals(judged("cf21plus", release="NA", protocol=6))
    brushless = {"device": BRUSHLESS, "auto_arms": False, "release": "NA"}
    assert "raw PWM" in refusals(judged("cf21brushless", **brushless, protocol=9))[0]
    assert not refusals(judged("cf21brushless", **brushless, protocol=10))


@pytest.mark.parametrize(
    ("volts", "critical", "refused"),
    [(4.35, 3.0, False), (8.3, 3.0, True), (8.7, 6.0, False), (12.4, 6.4, True), (16.8, 13, False)],
)
def test_a_pack_with_more_cells_than_the_airframes_is_refused(volts, critical, refused):
    assert bool(refusals(battery_findings("cf1", volts, critical))) == refused


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        (f"sim.device={{cf1: {BOLT}}}", f"it is a {BOLT}"),
        ("sim.device=BigQuad", "it is a BigQuad"),
        ("sim.needs_arming=true", "it needs arming"),
        ("sim.battery_cells=3", "too much for its airframe's 1 cell."),
        ("sim.firmware=2023.02", "stops the motors after a gap"),
        ("drones.cf1.uri=radio://0/120/2M/E7E7E7E701", "no channel above 100"),
        ("drones.cf1.uri=radio://*/80/250K/E7E7E7E701", "cannot send at 250K"),
    ],
)
def test_a_simulated_flight_is_refused_as_a_real_one_is(setting, cause, tmp_path):
    summary, ticks = flown(hop(tmp_path, setting))
    assert (summary.outcome, ticks) == ("refused", [])
    assert cause in summary.findings[0]["cause"]


@pytest.mark.parametrize(
    ("dongle", "place"), [("PA", "120/2M"), ("PA", "80/250K"), ("5.4", "100/1M")]
)
def test_a_simulated_dongle_reaches_what_the_real_one_does(dongle, place, tmp_path):
    mission = hop(tmp_path, f"sim.dongle={dongle}", f"drones.cf1.uri=radio://0/{place}/E7E7E7E701")
    assert not refusals(SimBackend(mission).connect().findings)


@pytest.mark.parametrize(
    ("release", "gap", "falls"),
    [("2023.02", 0.45, False), ("2023.02", 0.55, True), ("2023.06", 0.55, False)],
)
def test_old_firmware_locks_its_thrust_again_after_a_gap(release, gap, falls):
    dead = {"kind": "link_dead", "at": 0.2, "duration": gap}
    bench = Bench(ideal=True, firmware=release, faults=[dead])
    bench.hold(0.1)
    bench.lift(2)
    seen = bench.hold(1, lift=1)[-1]
    assert (bench.drones["set_thrust"][0] == 0) == falls
    assert (seen.telemetry.supervisor[0] < 0) == (release == "2023.02")


@pytest.mark.parametrize(("controller", "obeys"), [(2, True), (3, False), (5, True)])
def test_only_controllers_that_obey_yaw_rates_are_allowed(controller, obeys, tmp_path):
    bench = Bench(ideal=True)
    bench.lab.parameters[0].set("stabilizer.controller", controller)
    bench.lift(2)
    bench.hold(1, lift=1, yaw_rate=1)
    assert bench.drones["yaw"][0] == pytest.approx(float(obeys), abs=0.3)
    chosen = f"drones.cf1.firmware_params={{stabilizer: {{controller: {controller}}}}}"
    (finding,) = check_plan(hop(tmp_path, chosen))
    assert finding.warning == obeys == ("yaw rates" not in finding.cause)
