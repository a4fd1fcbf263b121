"""Measures the noise of each drone's poses, from how they jump between one frame and the next.

The jump is taken against the filter's prediction, so neither motion nor an error of the model
counts as noise: both change little in one frame.
"""

import math

import numpy as np

from cfswarm.core.compiled import Record, jitable

NOISE = np.dtype([("variance", "f8"), ("samples", "f8")])  # of each axis

_MEMORY = 150  # samples
_OUTLIER = 9.0  # times the variance


@jitable
def add_jump(noise: Record, square: float, least: float) -> None:
    """`square` is a jump's mean square over the axes. Jumps under `least` are never outliers."""
    noise.samples = min(noise.samples + 1, _MEMORY)
    sample = square / 2  # of two frames' noise
    if noise.samples > 5:
        sample = min(sample, _OUTLIER * noise.variance + least * least)
    noise.variance += (sample - noise.variance) / noise.samples


@jitable
def deviation(noise: Record) -> float:
    return math.sqrt(noise.variance)
