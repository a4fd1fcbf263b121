"""Goals that the force filter cannot hold, because it also allows for each drone's `accuracy`.

The filter's own margin comes on top of that, and depends on the wind and on the tracking's noise.
So a goal is refused only if it would be missed with the least margin. With the usual one it gets
a warning.
"""

import math
from collections.abc import Iterator

import numpy as np

from cfswarm.control.safety.settings import SafetySettings
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.findings import Finding
from cfswarm.mission.planning.clearance import CEILING, FLOOR, clearances, point_text, separations
from cfswarm.mission.planning.legs import Leg
from cfswarm.mission.schema.mission import Mission

_USUAL_MARGIN = 0.06  # m for each drone, in the simulator's usual lab
_LEAST_MARGIN = 0.04  # m, likewise with no wind and next to no noise
_STACKED = (
    0.08  # m more for a pair above each other: downwash widens the margin, and they slide off
)
_NOISE_SHARE = 0.5  # of an onboard drone's accuracy, that the noise of its estimate adds (Loco's)
_SLOW_MISS, _OFF_GOAL = 0.05, 0.08  # m from a goal: the step ends late, or with `off_goal`
_OR_STATE = "or state a better `accuracy` if you have measured one"


def with_accuracies(mission: Mission, accuracies: list[float]) -> Mission:
    """The mission with each drone's `accuracy` stated, m, as it is once the decks are known."""
    drones = zip(mission.drones.items(), accuracies, strict=True)
    stated = {name: drone.model_copy(update={"accuracy": a}) for (name, drone), a in drones}
    return mission.model_copy(update={"drones": stated})


def check_accuracy(
    mission: Mission, leg: Leg, points: Floats, which: Bools, what: str, is_last: bool
) -> Iterator[Finding]:
    """Findings for the `points` (n, 3) of the drones `which`, at an end of `leg`.

    Only a point that `is_last` in its step must be held, so only that is refused. A take-off is
    refused only for its height, since the drones rise from wherever they stand.
    """
    accuracy = np.array([drone.accuracy or 0.0 for drone in mission.drones.values()])
    safety, names = mission.safety, mission.names
    if safety.filter != "force" or not accuracy.any():
        return
    usual = accuracy + _USUAL_MARGIN
    usual[mission.onboard] += _NOISE_SHARE * accuracy[mission.onboard]
    # The margin is mostly the learner's bound over l1 l2, so these settings all but remove it.
    stiff = math.prod(safety.gains) > math.prod(SafetySettings().gains)
    least = accuracy + (0.0 if stiff or mission.sim.ideal or not safety.robust else _LEAST_MARGIN)
    room, limits, width = clearances(mission, points)
    if not is_last:
        room[:, FLOOR] = np.inf  # a path may rise from it
    is_goal = is_last and leg.kind != "takeoff"
    for i, k in np.argwhere(which[:, None] & (room - width < usual[:, None] - _SLOW_MISS)):
        cause = (
            f"its {what} {point_text(points[i])} is {room[i, k]:.2f} m from {limits[k]}, too close "
            f"to be held with an accuracy of {accuracy[i]:g} m"
        )
        mend = f"keep {width[k] + usual[i]:.2f} m from {limits[k]}, {_OR_STATE}"
        missed = room[i, k] - width[k] < least[i] - _OFF_GOAL - 1e-9
        binding = is_goal or (is_last and k in (FLOOR, CEILING))
        yield Finding(names[i], cause, mend, warning=not (missed and binding))
    judged = (which[:, None] | which) & (accuracy[:, None] + accuracy > 0)
    missed = separations(points, safety.radii, least - _OFF_GOAL) < 1 - 1e-9
    radii = (*safety.radii[:2], safety.radii[2] + _STACKED)
    for i, j in np.argwhere(judged & (separations(points, radii, usual - _SLOW_MISS) < 1)):
        cause = (
            f"the {what}s of {names[i]} and {names[j]} are {math.dist(points[i], points[j]):.2f} m "
            f"apart, too close to be held with an accuracy of {accuracy[i]:g} and {accuracy[j]:g} m"
        )
        across, _, above = np.add(radii, usual[i] + usual[j])
        mend = f"keep them {across:.2f} m apart sideways or {above:.2f} m vertically, {_OR_STATE}"
        yield Finding(names[i], cause, mend, warning=not (missed[i, j] and is_goal))
