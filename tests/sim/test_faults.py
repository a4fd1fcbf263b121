"""Each fault does what its name says, to whom and when it says."""

from itertools import pairwise
from typing import get_args

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.spatial.transform import Rotation
from support.simlab import CHECKOUT, Bench, frames_of

from cfswarm.core.errors import InputError
from cfswarm.core.observation import Supervisor
from cfswarm.mission.schema.sim import SimSettings
from cfswarm.mission.schema.sim_faults import STATION_FAULTS, Fault, FaultKind


def faulty(kind, mocap=None, settings=None, **keys):
    """Two drones, at y = 0 and y = 2."""
    settings = {"ideal": True, "marker_height": 0.02, **(settings or {})}
    return Bench("cf21plus", "cf21plus", mocap=mocap, faults=[{"kind": kind, **keys}], **settings)


def last_frame(bench):
    return frames_of(bench.hold(0.05))[-1]


@pytest.mark.parametrize(
    ("kind", "mend", "position", "quaternion"),
    [
        ("y_up", {"up": "y"}, (0, 0.02, -2), (0, 0.5, 0, 0.866)),
        ("mocap_scale", {"scale": 0.001}, (0, 2000, 20), (0, 0, 0.5, 0.866)),
        ("quaternion_order", {"quaternion_order": "wxyz"}, (0, 2, 0.02), (0.866, 0, 0, 0.5)),
    ],
)
def test_a_wrong_convention_shows_until_it_is_declared(kind, mend, position, quaternion):
    turned = {"heading_deg": 60}
    wrong, mended = (last_frame(faulty(kind, mocap, turned)) for mocap in (None, mend))
    assert [*wrong.position[1], *wrong.quaternion[1]] == pytest.approx(
        position + quaternion, abs=1e-3
    )
    assert [*mended.position[1], *mended.quaternion[1]] == pytest.approx(
        (0, 2, 0.02, 0, 0, 0.5, 0.866), abs=1e-3
    )


@pytest.mark.parametrize(
    ("kind", "keys", "angles"),
    [
        ("tilted_body", {}, (20, 0, 10)),
        ("heading_offset", {"angle_deg": 30}, (0, 0, 40)),
        ("body_flip", {"duration": 9}, (0, 0, -170)),
    ],
)
def test_a_body_turned_in_its_own_frame(kind, keys, angles):
    frame = last_frame(faulty(kind, settings={"heading_deg": 10}, drone="cf2", **keys))
    seen = Rotation.from_quat(frame.quaternion).as_euler("xyz", degrees=True)
    assert seen == pytest.approx(np.array([(0, 0, 10), angles]), abs=1e-6)


def test_no_orientation_and_quaternion_sign():
    frame = last_frame(faulty("no_orientation", drone="cf1"))
    np.testing.assert_equal(frame.quaternion[:, 3], [np.nan, 1])
    assert np.isfinite(frame.position).all()
    frames = frames_of(faulty("quaternion_sign", drone="cf1").hold(0.1))
    assert {tuple(frame.quaternion[:, 3]) for frame in frames} == {(1, 1), (-1, 1)}


def test_names_in_the_stream():
    bench = faulty("misspelt_body", drone="cf2")
    assert np.isnan(last_frame(bench).position[:, 0]).tolist() == [False, True]
    assert bench.seen.stream_names == ("cf1", "cf2_")
    bench = faulty("extra_bodies")
    assert last_frame(bench).position.shape == (2, 3) and "wand" in bench.seen.stream_names
    bench = faulty("stream_dead")
    assert not frames_of(bench.hold(1)) and bench.seen.stream_names == ()


def test_reordering_changes_only_the_order_on_the_wire():
    bench = faulty("reordered_bodies")
    assert last_frame(bench).position[:, 1].tolist() == [0, 2]
    bench.lab.advance(bench.lab.time + 0.1)
    frames = bench.lab.cameras.deliver(bench.lab.time)
    assert {tuple(frame.order) for frame in frames} == {(0, 1), (1, 0)}


@pytest.mark.parametrize(
    ("kind", "keys", "shows"),
    [
        ("body_missing", {}, lambda now, before: np.isnan(now[0]).all()),
        ("body_nan", {}, lambda now, before: np.isnan(now[0]).all()),
        ("body_frozen", {}, lambda now, before: (now[0] == before[0]).all()),
        ("body_jump", {}, lambda now, before: now[0, 0] > 0.4),
        ("swapped_bodies", {"other": "cf2"}, lambda now, before: now[0, 1] > now[1, 1]),
    ],
)
def test_times_run_from_the_first_thrust(kind, keys, shows):
    bench = faulty(kind, settings={"mocap_noise": 1e-4}, drone="cf1", at=0.5, duration=0.25, **keys)
    start = bench.hold(1)[-1].time
    frames = frames_of(bench.fly(1.5))
    struck = [b.time - start for a, b in pairwise(frames) if shows(b.position, a.position)]
    assert (struck[0], struck[-1]) == pytest.approx((0.5, 0.75), abs=0.012)
    assert np.isfinite([frame.position[1] for frame in frames]).all()


def test_a_jump_lasts_one_frame_that_is_not_lost():
    bench = faulty(
        "body_jump", settings={"mocap_loss": 0.7}, drone="cf1", at=0.3, offset=(0, -1, 0)
    )
    assert sum(frame.position[0, 1] < -0.9 for frame in frames_of(bench.fly(1))) == 1


@pytest.mark.parametrize("kind", ["drone_off", "link_dead"])
def test_a_drone_out_of_reach_is_a_finding(kind):
    bench = faulty(kind, drone="cf2")
    assert [info.connected for info in bench.connection.drones] == [True, False]
    assert [finding.drone for finding in bench.connection.findings] == ["cf2"]
    assert bench.seen.telemetry.supervisor[1] == -1


