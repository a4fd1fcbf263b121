import numpy as np
import pytest

from cfswarm.backends.pacing import Pacer


def run(rate, arrivals, seconds=4.0, step=0.0007, stalls=None, radio_rate=None):
    """The loop on a pretend clock. Returns each tick's time, its pose's age, and the misses."""
    pacer, now, arrivals, newest = Pacer(rate, radio_rate), 0.0, list(arrivals)[::-1], -np.inf
    pacer.restart(now)
    ticks, ages, missed = [], [], 0
    while now < seconds:
        while True:
            while arrivals and arrivals[-1] <= now:
                pacer.saw_frame(newest := arrivals.pop())
            if pacer.fire_time() <= now:
                break
            now = min(pacer.fire_time(), arrivals[-1] if arrivals else np.inf)
        missed += pacer.fire(now)
        ticks.append(now)
        ages.append(now - newest)
        now += (stalls or {}).get(len(ticks), step)
    return np.array(ticks), np.array(ages), missed


@pytest.mark.parametrize("rate", [25, 50, 100, 200])
@pytest.mark.parametrize("mocap_rate", [50, 60, 99.9, 100, 120, 180, 240, 360])
def test_ticks_keep_the_rate_and_fire_on_frames(rate, mocap_rate):
    rng = np.random.default_rng(0)
    for phase in np.arange(0, 1, 0.11):
        count = int(2.1 * mocap_rate)
        arrivals = (np.arange(count) + phase) / mocap_rate + rng.uniform(0, 0.0003, count)
        ticks, ages, missed = run(rate, arrivals, seconds=2)
        assert missed == 0
        assert np.abs(ticks * rate - np.arange(1, len(ticks) + 1)).max() < 0.76
        assert np.diff(ticks).max() < 1.5 / rate
        assert (ages < 0.001).sum() > 0.6 * 2 * min(rate, mocap_rate)


def test_ticks_leave_a_busy_radio_the_time_for_its_round():
    arrivals = np.arange(500) / 120
    assert np.diff(run(100, arrivals)[0]).min() < 0.0085
    ticks, _, missed = run(100, arrivals, radio_rate=105)
    assert np.diff(ticks).min() > 1 / 105 - 1e-9
    assert missed == 0 and len(ticks) == pytest.approx(400, abs=1)


def test_a_stream_that_stops_leaves_the_ticks_on_time():
    ticks, _, missed = run(100, np.arange(100) / 100 + 0.004, seconds=2)
    np.testing.assert_allclose(ticks[110:190], np.arange(111, 191) / 100)
    assert missed == 0


def test_a_stall_is_counted_and_not_made_up_for():
    ticks, _, missed = run(100, [], seconds=1, stalls={10: 0.055})
    assert missed == 4
    np.testing.assert_allclose(ticks[9:13], [0.1, 0.155, 0.16, 0.17])


@pytest.mark.parametrize("mocap_rate", [50, 100, 120, 360])
def test_frames_that_come_in_bursts_leave_the_ticks_even(mocap_rate):
    due = np.arange(0, 2, 1 / mocap_rate) + 0.003
    into = due % 0.5
    ticks, _, missed = run(100, np.where(into < 0.15, due - into + 0.15, due), seconds=2)
    assert missed == 0 and abs(len(ticks) - 200) <= 1
    assert np.diff(ticks).max() < 0.015
