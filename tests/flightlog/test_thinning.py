import numpy as np
import pytest

from cfswarm.flightlog.thinning import Envelope, EvenSample


@pytest.mark.parametrize("count", [1, 10, 11, 12, 1000, 1025])
@pytest.mark.parametrize("limit", [10, 11])
def test_an_even_sample_is_bounded_even_and_keeps_its_ends(count, limit):
    sample = EvenSample(limit)
    for item in range(count):
        sample.add(item)
    items = sample.items
    assert min(count, limit // 2) <= len(items) <= limit + 1
    assert (items[0], items[-1]) == (0, count - 1)
    assert len(set(np.diff(items[:-1]))) <= 1


@pytest.mark.parametrize("block", [1, 7, 250, 5000])
def test_an_envelope_keeps_one_tick_spikes_at_their_time(block):
    time = np.arange(5000) / 100
    values = np.random.default_rng(0).uniform(-1, 1, (5000, 3))
    values[[17, 4321], 0] = 9, -9
    values[1:, 1] = np.nan
    values[:, 2] = np.inf
    envelope = Envelope(series=3, pairs=10)
    for start in range(0, 5000, block):
        envelope.add(time[start : start + block], values[start : start + block])
    kept_time, kept = envelope.points(0)
    assert 20 <= len(kept) <= 40
    assert (kept_time[kept.argmax()], kept_time[kept.argmin()]) == (0.17, 43.21)
    np.testing.assert_array_equal(kept, values[np.searchsorted(time, kept_time), 0])
    assert [len(envelope.points(series)[0]) for series in (1, 2)] == [1, 0]
