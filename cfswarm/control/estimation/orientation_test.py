"""Checks, just after lift-off, that a measured orientation tilts and turns as the drone is told.

Nothing on the floor can show this. The measured tilt and yaw are correlated with the commanded
ones at each of `DELAYS`, and judged at the one that fits best, so a delay is never taken for an
error of heading.
"""

import cmath
import math

import numpy as np

from cfswarm.control.estimation.history import DELAYS
from cfswarm.control.geometry import blend, wrap
from cfswarm.core.compiled import Record, jitable

_COUNT = len(DELAYS)
CORRELATION = np.dtype(
    [
        # The slow parts, which are taken off to keep trim out of the comparison.
        ("slow_slope", "c16"),
        ("slow_yaw", "f8"),
        ("slow_slopes", "c16", _COUNT),
        ("slow_turns", "f8", _COUNT),
        # Integrals over time.
        ("measured", "f8"),  # |measured slope|^2, less its noise
        ("cross", "c16", _COUNT),
        ("energy", "f8", _COUNT),
        ("yaw_cross", "f8", _COUNT),
        ("yaw_energy", "f8", _COUNT),
        ("noise", "f8"),  # spectral density of the measured angles, rad^2 s
    ]
)

_HIGH_PASS = 0.15  # s
_LEAST_ENERGY = 2e-4  # rad^2 s: a third of a second of the excitation
# A trim of 1.5 degrees shows as the drone leaves the floor, and this much of it passes the filter.
_TRIM_ENERGY = math.radians(1.5) ** 2 * _HIGH_PASS / 2  # rad^2 s
_COHERENCE = 0.6  # share of the measured tilt that the commands must explain


@jitable
def correlate(sums: Record, attitude: Record, delayed: Record, dt: float, counts: bool) -> None:
    """Until it `counts`, only the slow parts follow."""
    share, weight = blend(dt, _HIGH_PASS) if counts else 1.0, dt * counts
    sums.slow_slope += share * (attitude.slope - sums.slow_slope)
    sums.slow_yaw += share * wrap(attitude.yaw - sums.slow_yaw)
    slope, yaw = attitude.slope - sums.slow_slope, wrap(attitude.yaw - sums.slow_yaw)
    sums.measured += weight * (abs(slope) ** 2 - 2 * attitude.noise.variance)
    sums.noise = attitude.noise.variance * dt
    for j in range(_COUNT):
        sums.slow_slopes[j] += share * (delayed.slope[j] - sums.slow_slopes[j])
        sums.slow_turns[j] += share * (delayed.turned[j] - sums.slow_turns[j])
        told, turn = delayed.slope[j] - sums.slow_slopes[j], delayed.turned[j] - sums.slow_turns[j]
        sums.cross[j] += weight * slope * told.conjugate()
        sums.energy[j] += weight * (told.real**2 + told.imag**2)
        sums.yaw_cross[j] += weight * yaw * turn
        sums.yaw_energy[j] += weight * turn * turn


@jitable
def responses(sums: Record, early: bool) -> tuple[bool, float, float, bool]:
    """Whether the tilt follows the commands at all, by what angle it is turned from them, three
    standard deviations of that angle, and whether the yaw turns the wrong way. Over a whole period
    of the excitation a trim averages out, but `early` it adds to the doubt."""
    best, explained = 0, 0.0
    for j in range(_COUNT):
        share = abs(sums.cross[j]) ** 2 / (sums.energy[j] + 1e-12)
        if share > explained:
            best, explained = j, share
    follows = sums.energy[best] > _LEAST_ENERGY and explained > _COHERENCE * sums.measured
    energy = sums.yaw_energy[best] + 1e-12
    reversed_yaw = sums.yaw_cross[best] / energy < -0.2 - 3 * math.sqrt(sums.noise / energy)
    doubt = 3 * math.sqrt(sums.noise / (explained + 1e-12))
    doubt += early * math.sqrt(_TRIM_ENERGY / (explained + 1e-12))
    return (
        follows and explained > 0.1 * sums.energy[best],
        cmath.phase(sums.cross[best]),
        doubt,
        reversed_yaw,
    )
