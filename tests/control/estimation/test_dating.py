import numpy as np
import pytest

from cfswarm.control.estimation.dating import FrameDating
from cfswarm.core.observation import Observation, PoseFrame


def frame(arrival, exposure=0.0, captured=None):
    return PoseFrame(arrival, np.array([[exposure, 0, 0]]), np.zeros((1, 4)), captured)


def dated(exposures, arrivals, ticks=None):
    """For each frame handed on after the first second: its date's error, and its wait."""
    waiting = [frame(*pair) for pair in zip(arrivals, exposures, strict=True)][::-1]
    dating, rows = FrameDating(), []
    for now in np.arange(0, 4.3, 0.01) if ticks is None else ticks:
        arrived = []
        while waiting and waiting[-1].time <= now:
            arrived.append(waiting.pop())
        ready = dating.update(Observation(now, arrived)).frames
        rows += [(one.captured - one.position[0, 0], now - one.time) for one in ready]
    assert len(rows) == len(exposures)
    return np.array(rows)[exposures > 1].T


def held(exposures, spacing):
    arrivals = exposures + np.random.default_rng(0).exponential(0.0003, len(exposures))
    into = (arrivals + 0.2) % 0.5
    arrivals = np.where(into < 0.15, arrivals - into + 0.15, arrivals)
    for k in range(1, len(arrivals)):
        arrivals[k] = max(arrivals[k], arrivals[k - 1] + spacing)
    return arrivals


@pytest.mark.parametrize("rate", [50, 120, 360])
@pytest.mark.parametrize("spacing", [1e-6, 0.2])
def test_held_frames_are_spread_back_over_the_gap_however_the_ticks_cut_them(rate, spacing):
    exposures = np.arange(0, 4, 1 / rate)
    arrivals = held(exposures, spacing / rate)
    for ticks in (None, arrivals):
        errors, _ = dated(exposures, arrivals, ticks if ticks is None else [*ticks, 5])
        assert np.abs(errors).max() < 0.006


def test_frames_after_a_real_loss_are_fresh_and_wait_one_tick_at_most():
    exposures = np.arange(0, 4, 1 / 120)
    exposures = exposures[(exposures + 0.1) % 1 < 0.75]
    errors, waits = dated(exposures, exposures)
    assert not errors.any() and waits.max() < 0.015


def test_a_backend_that_stamps_its_frames_at_the_tick_is_left_as_it_is():
    exposures = np.arange(0, 4, 1 / 240)
    ticks = np.arange(1, 410) / 100
    arrivals = ticks[np.searchsorted(ticks, exposures)]
    errors, waits = dated(exposures, arrivals, ticks)
    assert errors == pytest.approx((arrivals - exposures)[exposures > 1]) and not waits.any()


def test_a_source_s_own_dates_stand_and_an_overtaken_frame_is_dropped():
    frames = [frame(1.0, captured=0.9), frame(1.0, captured=0.8), frame(1.0, captured=0.95)]
    ready = FrameDating().update(Observation(1.0, frames)).frames
    assert [one.captured for one in ready] == [0.9, 0.95]
