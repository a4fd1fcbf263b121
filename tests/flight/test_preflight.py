from pathlib import Path

import pytest
from support.resting_lab import RestingLab

from cfswarm.backends.registry import make_backend
from cfswarm.core.findings import Finding
from cfswarm.core.observation import Connection, DroneInfo
from cfswarm.flight.preflight import offline_findings, run_preflight
from cfswarm.mission.files.load import load_mission

EXCHANGE = Path(__file__).parents[2] / "missions" / "exchange.yaml"


def simulated(*overrides, seed=0):
    mission = load_mission(EXCHANGE, overrides)
    return run_preflight(mission, make_backend("sim", mission, seed))


def test_nothing_is_armed_and_no_motor_turns():
    lab = RestingLab()
    assert not lab.preflight().refused
    assert len(lab.sent) >= 100
    assert not any(sent.arm.any() or sent.thrust.any() or sent.stop.any() for sent in lab.sent)


def test_what_the_backend_reported_is_not_repeated_and_hides_nothing_else():
    lab = RestingLab()
    reported = (Finding("cf1", "no answer", "on"), Finding(None, "no driver", "see mocap.type"))
    lab.connection = Connection((DroneInfo(connected=False), *[DroneInfo()] * 5), reported)
    lab.rate, lab.link_up[0], lab.battery[3] = 0, False, 3.0
    *first, battery = lab.refusals()
    assert (tuple(first), battery.drone) == (reported, "cf4")


def test_a_clock_that_stands_still_does_not_hang_it():
    lab = RestingLab()
    stuck = lab.observe()
    stuck.frames, lab.observe = [], lambda: stuck
    assert lab.preflight().refused


def test_only_real_flight_is_refused_for_no_filter_and_an_overfull_dongle():
    mission = load_mission(EXCHANGE, ["safety.filter=none", "control.rate=200"])
    real, sim = offline_findings(mission, real=True), offline_findings(mission, real=False)
    assert "safety.filter" in real[0].cause
    assert [finding.cause for finding in real[1:]] == [finding.cause for finding in sim] != []
    assert not any(finding.warning for finding in real)
    assert all(finding.warning for finding in sim)


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["sim.ideal=true"],
        ["sim.heading_deg=random", "mocap.up=y", "mocap.scale=0.001"],
        ["sim.mocap_rate=50", "sim.mocap_loss=0.1", "sim.mocap_noise=0.003", "control.rate=25"],
        ["sim.faults=[{kind: extra_bodies}, {kind: reordered_bodies}, {kind: quaternion_sign}]"],
    ],
)
def test_healthy_simulated_labs_pass(overrides):
    for seed in range(4):
        assert simulated(*overrides, seed=seed).findings == ()


@pytest.mark.parametrize(
    ("fault", "drone", "words"),
    [
        ("y_up", None, "mocap.up: y"),
        ("mocap_scale", None, "mocap.scale: 0.001"),
        ("mocap_scale, factor: 0.001", None, "scaled twice"),
        ("quaternion_order", None, "mocap.quaternion_order: wxyz"),
        ("stream_dead", None, "silent"),
        ("swapped_bodies, drone: cf2, other: cf5", "cf2", "cf2 and cf5"),
        ("misspelt_body, drone: cf3", "cf3", "Did you mean 'cf3_'"),
        ("tilted_body, drone: cf3", "cf3", "tilted"),
        ("body_missing, drone: cf3", "cf3", "rigid body 'cf3'"),
        ("body_nan, drone: cf3", "cf3", "not tracked"),
        ("body_frozen, drone: cf3", "cf3", "frozen"),
        ("drone_off, drone: cf3", "cf3", "answer"),
        ("locked, drone: cf3", "cf3", "locked"),
        ("tumbled, drone: cf3", "cf3", "tumbled"),
        ("low_battery, drone: cf3", "cf3", "battery"),
        ("wrong_controller, drone: cf3, stuck: true", "cf3", "stabilizer.controller"),
    ],
)
def test_each_injected_fault_gives_one_refusal(fault, drone, words):
    (finding,) = simulated(f"sim.faults=[{{kind: {fault}}}]").findings
    assert (finding.drone, finding.warning) == (drone, False)
    assert words in f"{finding.cause} {finding.mend}"


def test_a_body_with_no_orientation_may_fly_and_is_named():
    (finding,) = simulated("sim.faults=[{kind: no_orientation, drone: cf3}]").findings
    assert (finding.drone, finding.warning) == ("cf3", True)
    assert "no measured orientation" in finding.cause
