"""Measures the noise of each drone's poses, from how they jump between one frame and the next.

The jump is taken against the filter's prediction, so neither motion nor an error of the model
counts as noise: both change little in one frame.
"""

import numpy as np

from cfswarm.control.estimation.tuning import NoiseTuning
from cfswarm.core.compiled import Record, jitable

NOISE = np.dtype([("variance", "f8"), ("samples", "f8")])  # of each axis


@jitable
def add_jump(noise: Record, square: float, least: float, dt: float, tuning: NoiseTuning) -> None:
    """A jump's mean `square` over the axes, in `dt`. Jumps under `least` are never outliers."""
    if dt >= tuning.next_frame:
        return
    noise.samples = min(noise.samples + 1, tuning.memory)
    sample = square / 2  # of two frames' noise
    if noise.samples > tuning.fewest:
        sample = min(sample, tuning.outlier * noise.variance + least * least)
    noise.variance += (sample - noise.variance) / noise.samples
