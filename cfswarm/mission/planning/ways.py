"""Whether there is a way from one goal to the next, among the fixed obstacles."""

from collections.abc import Iterator

import numpy as np

from cfswarm.control.routing.messages import RoomLayout, Route, RouteRequest
from cfswarm.control.routing.tuning import RouteTuning
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.findings import Finding
from cfswarm.mission.planning.clearance import point_text
from cfswarm.mission.planning.room import least_gaps
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.obstacles import solid_of

_MOST_NAMED = 4  # obstacles


def fixed_layout(mission: Mission, least: float) -> RoomLayout:
    fixed = [solid_of(each) for each in mission.fixed_obstacles.values()]
    airspace = Airspace.box(mission.arena.min, mission.arena.max, mission.safety.radii, fixed)
    return RoomLayout.of(airspace, least, RouteTuning())


def prepare_routes(mission: Mission) -> None:
    """Does the planner's slow start before the flight. An open room needs none."""
    if mission.obstacles:
        from cfswarm.control.routing.route import prepare  # slow to import

        for least in np.unique(least_gaps(mission)).tolist():
            prepare(fixed_layout(mission, least))


def route_for(request: RouteRequest) -> Route:
    from cfswarm.control.routing.route import plan_route  # slow to import

    return plan_route(request)


def check_ways(
    mission: Mission, starts: Floats, goals: Floats, drones: Bools, what: str
) -> Iterator[Finding]:
    """For those of `drones` whose places (n, 3) are known."""
    drones = drones & np.isfinite(starts + goals).all(axis=1)
    if not (mission.fixed_obstacles and drones.any()):
        return
    from cfswarm.control.routing.roadmap import SLACK, passing_gaps, roadmap_of  # slow to import

    gaps = least_gaps(mission)
    for least in np.unique(gaps[drones]).tolist():
        layout = fixed_layout(mission, least)
        blocked = passing_gaps(layout.solids, starts.copy(), goals.copy(), least) < least
        for i in np.flatnonzero(drones & (gaps == least) & blocked):
            if roadmap_of(layout).connects(starts[i], goals[i]):
                continue
            ends = starts[[i]], goals[[i]]
            numbers = [
                str(number)
                for number, solid in zip(
                    mission.fixed_obstacles, layout.solids[:, None], strict=False
                )
                if passing_gaps(solid, *ends, least)[0] < least
            ]
            named = ", ".join(numbers[:_MOST_NAMED]) + " and more" * (len(numbers) > _MOST_NAMED)
            blocker = (
                f"obstacle {named} blocks" if len(numbers) == 1 else f"obstacles {named} block"
            )
            cause = (
                f"there is no way from {point_text(starts[i])} to its {what} "
                f"{point_text(goals[i])}: {blocker} it, and no opening leads round"
            )
            mend = f"leave an opening of {2 * (least + SLACK):.2f} m or more, or move the {what}"
            yield Finding(mission.names[i], cause, mend)
