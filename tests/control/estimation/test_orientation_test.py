import cmath
import math
from types import SimpleNamespace

import numpy as np
import pytest

from cfswarm.control.estimation.history import DELAYS
from cfswarm.control.estimation.orientation_test import CORRELATION, correlate, responses
from cfswarm.control.estimation.tuning import CorrelationTuning


def judged_early(turn_deg, trim):
    """Angles off the commands, less three sigma, as a drone rocks 0.2 s late after lift-off."""
    sums, found = np.zeros(1, CORRELATION).view(np.recarray)[0], []

    def told(time):
        return 0.09 * np.sin(2 * np.pi * np.maximum(time, 0) / 0.8)

    for time in np.arange(0, 0.7, 0.01):
        tilt = told(time - 0.2) * cmath.rect(1, math.radians(turn_deg)) + trim * (time > 0.17)
        attitude = SimpleNamespace(tilt_xy=tilt, yaw=0.0, noise=SimpleNamespace(variance=1e-6))
        delayed = SimpleNamespace(tilt_xy=told(time - DELAYS) + 0j, turned=0 * DELAYS)
        correlate(sums, attitude, delayed, 0.01, True, CorrelationTuning())
        follows, angle, three_sigma, _ = responses(sums, True, CorrelationTuning())
        if follows:
            found.append(math.degrees(abs(angle) - three_sigma))
    return found


@pytest.mark.parametrize("side", [1j, -1j])
def test_a_trim_that_shows_at_lift_off_is_no_turn_of_the_body(side):
    assert max(judged_early(0, side * math.radians(2))) < 15


def test_a_quarter_turn_is_still_found_at_once():
    assert judged_early(90, 0)[0] > 50
