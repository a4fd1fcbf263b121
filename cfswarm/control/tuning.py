"""The mapping's tuned numbers. Each other stage of `control` has its own in its package."""

from typing import NamedTuple


class SwingTuning(NamedTuple):
    jerk: float = 20.0  # m/s^3 sideways, which a drone can keep up without losing lift
    allowance: float = 20.0  # m/s^2 of quicker change: two reversals at full tilt
    recovery: float = 8.0  # m/s^3 at which that comes back
    reach: float = 5.0  # m/s^2; no drone has more, so a change beyond it tilts none
    starved: float = 0.8  # of full thrust, which a shaken drone may need just to hover
    rest: float = 1.0  # s for which it then brakes
    braking: float = 2.0  # 1/s


class MappingTuning(NamedTuple):
    yaw_gain: float = 2.5  # 1/s, slow beside the firmware's own loop on the yaw rate
    least_lift: float = 0.1  # of the weight, so that a fall still has a thrust axis to point
    rate_lag: float = 0.04  # s over which the angular velocity that a controller sees is smoothed


MAPPING = MappingTuning()
