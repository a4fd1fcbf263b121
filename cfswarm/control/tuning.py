"""The mapping's tuned numbers. Each other stage of `control` has its own in its package."""

from typing import NamedTuple


class MappingTuning(NamedTuple):
    yaw_gain: float = 2.5  # 1/s, slow beside the firmware's own loop on the yaw rate
    least_lift: float = 0.1  # of the weight, so that a fall still has a thrust axis to point
    rate_lag: float = 0.02  # s over which the angular velocity that a controller sees is smoothed


MAPPING = MappingTuning()
