"""Each set-up mistake gives one refusal that names its cause, and an ordinary lab gives none."""

import numpy as np
import pytest
from support.resting_lab import RING, RestingLab

from cfswarm.core.observation import Supervisor

LAYOUTS = {
    "ring": RING,
    "one at the origin": [(0, 0, 0)],
    "one aside": [(0.5, -1, 0)],
    "two on the x axis": [(1.3, 0, 0), (-1.3, 0, 0)],
    "grid": [(0.7 * x, 0.7 * y, 0) for x in range(-1, 2) for y in range(-1, 2)],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_ordinary_labs_pass(layout):
    for seed in range(12):
        lab = RestingLab(LAYOUTS[layout], seed)
        lab.rate, lab.burst = [(50, 1), (100, 1), (120, 12), (360, 1)][seed % 4]
        lab.has_telemetry = seed % 3 > 0
        assert lab.refusals() == [], seed
        assert lab.time < 1.1


def test_short_glitches_pass():
    lab = RestingLab()

    def glitch(frame):
        frame.quaternion[0] *= (-1) ** lab.frames
        if lab.frames == 40:
            frame.position[1] += 1
            frame.quaternion[2] = (1, 0, 0, 0)
        if 50 < lab.frames < 70:
            frame.position[3] = np.nan

    lab.corrupt = glitch
    assert lab.preflight().findings == ()
    assert lab.time < 1.1


@pytest.mark.parametrize("position_noise", [0, 0.001])
def test_an_ideal_simulated_lab_at_heading_zero_passes(position_noise):
    lab = RestingLab(offset=0)
    lab.noise, lab.noise_deg = position_noise, 0
    lab.angles[:] = lab.own_tilt[:] = lab.position[:, 2] = 0
    assert lab.preflight().findings == ()


def test_silence_is_waited_for_but_not_for_ever():
    late, silent = RestingLab(), RestingLab()
    late.corrupt = lambda frame: frame.time > 2.5
    assert late.refusals() == []
    silent.rate, silent.names = 0, ()
    assert "silent" in silent.refusal()
    assert silent.time < 5


def test_slow_and_halting_streams():
    slow, halting, flickering = RestingLab(), RestingLab(), RestingLab()
    slow.rate = 20
    assert "only 20 Hz" in slow.refusal()
    halting.burst = 50
    assert "drops out for 0.50 s" in halting.refusal()

    def flicker(frame):
        if flickering.frames % 5:
            frame.position[2] = np.nan

    flickering.corrupt = flicker
    assert flickering.refusal().startswith("cf3: The rigid body 'cf3' arrives at a rate of only 20")


def test_a_misspelt_body_gets_the_names_seen_and_a_suggestion():
    lab = RestingLab()
    lab.names = ("cf1", "CF_2", "cf3", "cf4", "cf5", "cf6", "wand")
    lab.position[1] = np.nan
    text = lab.refusal()
    assert text.startswith("cf2:")
    assert "cf1, CF_2, cf3, cf4, cf5, cf6 and wand" in text
    assert "Did you mean 'CF_2'?" in text


def test_a_stream_with_none_of_the_bodies_is_one_finding():
    lab = RestingLab()
    lab.names, lab.position[:] = ("Rigid Body 1",), np.nan
    assert "Bodies seen: Rigid Body 1" in lab.refusal()


@pytest.mark.parametrize("layout", ["ring", "one aside", "grid"])
@pytest.mark.parametrize("streamed", ["y", "z"])
def test_the_wrong_vertical_axis(layout, streamed):
    for seed in range(3):
        wrong = RestingLab(LAYOUTS[layout], seed, mocap={"up": "z" if streamed == "y" else "y"})
        right = RestingLab(LAYOUTS[layout], seed, mocap={"up": streamed})
        wrong.y_up = right.y_up = streamed == "y"
        assert f"`mocap.up: {streamed}`" in wrong.refusal()
        assert right.refusals() == []


def test_y_up_on_the_x_axis_shows_in_the_attitude_or_is_warned_of():
    lab = RestingLab(LAYOUTS["two on the x axis"], offset=0)
    lab.y_up = True
    assert "`mocap.up: y`" in lab.refusal()
    lab.angles[:, 2] = 0
    (finding,) = lab.preflight().findings
    assert finding.warning
    assert "may be y-up" in finding.cause


@pytest.mark.parametrize(
    ("layout", "units", "declared", "mend"),
    [
        ("ring", 1000, 1, "0.001"),
        ("ring", 100, 1, "0.01"),
        ("ring", 1, 0.001, "1"),
        ("ring", 0.001, 1, "1000"),
        ("ring", 1e6, 1, "0.000001"),
        ("one at the origin", 1000, 1, "0.001"),
        ("two on the x axis", 1, 0.001, "1"),
    ],
)
def test_the_wrong_units(layout, units, declared, mend):
    lab = RestingLab(LAYOUTS[layout], mocap={"scale": declared})
    lab.units = units
    assert f"`mocap.scale: {mend}`" in lab.refusal()


def test_an_odd_scale_is_fitted():
    lab = RestingLab(offset=0.02)
    lab.units = 2
    assert "`mocap.scale: 0.5`" in lab.refusal()


def test_independent_mistakes_are_all_reported():
    lab = RestingLab()
    lab.y_up, lab.units = True, 1000
    lab.position[[0, 3]] = lab.position[[3, 0]]
    lab.battery[4] = 3.4
    up, scale, swap, battery = lab.refusals()
    assert "mocap.up" in up.mend
    assert "mocap.scale" in scale.mend
    assert "cf1 and cf4" in swap.cause
    assert battery.drone == "cf5"


def test_swapped_names_in_any_permutation():
    lab = RestingLab()
    lab.position = lab.position[[1, 0, 2, 4, 5, 3]]
    pair, trio = lab.refusals()
    assert "cf1 and cf2 seem to have swapped" in pair.cause
    assert "cf4, cf5 and cf6 seem to have swapped" in trio.cause


def test_swapped_neighbours_that_stand_closer_than_the_start_tolerance():
    lab = RestingLab([(0, 0, 0), (0, 0.34, 0)], offset=0.005)
    lab.position = lab.position[::-1]
    assert "cf1 and cf2" in lab.refusal()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shift", [(0.35, 0.35, 0), (0, 0, 0.7), (2.4, -1.7, 0)])
def test_one_misplaced_drone_is_not_blamed_on_the_stream(layout, shift):
    lab = RestingLab(LAYOUTS[layout], offset=0)
    lab.position[0] += shift
    assert lab.refusal().startswith("cf1: It is at")


def test_one_of_two_drones_further_out_is_no_odd_scale():
    lab = RestingLab([(0, -0.75, 0), (0, 0.75, 0)], offset=0)
    lab.position[:, 1] = -1.83, 0.9
    assert lab.refusal().startswith("cf1: It is at")


def test_a_shifted_origin_is_one_finding():
    lab = RestingLab(offset=0)
    lab.position[:, 2] += 0.5
    assert "No drone is at its start" in lab.refusal()


def test_measured_positions_against_arena_separation_and_obstacles():
    lab = RestingLab([(2.8, 0, 0)], offset=0)
    lab.position[0, 0] = 3.05
    assert "outside the `arena`" in lab.refusal()
    lab = RestingLab([(0, 0, 0), (0.5, 0, 0)], offset=0)
    lab.position[:, 0] = 0.16, 0.34
    assert "cf1 and cf2 stand" in lab.refusal()
    pillar = {"center": [0.6, 0, 0], "radius": 0.3, "height": 1}
    lab = RestingLab([(0, 0, 0)], offset=0, obstacles=[pillar])
    lab.position[0, 0] = 0.32
    assert "inside obstacle 1" in lab.refusal()


@pytest.mark.parametrize("has_telemetry", [True, False])
def test_a_tilted_body(has_telemetry):
    lab = RestingLab()
    lab.has_telemetry, lab.own_tilt[2], lab.angles[2, :2] = has_telemetry, 0, (0, 12)
    assert lab.refusal().startswith("cf3: Its rigid body is tilted 12°")


def test_several_tilted_bodies_are_not_taken_for_another_quaternion_order():
    lab = RestingLab()
    lab.angles[:], lab.own_tilt[:] = 0, 0
    lab.angles[:4, 0] = 20
    assert [finding.drone for finding in lab.refusals()] == ["cf1", "cf2", "cf3", "cf4"]


def test_the_drones_own_tilt_counts_with_its_sign():
    lab = RestingLab()
    lab.angles[0, :2], lab.own_tilt[0] = (7, -7), np.radians((7, -7))
    assert lab.refusals() == []
    lab.own_tilt[0] *= -1
    assert "tilted 20°" in lab.refusal()


@pytest.mark.parametrize("up", ["z", "y"])
@pytest.mark.parametrize("streamed", ["wxyz", "xyzw"])
def test_the_wrong_quaternion_order(streamed, up):
    declared = "xyzw" if streamed == "wxyz" else "wxyz"
    lab = RestingLab(mocap={"quaternion_order": declared, "up": up})
    lab.y_up, lab.order = up == "y", ["xyzw".index(axis) for axis in streamed]
    assert f"`mocap.quaternion_order: {streamed}`" in lab.refusal()


@pytest.mark.parametrize("starts", [RING, RING[:1]])
@pytest.mark.parametrize("sent", [(np.nan,) * 4, (0, 0, 0, 0), (0, 0, 0, 1)])
def test_no_orientation(sent, starts):
    lab = RestingLab(starts)
    lab.corrupt = lambda frame: np.copyto(frame.quaternion[0], sent)
    [finding] = lab.preflight().findings
    assert (finding.drone, finding.warning) == ("cf1", True) and "single marker" in finding.cause


def test_frozen_bodies():
    lab = RestingLab()
    lab.noise = lab.noise_deg = np.array([[0.001]] * 5 + [[0]])
    assert lab.refusal().startswith("cf6: Its rigid body is frozen")
    lab = RestingLab(RING[:1], uri="radio://0/80/2M/E7E7E7E701")
    lab.noise = lab.noise_deg = 0
    assert "stream is frozen" in lab.refusal()
    lab.simulated = True
    assert lab.refusals() == []


@pytest.mark.parametrize(("field", "value"), [("noise", 0.04), ("noise_deg", 20)])
def test_a_restless_body(field, value):
    lab = RestingLab()
    setattr(lab, field, np.array([[value]] + [[1e-4]] * 5))
    assert lab.refusal().startswith("cf1: Its rigid body is moving or noisy")


def test_the_battery_is_judged_at_rest():
    lab = RestingLab()
    lab.battery[:3] = 3.5, 3.75, 3.95  # 3.5 V would be healthy under load
    empty, used = lab.preflight().findings
    assert (empty.drone, empty.warning, used.drone, used.warning) == ("cf1", False, "cf2", True)


@pytest.mark.parametrize(
    ("bits", "word"),
    [
        (Supervisor.LOCKED, "locked"),
        (Supervisor.CRASHED, "crash"),
        (Supervisor.CAN_ARM | Supervisor.DECK_FAULT, "deck"),
        (Supervisor.ARMED | Supervisor.FLYING, "flying"),
        (Supervisor.AUTO_ARM, "will not arm"),
    ],
)
def test_supervisor_states(bits, word):
    lab = RestingLab()
    lab.supervisor[1] = bits
    text = lab.refusal()
    assert text.startswith("cf2:")
    assert word in text


def test_a_drone_on_its_back_is_one_finding():
    lab = RestingLab()
    lab.supervisor[1] = Supervisor.TUMBLED | Supervisor.CRASHED
    lab.angles[1, 0], lab.own_tilt[1, 0] = 180, np.pi
    assert "tumbled" in lab.refusal()


def test_missing_telemetry():
    lab = RestingLab()
    lab.report_age[:2], lab.link_up[2] = (np.nan, 2), False
    assert [(f.drone, "telemetry" in f.cause) for f in lab.refusals()] == [
        ("cf1", True),
        ("cf2", True),
        ("cf3", False),
    ]
