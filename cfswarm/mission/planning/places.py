"""Where drones stand: their starts, the places that `land` names, and whether those are fit."""

from collections.abc import Iterator

import numpy as np

from cfswarm.core.airspace import footprint_gaps
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.findings import Finding
from cfswarm.core.surfaces import MOST_BELOW, THE_FLOOR, edge_room, is_standing
from cfswarm.mission.planning.clearance import (
    FLOOR,
    WALL_MARGIN,
    clearances,
    point_text,
    surfaces_in,
)
from cfswarm.mission.planning.room import rooms
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.obstacles import solids_of
from cfswarm.mission.schema.steps import LandOptions

EDGE = 0.1  # m inside the edge of a top: a drone's legs, its miss, and an error in the file
_APPROACH = 0.35  # m above a place, beyond the filter's room: clear of the ground effect
_APPROACH_HEIGHTS = 8  # that are tried, under a shelf
_ROUNDING = 1e-3


def named_places(mission: Mission, land: LandOptions) -> Floats:
    """(n, 3) m, as given, and NaN for a drone with none. With no z, on the highest surface."""
    if land.at == "start":
        return np.array([drone.start for drone in mission.drones.values()], dtype=float)
    places = np.full((len(mission.drones), 3), np.nan)
    for name, place in (land.at or {}).items():
        places[mission.names.index(name), : len(place)] = place
    if (level := np.isfinite(places[:, 0]) & np.isnan(places[:, 2])).any():
        places[level, 2] = mission.arena.max[2] - WALL_MARGIN - MOST_BELOW
        places[level, 2] = surfaces_in(mission, places[level]).z
    return places


def on_surfaces(mission: Mission, points: Floats) -> Floats:
    """The points (n, 3), each moved to the surface under it."""
    return np.column_stack([points[:, :2], surfaces_in(mission, points).z])


def approach_points(mission: Mission, places: Floats) -> Floats:
    """(n, 3) from which drones sink to their places: lower than usual under a shelf."""
    least = mission.safety.radii[0] / 2 + WALL_MARGIN
    usual = np.maximum(_APPROACH + rooms(mission)[:, 1], least)
    points, free = places + np.array([0, 0, least]), np.ones(len(places), dtype=bool)
    for height in np.linspace(least, usual, _APPROACH_HEIGHTS)[1:]:
        higher = places + np.outer(height, (0, 0, 1))
        room, _, width = clearances(mission, higher)
        free &= np.delete(room - width, FLOOR, axis=1).min(axis=1) > WALL_MARGIN - _ROUNDING
        points[free] = higher[free]
    return points


def check_surfaces(mission: Mission, points: Floats, which: Bools, what: str) -> Iterator[Finding]:
    """Each of these points must be on the floor or on a landable top."""
    under, numbers = surfaces_in(mission, points), list(mission.fixed_obstacles)
    for i in np.flatnonzero(which):
        where, k = f"its {what} {point_text(points[i])}", under.obstacle[i]
        if not is_standing(points[i, 2] - under.z[i]):
            surface = "the floor" if k == THE_FLOOR else f"obstacle {numbers[k]}"
            mend = "drones stand on the floor, which is the z of `arena.min`, or on a `landable` "
            mend += "top; correct one or the other"
            cause = f"{where} is not on {surface} at z = {under.z[i]:g}"
            yield Finding(mission.names[i], cause, mend)
        elif k != THE_FLOOR and not mission.fixed_obstacles[numbers[k]].landable:
            cause = f"{where} is on obstacle {numbers[k]}, which is not landable"
            mend = "give that `landable: true`, or move it; a place under it needs its z"
            yield Finding(mission.names[i], cause, mend)


def check_edges(mission: Mission, places: Floats, which: Bools) -> Iterator[Finding]:
    """A landing place on a top must be well inside its edge."""
    under, numbers = surfaces_in(mission, places).obstacle, list(mission.fixed_obstacles)
    solids = solids_of(mission.fixed_obstacles.values())
    for i in np.flatnonzero(which & (under != THE_FLOOR)):
        inside = -footprint_gaps(solids, places[i])[under[i]]
        if inside < (needed := edge_room(solids[under[i]], EDGE)) - _ROUNDING:
            cause = f"its place {point_text(places[i])} is only {inside:.2f} m from the edge of "
            cause += f"obstacle {numbers[under[i]]}"
            yield Finding(mission.names[i], cause, f"move it to keep {needed:.2g} m from the edge")


def check_climbs(
    mission: Mission, stands: Floats, goals: Floats, which: Bools
) -> Iterator[Finding]:
    """A take-off from a top must end clear of it."""
    under, numbers = surfaces_in(mission, stands), list(mission.fixed_obstacles)
    floor, clear = mission.arena.min[2], mission.safety.radii[0] / 2 + WALL_MARGIN
    low = which & (under.obstacle != THE_FLOOR) & (goals[:, 2] < under.z + clear - _ROUNDING)
    for i in np.flatnonzero(low):
        cause = (
            f"its height of {goals[i, 2] - floor:g} m counts from the floor, and it stands on "
            f"obstacle {numbers[under.obstacle[i]]}, whose top is at {under.z[i] - floor:g} m"
        )
        mend = f"give it a height of {under.z[i] + clear - floor:.3g} m or more"
        yield Finding(mission.names[i], cause, mend)
