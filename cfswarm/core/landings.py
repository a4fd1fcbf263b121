"""Where the last flight left the drones."""

from typing import NamedTuple

from cfswarm.core.arrays import Floats


class Landings(NamedTuple):
    """Both are (n, 2): x and y in m, and NaN for a drone of which nothing is known."""

    place: Floats  # at which it was measured to rest
    spot: Floats  # at which it was meant to, if it came close, and otherwise `place`
