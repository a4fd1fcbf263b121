"""Flights through a network that holds frames back for 150 ms, twice a second."""

import pytest
from support.flights import assert_arrived, exchange, faults_of, flown


def in_bursts(*overrides, fault=""):
    return exchange(f"sim.faults=[{{kind: frame_bursts}}, {fault}]", *overrides)


@pytest.mark.parametrize("stamps", ["time", "number", "none"])
def test_the_exchange_completes_as_usual(stamps):
    summary, ticks = flown(in_bursts(f"sim.mocap_stamps={stamps}", "sim.mocap_loss=0.02"))
    assert_arrived(summary)
    assert [event for event in summary.events if event["level"] != "info"] == []
    assert max(tick.outputs.pose_age.max() for tick in ticks[100:]) > 0.14
    misses = [abs(tick.outputs.position - tick.true_position).max() for tick in ticks[100:]]
    assert max(misses) < 0.04


@pytest.mark.parametrize(
    ("fault", "found"),
    [
        ("kind: weak_thrust, drone: cf2, at: 3, factor: 0.66", "weak_thrust"),
        ("kind: heading_offset, drone: cf2", "wrong_heading"),
        ("kind: body_missing, drone: cf2, at: 4", "pose_lost"),
    ],
)
def test_faults_are_still_found(fault, found):
    summary, _ = flown(in_bursts(fault=f"{{{fault}}}"))
    assert faults_of(summary)[0] == (found, "cf2")
    assert summary.outcome == "aborted" and summary.min_separation >= 1
