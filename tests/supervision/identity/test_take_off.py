"""Groups that lift off together, with and without crossed addresses."""

import numpy as np
import pytest
from support.cases import first, half_of

from benchmarks.take_off import KINDS, Case, CrossedLab, drawn, fly
from cfswarm.autopilot.tuning import TUNING

BY_DRONE = "failsafes.scope=drone"


def names(*cycles):
    return {f"cf{i + 1}" for cycle in cycles for i in cycle}


@pytest.mark.parametrize("kind", KINDS)
def test_twelve_drones_are_up_in_four_and_a_half_seconds(kind):
    result = fly(Case(12, kind))
    assert result.up < 4.5 and not result.faults


@pytest.mark.parametrize(("kind", "rate"), [("body", 100), ("single_marker", 25)])
def test_forty_nine_are_up_in_seven(kind, rate):
    result = fly(Case(49, kind, settings=[f"control.rate={rate}"]))
    assert result.up < 7 and not result.faults


@pytest.mark.parametrize("seed", first(6, of=range(12)))
def test_crossed_addresses_are_caught_before_any_drone_has_gone_far(seed):
    result = fly(case := drawn(seed, crossed=True, harsh=False))
    assert result.crossed and result.crossed <= names(*case.cycles)
    assert result.farthest < 0.3


@pytest.mark.parametrize("seed", first(3, of=range(6)))
def test_a_harsh_lab_is_not_taken_for_a_crossed_one(seed):
    result = fly(drawn(seed, crossed=False, harsh=True))
    assert not (result.refused or result.crossed)


def test_a_neighbour_that_has_just_been_proved_is_not_accused():
    assert fly(drawn(2026, crossed=True, harsh=False)).crossed == {"cf9", "cf10"}


def test_the_first_drones_wait_for_the_last_pair():
    swapped = {"kind": "swapped_starts", "drone": "cf19", "other": "cf20"}
    result = fly(Case(20, "single_marker", faults=[swapped]))
    assert result.crossed == {"cf19", "cf20"} and result.farthest < 0.3


def test_a_parked_drone_that_hops_with_anothers_thrust_names_that_one():
    result = fly(Case(12, cycles=[[3, 7]], parked=[7]))
    assert result.faults == [("crossed", "cf4")] and result.farthest < 0.3


@pytest.mark.parametrize("cycles", [[[3, 4]], [[1, 9]], [[2, 10], [5, 6, 7]]])
def test_in_the_scope_of_a_drone_only_the_crossed_stay_down(cycles):
    heights = []

    class Watched(CrossedLab):
        def observe(self):
            heights.append((seen := super().observe()).truth.position[:, 2].copy())
            return seen

    case = Case(12, settings=[BY_DRONE, "control.rate=50"], cycles=cycles)
    result, highest = fly(case, lab_type=Watched), np.max(heights, axis=0)
    crossed = np.isin(range(12), np.concatenate(cycles))
    assert result.crossed == names(*cycles)
    assert highest[crossed].max() < 0.3 and highest[~crossed].min() > 0.9


@pytest.mark.parametrize(
    ("count", "lift"), half_of([2, 9], [(0.05, 0.1), (0.15, 0.04), (0.2, 0.5)])
)
def test_a_parked_drone_may_be_picked_up_just_as_another_lifts(count, lift):
    at, height = lift

    class Hand(CrossedLab):
        def observe(self):
            seen = super().observe()
            for frame in seen.frames:
                share = np.clip((frame.time - self.lab.schedule.first_thrust - at) / 0.5, 0, 1)
                frame.position[-1, 2] += height * share**2 * (3 - 2 * share)
            return seen

    result = fly(Case(count, parked=[count - 1]), lab_type=Hand)
    assert result.up < 6 and not result.faults


def test_drones_that_cannot_be_told_apart_stay_low_and_are_given_up():
    identity = TUNING.identity
    unsure = identity._replace(margins=identity.margins._replace(proof=np.inf), patience=1.0)
    result = fly(Case(9), TUNING._replace(identity=unsure))
    assert result.faults[0][0] == "not_ready" and not result.crossed and result.highest < 0.3


def test_drones_lift_one_at_a_time_while_frames_come_in_bursts():
    steady, bursts = (fly(Case(12, faults=each)) for each in ([], [{"kind": "frame_bursts"}]))
    assert steady.up + 2 < bursts.up < np.inf
