"""The starts that hold now: those of the files, or where the last flight left the drones."""

from collections.abc import Sequence

import numpy as np

from cfswarm.autopilot.settings import layouts_of, starts_of
from cfswarm.core.landings import Landings
from cfswarm.core.observation import PoseFrame
from cfswarm.mission.planning.clearance import landing_levels
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.checks.landed import stands_where_it_landed


def moved_starts(
    mission: Mission, frames: Sequence[PoseFrame], landings: Landings
) -> dict[str, list[float]]:
    """For `Mission.starting_at`. `frames` show the lab at rest, with a row for each body."""
    starts, layouts = starts_of(mission), layouts_of(mission)
    rise = np.fmax(landings.tops, mission.arena.min[2]) - landing_levels(mission, starts)
    left = stands_where_it_landed(frames, starts, landings.place, layouts, mission.onboard, rise)
    spots = np.column_stack([landings.spot, starts[:, 2] + rise]).tolist()
    return {mission.names[i]: spots[i][: 3 if rise[i] else 2] for i in np.flatnonzero(left)}