@pytest.mark.parametrize(
    ("kind", "bit"),
    [
        ("locked", Supervisor.LOCKED),
        ("tumbled", Supervisor.TUMBLED),
        ("never_arms", Supervisor.CAN_ARM),
    ],
)
def test_a_drone_that_will_not_fly_says_why(kind, bit):
    seen = faulty(kind, drone="cf1").fly(1)[-1]
    assert [bool(info & bit) for info in seen.telemetry.supervisor] == [True, False]
    assert (seen.truth.position[:, 2] > 0.1).tolist() == [False, True]


@pytest.mark.parametrize("kind", ["wrong_controller", "wrong_flight_mode"])
def test_a_wrong_parameter_is_mended_unless_it_is_stuck(kind):
    mended, stuck = (faulty(kind, drone="cf1", stuck=stuck) for stuck in (False, True))
    assert not mended.connection.findings
    assert {finding.drone for finding in stuck.connection.findings} == {"cf1"}
    for bench, obeys in ((mended, True), (stuck, False)):
        pitch = bench.hold(2, lift=1.2, pitch=0.1)[-1].telemetry.tilt[0, 1]
        assert (abs(pitch - 0.1) < 0.01) == obeys


@pytest.mark.parametrize("kind", ["motor_failure", "tumbled", "drone_off", "locked"])
@pytest.mark.parametrize("attitude", ["pid", "identified"])
def test_faults_that_drop_a_drone(kind, attitude):
    truth = faulty(kind, settings={"attitude": attitude}, drone="cf1", at=3).fly(6)[-1].truth
    assert truth.impact_speed[0] > 2 and truth.impact_speed[1] == 0
    assert np.isfinite(truth.position).all()


def test_a_dead_link_holds_thrust_for_two_seconds_and_then_locks():
    bench = faulty("link_dead", drone="cf1", at=3)
    seen = bench.fly(4.9)[-1]
    assert seen.truth.position[0, 2] > 0.8 and seen.telemetry.link_up.tolist() == [False, True]
    assert seen.time - seen.telemetry.time[0] == pytest.approx(1.9, abs=0.06)
    assert bench.fly(1)[-1].truth.impact_speed[0] > 3 and bench.lab.locked() == ["cf1"]
    bench = faulty("link_dead", drone="cf1", at=3, duration=1.2)
    assert bench.fly(6)[-1].telemetry.link_up.all() and not bench.lab.locked()


def test_a_saturated_link_passes_its_rate_and_slows_no_other():
    bench = faulty("link_saturated", drone="cf1", rate=30)
    bench.hold(2)
    assert bench.drones["inbox_written"] == pytest.approx([60, 200], abs=1)


def test_low_battery_and_weak_thrust():
    assert faulty("low_battery", drone="cf1").seen.telemetry.battery[0] == 3.1
    weak, sound = faulty("weak_thrust", drone="cf1", factor=0.5).hold(3, lift=0.8)[-1].truth.thrust
    assert weak[2] / sound[2] == pytest.approx(0.5)


def test_a_push_and_a_gust():
    truth = faulty("push", drone="cf1", at=1, velocity=(0, -3, 0)).fly(1.02)[-1].truth
    assert truth.velocity[:, 1] == pytest.approx([-3, 0], abs=0.05)
    truth = faulty("gust", at=2).fly(2.02)[-1].truth
    assert truth.acceleration[:, 0] == pytest.approx(5 * 0.0135 / 0.0318, rel=0.05)


def test_missed_ticks_pass_time_and_lose_no_frame():
    history = faulty("missed_ticks", at=0.5, duration=0.1).fly(1)
    assert [seen.missed_ticks for seen in history if seen.missed_ticks] == [10]
    assert np.diff([seen.time for seen in history]).max() == pytest.approx(0.11)
    assert np.diff([frame.time for frame in frames_of(history)]).max() == pytest.approx(1 / 120)


@pytest.mark.parametrize("kind", sorted(STATION_FAULTS))
def test_the_lab_ignores_the_stations_faults(kind):
    clean = Bench("cf21plus", "cf21plus", ideal=True, marker_height=0.02)
    flown, expected = (bench.fly(0.5)[-1].truth.position for bench in (faulty(kind, at=0), clean))
    assert (flown == expected).all()


@pytest.mark.parametrize("kind", get_args(FaultKind))
def test_every_kind_survives_the_log_and_is_documented(kind):
    pair = {"drone": "a", "other": "b"}
    keys = {"swapped_bodies": pair, "swapped_starts": pair, "push": {"at": 1}}.get(kind, {})
    settings = SimSettings.model_validate({"ideal": True, "faults": [{"kind": kind, **keys}]})
    assert SimSettings.model_validate_json(settings.model_dump_json()) == settings
    assert f"`{kind}`" in (CHECKOUT / "docs" / "simulator.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"kind": "y_up", "drone": "cf1"}, "y_up takes no `drone`"),
        ({"kind": "swapped_bodies", "drone": "cf1"}, "needs `other`"),
        ({"kind": "swapped_bodies", "drone": "a", "other": "a"}, "two different"),
        ({"kind": "weak_thrust", "factor": 70}, "at most 1"),
        ({"kind": ["push"]}, "Input should be"),
    ],
)
def test_a_senseless_fault_is_refused(fault, cause):
    with pytest.raises(ValidationError, match=cause):
        Fault.model_validate(fault)


def test_an_unknown_drone_is_refused():
    with pytest.raises(InputError, match="no drone 'cf9'"):
        faulty("link_dead", drone="cf9")
