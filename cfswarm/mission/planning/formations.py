"""Where the drones go in a formation or a swap."""

import math

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.mission.planning.assignment import nearest_places
from cfswarm.mission.planning.room import AMPLE, rooms
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import FormationOptions

DEFAULT_SPACING = 2.5  # in horizontal separations, unless the filter needs more


def ring(count: int, radius: float) -> Floats:
    """(count, 3) points around the origin, the first on +x."""
    angle = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angle), np.sin(angle), np.zeros(count)])


def formation_goals(mission: Mission, options: FormationOptions, goals: Floats) -> Floats:
    count = len(goals)
    separation, room = mission.safety.radii[0], AMPLE * rooms(mission)[:, 0].max().item()
    spacing = options.spacing or max(DEFAULT_SPACING * separation, separation + 2 * room)
    middle = np.add(mission.arena.min, mission.arena.max) / 2
    center = options.center or (middle[0], middle[1], goals[:, 2].mean())
    if options.points is not None:
        points = np.array(options.points)
        # Always the first ones, so that fewer drones take only places that preflight has checked.
        places = points[:count]
        if options.center is None:  # they turn about their own middle
            center = (points.min(axis=0) + points.max(axis=0)) / 2
            places = places - center
    elif options.shape == "ring":
        by_spacing = spacing / (2 * math.sin(math.pi / count)) if count > 1 else 0.0
        places = ring(count, options.radius or by_spacing)
    else:
        square = math.ceil(math.sqrt(count))
        columns = count if options.shape == "line" else options.columns or square
        row, column = np.divmod(np.arange(count), columns)
        places = spacing * np.column_stack([column, row, np.zeros(count)])
        places -= places.max(axis=0) / 2
    cos, sin = (f(math.radians(options.rotation_deg)) for f in (math.cos, math.sin))
    places = places @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) + center
    return places[nearest_places(goals, places)]


def swapped_goals(goals: Floats) -> Floats:
    """Each drone gets the goal nearest its own mirror image through the swarm's centre."""
    return goals[nearest_places(2 * goals.mean(axis=0) - goals, goals)]
