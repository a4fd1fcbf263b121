"""Checks, just after lift-off, that a measured orientation tilts and turns as the drone is told.

Nothing on the floor can show this. The measured tilt and yaw are correlated with the commanded
ones at each of `DELAYS`, and judged at the one that fits best, so a delay is never taken for an
error of heading.
"""

import cmath
import math

import numpy as np

from cfswarm.control.estimation.history import DELAYS
from cfswarm.control.estimation.tuning import CorrelationTuning
from cfswarm.control.geometry import blend, wrap
from cfswarm.core.compiled import Record, jitable

_COUNT = len(DELAYS)
CORRELATION = np.dtype(
    [
        # The slow parts, which are taken off to keep trim out of the comparison.
        ("slow_tilt", "c16"),
        ("slow_yaw", "f8"),
        ("slow_tilts", "c16", _COUNT),
        ("slow_turns", "f8", _COUNT),
        # Integrals over time.
        ("measured", "f8"),  # |measured tilt|^2, less its noise
        ("cross", "c16", _COUNT),
        ("energy", "f8", _COUNT),
        ("yaw_cross", "f8", _COUNT),
        ("yaw_energy", "f8", _COUNT),
        ("noise", "f8"),  # spectral density of the measured angles, rad^2 s
    ]
)


@jitable
def correlate(
    sums: Record,
    attitude: Record,
    delayed: Record,
    dt: float,
    flying: bool,
    tuning: CorrelationTuning,
) -> None:
    """Add an orientation to the sums. Unless the drone is `flying`, only the slow parts follow."""
    counts = flying and dt < tuning.longest_gap
    share, weight = blend(dt, tuning.high_pass) if counts else 1.0, dt * counts
    sums.slow_tilt += share * (attitude.tilt_xy - sums.slow_tilt)
    sums.slow_yaw += share * wrap(attitude.yaw - sums.slow_yaw)
    tilt, yaw = attitude.tilt_xy - sums.slow_tilt, wrap(attitude.yaw - sums.slow_yaw)
    sums.measured += weight * (abs(tilt) ** 2 - 2 * attitude.noise.variance)
    sums.noise = attitude.noise.variance * dt
    for j in range(_COUNT):
        sums.slow_tilts[j] += share * (delayed.tilt_xy[j] - sums.slow_tilts[j])
        sums.slow_turns[j] += share * (delayed.turned[j] - sums.slow_turns[j])
        told, turn = delayed.tilt_xy[j] - sums.slow_tilts[j], delayed.turned[j] - sums.slow_turns[j]
        sums.cross[j] += weight * tilt * told.conjugate()
        sums.energy[j] += weight * (told.real**2 + told.imag**2)
        sums.yaw_cross[j] += weight * yaw * turn
        sums.yaw_energy[j] += weight * turn * turn


@jitable
def responses(
    sums: Record, early: bool, tuning: CorrelationTuning
) -> tuple[bool, float, float, bool]:
    """Whether the tilt follows the commands at all, by what angle it is turned from them, three
    standard deviations of that angle, and whether the yaw turns the wrong way. Over a whole period
    of the excitation a trim averages out, but `early` it adds to the uncertainty."""
    best, explained = 0, 0.0
    for j in range(_COUNT):
        share = abs(sums.cross[j]) ** 2 / (sums.energy[j] + 1e-12)
        if share > explained:
            best, explained = j, share
    least = max(tuning.coherence * sums.measured, tuning.least_response * sums.energy[best])
    follows = sums.energy[best] > tuning.least_energy and explained > least
    energy = sums.yaw_energy[best] + 1e-12
    yaw_gain = sums.yaw_cross[best] / energy
    reversed_yaw = yaw_gain < -tuning.reversed_yaw - 3 * math.sqrt(sums.noise / energy)
    three_sigma = 3 * math.sqrt(sums.noise / (explained + 1e-12))
    trim_energy = tuning.trim**2 * tuning.high_pass / 2  # rad^2 s that pass the filter
    three_sigma += early * math.sqrt(trim_energy / (explained + 1e-12))
    return follows, cmath.phase(sums.cross[best]), three_sigma, reversed_yaw
