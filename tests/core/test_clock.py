import numpy as np
import pytest

from cfswarm.core.clock import FrameClock, SourceClock

DELAY = 0.004


def stream(seconds=8.0, rate=120, hold=0.15, phase=0.0):
    """Capture and arrival times through a network that holds frames back twice a second."""
    captured = np.arange(0, seconds, 1 / rate)
    due = captured + DELAY + np.random.default_rng(0).exponential(0.0005, len(captured))
    into = (due + phase) % 0.5
    return captured, np.maximum.accumulate(np.where(into < hold, due - into + hold, due))


def errors(clock, stamps, captured, arrivals):
    dates = np.array([clock.date(*pair) for pair in zip(stamps, arrivals, strict=True)], float)
    assert not (dates > arrivals).any()
    return np.abs(dates - captured - DELAY)


@pytest.mark.parametrize("phase", [0, 0.1, 0.3])
@pytest.mark.parametrize("drift", [0, 3e-4, -3e-4, -0.05])
def test_held_frames_are_dated_by_their_stamps_whatever_the_drift(drift, phase):
    captured, arrivals = stream(phase=phase)
    missed = errors(SourceClock(), 1.7e9 + captured * (1 + drift), captured, arrivals)
    assert missed[captured > 1.5].max() < 0.001


def test_stamps_count_from_the_first_second():
    captured, arrivals = stream(phase=0.3)
    assert errors(SourceClock(), captured, captured, arrivals)[5:].max() < 0.001


def test_a_counter_of_milliseconds_may_wrap():
    captured, arrivals = stream(rate=100)
    stamps = (np.round(captured * 1000) - 4000) % 2**24
    missed = errors(SourceClock(unit=0.001, wrap=2**24), stamps, captured, arrivals)
    assert missed[captured > 1].max() < 0.001


@pytest.mark.parametrize("step", [-1000, -0.2, 0.2, 1000])
def test_a_clock_that_is_set_or_restarts_is_followed_within_a_few_frames(step):
    captured, arrivals = stream()
    missed = errors(SourceClock(), captured + step * (captured > 4.2), captured, arrivals)
    assert missed[captured > 4.25].max() < 0.002


def test_one_wild_stamp_or_overtaken_frame_leaves_the_others_right():
    captured, arrivals = stream(hold=0)
    captured[[500, 501]] = captured[[501, 500]]
    arrivals[500] = arrivals[501]
    stamps = captured.copy()
    stamps[300] = 1e12
    missed = errors(SourceClock(), stamps, captured, arrivals)
    assert missed[120:].max() < 0.002


def test_frame_numbers_stand_in_for_stamps_that_are_absent_or_constant():
    captured, arrivals = stream()
    kept = np.flatnonzero(np.random.default_rng(1).random(len(captured)) > 0.05)
    for stamp in (None, 7.0):
        clock = FrameClock()
        dates = np.array([clock.date(stamp, int(k), arrivals[k]) for k in kept], float)
        assert np.abs(dates - captured[kept] - DELAY)[kept > 200].max() < 0.001


def test_numbers_that_stop_during_an_outage_do_not_age_the_frames_after_it():
    captured, arrivals = stream(hold=0)
    arrivals[captured > 4] += 0.25
    clock = FrameClock()
    dates = np.array([clock.date(None, k, time) for k, time in enumerate(arrivals)], float)
    assert np.nanmax((arrivals - dates)[captured > 4.07]) < 0.005


def test_a_source_that_says_nothing_is_not_dated():
    clock = FrameClock()
    assert {clock.date(None, 0, k / 100) for k in range(300)} == {None}
