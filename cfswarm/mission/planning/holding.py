"""Goals that the force filter cannot hold, because of the room that it keeps around each drone.

That room also depends on the wind. So a goal is refused only if it would be missed with the least
room, or given up with the usual one.
"""

import math
from collections.abc import Iterator

import numpy as np

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.findings import Finding
from cfswarm.mission.planning.clearance import CEILING, FLOOR, clearances, point_text, separations
from cfswarm.mission.planning.legs import Leg
from cfswarm.mission.planning.room import rooms
from cfswarm.mission.schema.mission import Drone, Mission

_LEAST_BOUND = 0.3  # of the learner's usual one
_STACKED = 0.04  # m more for each of two above each other, as downwash widens their bounds
# m from a goal, at which the step ends late, ends with `off_goal`, and never ends.
_SLOW_MISS, _OFF_GOAL, _NEVER = 0.04, 0.08, 0.35


def check_holding(
    mission: Mission, leg: Leg, points: Floats, which: Bools, what: str, is_last: bool
) -> Iterator[Finding]:
    """Findings for the `points` (n, 3) of the drones `which`, at an end of `leg`.

    Only a point that `is_last` in its step must be held, so only that is refused. A take-off is
    refused only for its height, since the drones rise from wherever they stand.
    """
    usual, least = rooms(mission), rooms(mission, _LEAST_BOUND)
    names, drones = mission.names, list(mission.drones.values())
    room, limits, width = clearances(mission, points, perched=not is_last)
    if not is_last:
        room[:, FLOOR] = np.inf  # a path may rise from it
    is_goal = is_last and leg.kind != "takeoff"
    axis = np.isin(range(len(limits)), (FLOOR, CEILING)).astype(int)
    for i, k in np.argwhere(which[:, None] & (room - width < usual[:, axis] - _SLOW_MISS)):
        tracking, or_else = _tracking(drones[i])
        cause = (
            f"its {what} {point_text(points[i])} is {room[i, k]:.2f} m from {limits[k]}, too close "
            f"to be held{tracking}"
        )
        mend = f"keep {width[k] + usual[i, axis[k]]:.2f} m from {limits[k]}{or_else}"
        missed = room[i, k] - width[k] < least[i, axis[k]] - _OFF_GOAL
        binding = is_goal or (is_last and axis[k])
        yield Finding(names[i], cause, mend, warning=not (missed and binding))

    usual[:, 1] += _STACKED * (usual[:, 1] > 0)
    close, miss = _crowding(mission, points, usual)
    missed = (_crowding(mission, points, least)[1] > _OFF_GOAL) | (miss > _NEVER)
    for i, j in np.argwhere(close & (which[:, None] | which) & (miss > _SLOW_MISS)):
        tracking, or_else = _tracking(drones[i if usual[i, 0] >= usual[j, 0] else j])
        cause = (
            f"the {what}s of {names[i]} and {names[j]} are {math.dist(points[i], points[j]):.2f} m "
            f"apart, too close to be held{tracking}"
        )
        across, above = mission.safety.radii[1:] + usual[i] + usual[j]
        mend = f"keep them {across:.2f} m apart sideways or {above:.2f} m vertically{or_else}"
        yield Finding(names[i], cause, mend, warning=not (missed[i] and missed[j] and is_goal))


def _crowding(mission: Mission, points: Floats, room: Floats) -> tuple[Bools, Floats]:
    """The pairs that lack their room, and how far, m, each drone's group is therefore pushed.

    A group of such pairs swells about its middle, so the ends of a line miss their goals most.
    """
    table = separations(points, mission.safety.radii, room)
    close, miss = table < 1, np.zeros(len(points))
    if close.any():
        from scipy.sparse.csgraph import connected_components  # most checks need no SciPy

        groups = connected_components(close, directed=False)[1]
        for group in np.unique(groups[close.any(axis=1)]):
            own = groups == group
            reach = np.linalg.norm(points[own] - points[own].mean(axis=0), axis=1).max()
            miss[own] = reach * (1 / max(table[own][close[own]].mean(), 1e-9) - 1)
    return close, miss


def _tracking(drone: Drone) -> tuple[str, str]:
    """What takes the room, for a cause, and another way out, for its mend."""
    if drone.accuracy:
        better = ", or state a better `accuracy` if you have measured one"
        return f" with an accuracy of {drone.accuracy:g} m", better
    if drone.noise:
        return f" with {1e3 * drone.noise:.2g} mm of noise", ", or make the tracking steadier"
    return "", ""
