"""Simulated flights on markers and on the drones' own estimates."""

import json

import numpy as np
import pytest
from support.flights import assert_arrived, exchange, faults_of, flown
from support.markers import CROSS, DECK, SINGLE, tracked_by

from cfswarm.flight.run import Flight, Options

PAIR = (
    "drones={cf1: {airframe: cf21plus, start: [0.5, 0, 0]},"
    " cf2: {airframe: cf21plus, start: [-0.5, 0, 0]}}"
)
SWAP = "steps=[{takeoff: 0.6}, swap, land]"
ONBOARD = "drones.*.tracking=onboard"


def faults(*listed):
    return f"sim.faults={json.dumps(listed)}"


def pair(*overrides):
    return exchange(PAIR, SWAP, "sim.heading_deg=random", *overrides)


def test_a_mixed_swarm_flies_the_exchange_through_every_fault_that_it_should_ride_out():
    trouble = faults(
        {"kind": "body_missing", "at": 4.0, "duration": 0.3},
        {"kind": "positioning_lost", "at": 3.5, "duration": 0.3},
        {"kind": "marker_missing", "drone": "cf1", "at": 1.0, "marker": 3},
        {"kind": "merged_markers", "at": 5.0, "distance": 0.035},
        {"kind": "stray_markers", "drone": "cf2", "at": 3.8, "count": 10},
        {"kind": "flickering_markers", "count": 20},
    )
    layouts = tracked_by(CROSS, SINGLE, None, DECK, SINGLE)
    mission = exchange(*layouts, "drones.cf6.tracking=onboard", "sim.heading_deg=random", trouble)
    summary, ticks = flown(mission)
    assert_arrived(summary)
    errors = np.array([tick.outputs.position - tick.true_position for tick in ticks])
    assert np.linalg.norm(errors, axis=2).max() < 0.12


def test_a_single_markers_offset_is_taken_off_once_the_heading_is_known():
    _, ticks = flown(pair(*tracked_by([[0.04, 0, 0.02]], [[0, -0.04, 0.02]])))
    errors = [np.linalg.norm(t.outputs.position - t.true_position, axis=1) for t in ticks]
    assert errors[5] == pytest.approx(0.04, abs=0.003)
    assert errors[-1].max() < 0.012


@pytest.mark.parametrize(
    ("tracking", "fault"),
    [
        (tracked_by(SINGLE, SINGLE), "body_missing"),
        ([ONBOARD], "positioning_lost"),
        ([ONBOARD], "estimate_diverges"),
    ],
)
def test_a_drone_lost_for_good_descends_blind_and_the_other_lands(tracking, fault):
    summary, _ = flown(pair(*tracking, faults({"kind": fault, "drone": "cf2", "at": 3.0})))
    assert (summary.outcome, faults_of(summary)) == ("aborted", [("pose_lost", "cf2")])
    assert summary.min_separation >= 1 and summary.touch_down_m_s < 1.5


@pytest.mark.parametrize("layout", [SINGLE, CROSS])
def test_drones_on_each_others_starts_are_found_out_at_lift_off(layout):
    swapped = faults({"kind": "swapped_starts", "drone": "cf1", "other": "cf2"})
    summary, ticks = flown(pair(*tracked_by(layout, layout), swapped))
    assert (summary.outcome, faults_of(summary)) == ("aborted", [("crossed", "cf1")])
    assert max(tick.true_position[:, 2].max() for tick in ticks) < 0.15


def test_a_wandering_estimate_is_not_taken_for_a_drone_that_rose_out_of_turn():
    summary, _ = flown(exchange(ONBOARD, "sim.positioning=loco", "steps=[{takeoff: 0.6}]"))
    assert summary.outcome == "completed" and summary.touch_down_m_s < 0.7


def test_a_reflection_taken_for_a_single_marker_is_found_out_at_lift_off():
    with Flight(pair(*tracked_by(SINGLE, SINGLE)), Options(log=False, operated=False)) as flight:
        observe, lab, heights = flight.backend.observe, flight.backend.lab, []
        lab.drones["y"][0] += 0.2
        lab.cameras.deliver(np.inf)

        def with_reflection():
            seen = observe()
            for frame in seen.frames:
                frame.markers = np.vstack([frame.markers, (0.5, 0, 0.03)])
            heights.append(seen.truth.position[0, 2])
            return seen

        flight.backend.observe = with_reflection
        flight.warm_up()
        flight.prepare()
        summary = flight.run()
    assert faults_of(summary)[0] == ("crossed", "cf1")
    assert 0.05 < max(heights) < 0.3


@pytest.mark.parametrize("system", ["lighthouse", "crazysim"])
def test_onboard_drones_need_no_mocap(system):
    mission = pair(ONBOARD, f"sim.positioning={system}").model_copy(update={"mocap": None})
    summary, ticks = flown(mission)
    assert_arrived(summary)
    assert summary.findings == []
    assert {frame.reporter for tick in ticks for frame in tick.frames} == {0, 1}


def test_a_late_mocap_stream_and_quick_reports_do_not_hold_each_other_up():
    late = "mocap.latency=0.06", "sim.mocap_delay=0.06", faults({"kind": "frame_bursts"})
    summary, ticks = flown(pair("drones.cf2.tracking=onboard", *late))
    assert_arrived(summary)
    assert max(tick.outputs.pose_age[1] for tick in ticks[5:]) < 0.045
    errors = np.array([tick.outputs.position - tick.true_position for tick in ticks])
    assert np.linalg.norm(errors[5:, 1], axis=1).max() < 0.025


def test_the_margin_allows_for_the_accuracy():
    wide = "drones.cf1.start=[1, 0, 0]", "drones.cf2.start=[-1, 0, 0]"
    summary, ticks = flown(pair(ONBOARD, "sim.positioning=loco", *wide))
    assert summary.outcome == "completed" and summary.min_separation >= 1
    assert min(tick.outputs.distance.min() for tick in ticks) > 0.24 + 2 * 0.2 - 0.02


@pytest.mark.parametrize(
    ("overrides", "drone", "words"),
    [
        ([faults({"kind": "no_deck", "drone": "cf2"})], "cf2", "needs a Lighthouse or Loco deck"),
        ([faults({"kind": "no_geometry", "drone": "cf2"})], "cf2", "no Lighthouse geometry"),
        ([faults({"kind": "positioning_lost", "drone": "cf1"})], "cf1", "sees no base station"),
        (
            [faults({"kind": "swapped_starts", "drone": "cf1", "other": "cf2"})],
            "cf1",
            "By their own estimates, cf1 is at the start of cf2",
        ),
        (["drones.cf1.tracking=body", faults({"kind": "mocap_scale"})], None, "millimetres"),
    ],
)
def test_preflight_names_the_drone_and_the_cause(overrides, drone, words):
    summary, _ = flown(pair(ONBOARD, *overrides))
    (refusal,) = [finding for finding in summary.findings if not finding["warning"]]
    assert (summary.outcome, refusal["drone"]) == ("refused", drone) and words in refusal["cause"]


def test_starts_too_close_for_the_accuracy_are_warned_of():
    with Flight(
        pair("drones.*.accuracy=0.4", "steps=[]"), Options(log=False, operated=False)
    ) as flight:
        (warning,) = flight.preflight.findings
    assert warning.warning and "accuracy needs 1.04 m" in warning.cause
