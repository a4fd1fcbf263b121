"""The compiled form of `core.surfaces`."""

from cfswarm.control.geometry import Vector, footprint_gap
from cfswarm.core.compiled import Records, jitable
from cfswarm.core.surfaces import MOST_BELOW, THE_FLOOR


@jitable
def surface_under(obstacles: Records, floor: float, point: Vector) -> tuple[float, int]:
    """The z of the highest surface under a point, and the obstacle whose top that is."""
    z, index = floor, THE_FLOOR
    for k, obstacle in enumerate(obstacles):
        top = obstacle["center"][2] + obstacle["height"]
        between = obstacle["height"] > 0 and z < top <= point[2] + MOST_BELOW
        if between and footprint_gap(obstacle, point)[0] <= 0:
            z, index = top, k
    return z, index
