"""The starts that hold now: those of the files, or where the last flight left the drones."""

from collections.abc import Sequence

from cfswarm.autopilot.settings import layouts_of, starts_of
from cfswarm.core.landings import Landings
from cfswarm.core.observation import PoseFrame
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.checks.landed import stands_where_it_landed


def moved_starts(
    mission: Mission, frames: Sequence[PoseFrame], landings: Landings
) -> dict[str, list[float]]:
    """For `Mission.starting_at`. `frames` show the lab at rest, with a row for each body."""
    starts, layouts = starts_of(mission), layouts_of(mission)
    left = stands_where_it_landed(frames, starts, landings.place, layouts, mission.onboard)
    spots = zip(mission.names, landings.spot.tolist(), left, strict=True)
    return {name: spot for name, spot, is_left in spots if is_left}
