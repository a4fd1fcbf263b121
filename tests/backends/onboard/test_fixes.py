import math
import struct

import numpy as np
import pytest
from cflib.utils.encoding import compress_quaternion
from scipy.spatial.transform import Rotation

from cfswarm.backends.firmware import telemetry
from cfswarm.backends.firmware.log_block import packed
from cfswarm.backends.firmware.positioning import angles_of, narrowed, read_fix
from cfswarm.backends.firmware.report import LinkReport, LogVariable
from cfswarm.backends.onboard.fixes import Convergence, Fix, pose_frame
from cfswarm.backends.onboard.systems import report_period, system_of

GOOD = Fix(1.0, 0.98, 1.0, 2.0, 0.5, 0.0, 0.0, 0.6, 0.8, deviation=0.003, lighthouse=2)


def test_a_packet_gives_a_right_handed_pose():
    turn = Rotation.from_euler("xyz", [0.2, -0.3, 2.5])
    values = {"x": 1.0, "y": -2.0, "z": 0.5, "variance_x": 1e-4, "variance_y": 4e-4}
    fix = read_fix(values | {"attitude": compress_quaternion(turn.as_quat())}, 3.0)
    assert (fix.position, fix.sampled, fix.deviation) == ((1, -2, 0.5), 3.0, pytest.approx(0.02))
    assert (Rotation.from_quat(fix[5:9]) * turn.inv()).magnitude() < 0.005
    assert angles_of(fix) == pytest.approx({"roll": 0.2, "pitch": -0.3, "yaw": 2.5}, abs=0.005)
    assert not read_fix(values | {"variance_x": math.nan}, 3.0).is_sound(0.02)


@pytest.mark.parametrize(
    ("changes", "system", "accuracy", "position", "oriented"),
    [
        ({}, "lighthouse", 0.02, True, True),
        ({"lighthouse": 0}, "lighthouse", 0.02, False, False),
        ({"lighthouse": 1}, "lighthouse", 0.02, False, False),
        ({"deviation": 0.15}, "lighthouse", 0.02, False, False),
        ({"deviation": 0.15, "lighthouse": math.nan}, "loco", 0.2, True, False),
        ({"deviation": 0.25, "lighthouse": math.nan}, "loco", 0.2, False, False),
    ],
)
def test_a_frame_holds_only_what_can_be_believed(changes, system, accuracy, position, oriented):
    frame = pose_frame(GOOD._replace(**changes), 1, 3, system, accuracy)
    assert np.isfinite(frame.position).all(axis=1).tolist() == [False, position, False]
    assert np.isfinite(frame.quaternion).all(axis=1).tolist() == [False, oriented, False]
    assert (frame.time, frame.captured, frame.reporter) == (1.0, 0.98, 1)


@pytest.mark.parametrize(
    ("at", "after"),
    [
        (lambda t: {}, 0.5),
        (lambda t: {"deviation": 1.0 if t < 2 else 0.01}, 2.5),
        (lambda t: {"x": 0.5 * min(t, 1)}, 1.46),
        (lambda t: {"x": 0.1 * t}, None),
        (lambda t: {"deviation": 10.0}, None),  # steady, which is all that cflib asks
    ],
)
def test_an_estimate_has_converged_once_it_is_sound_and_still(at, after):
    convergence, reached = Convergence(0.02), []
    for t in np.arange(200) / 50:
        convergence.add(GOOD._replace(sampled=t, **at(t)))
        reached += [t] if convergence.reached else []
    assert min(reached, default=None) == pytest.approx(after, abs=0.021)


def test_reports_are_as_quick_as_the_radio_can_bring_them_back():
    periods = [report_period(rate) for rate in (None, 150, 59, 58, 47, 30, 25)]
    assert periods == [0.02, 0.02, 0.02, 0.03, 0.03, 0.04, 0.05]


def test_only_a_udp_drone_may_have_no_deck_or_a_flow_deck():
    radio, udp = "radio://0/80/2M", "udp://127.0.0.1:19850"
    assert [system_of([], uri) for uri in (radio, udp)] == ["", "crazysim"]
    assert [system_of(["deck.bcFlow2"], uri) for uri in (radio, udp)] == ["", "crazysim"]
    assert system_of(["deck.bcFlow2", "deck.bcLoco"], radio) == "loco"


@pytest.mark.parametrize(
    ("at", "accuracy", "unsound_from"),
    [
        (lambda t: {"deviation": 0.008 * (t >= 1)}, 0.02, 1.0),  # a half shows no smaller one
        (lambda t: {"deviation": 0.006 * (t >= 1)}, 0.02, None),
        (lambda t: {"deviation": 0.04 * (t >= 1), "stations": 1}, 0.02, None),  # one is hidden
        (lambda t: {"deviation": 0.11 * (t >= 1), "stations": 1}, 0.02, 1.0),
        (lambda t: {"deviation": 0.03 if t < 1 else 0.1}, 0.2, 1.0),
        (lambda t: {"deviation": 0.03 if t < 1 else 0.08}, 0.2, None),  # most anchors are hidden
        (lambda t: {"deviation": 0.03 + 0.012 * t}, 0.2, None),  # it flies out of their midst
        (lambda t: {"deviation": 10.0 if t < 1 else 0.03}, 0.2, 0.0),
    ],
)
def test_a_deviation_of_several_times_the_settled_one_is_unsound(at, accuracy, unsound_from):
    fix, unsound = None, []
    for t in np.arange(500) / 50:
        fix = GOOD._replace(sampled=t, **{"stations": 2, **at(t)}).following(fix)
        unsound += [] if fix.is_sound(accuracy) else [t]
    assert min(unsound, default=None) == unsound_from


def test_a_lighthouse_report_fills_one_block_and_counts_the_base_stations():
    integers = {"supervisor": "<H", "attitude": "<I", "lighthouse": "<B", "stations": "<H"}
    layouts = integers | dict.fromkeys("xyz", "<h")
    wanted = telemetry.quantities(LinkReport(positioning="lighthouse"))
    variables = [LogVariable(name, 0, 0, layouts.get(name, "<f"), 1) for name in wanted]
    block = packed(narrowed(variables), telemetry._COARSE)
    assert sum(struct.calcsize(each.layout) for each in block) == 26
    assert read_fix({"x": 0, "y": 0, "z": 0, "stations": 0b1010}, 0.0).stations == 2
