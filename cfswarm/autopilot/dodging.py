"""Steps drones aside from an obstacle that comes their way.

The filter alone keeps them clear only by backing off. It would herd them before the obstacle, until
a wall or the floor left no room.
"""

import numpy as np

from cfswarm.autopilot.records import Mode
from cfswarm.autopilot.tuning import GuidanceTuning
from cfswarm.core.airspace import Airspace, Obstacles, is_moving
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.reference import Reference
from cfswarm.mission.planning.clearance import WALL_MARGIN


def dodging(
    reference: Reference,
    mode: Ints,
    position: Floats,
    obstacles: Obstacles,
    airspace: Airspace,
    tuning: GuidanceTuning,
) -> Reference:
    """The reference, moved level and out of the lane of each obstacle until that has passed."""
    if not len(obstacles) or not (moving := is_moving(obstacles)).any():
        return reference
    free = (mode == Mode.FLYING.value) | (mode == Mode.HOLDING.value)
    places = reference.position
    for obstacle in obstacles[moving]:
        aside = _aside(places, position, obstacle, airspace, tuning)
        places = np.where(free[:, None], aside, places)
    return reference._replace(position=places)


def _aside(
    places: Floats, position: Floats, obstacle: np.void, airspace: Airspace, tuning: GuidanceTuning
) -> Floats:
    speed = float(np.linalg.norm(obstacle["velocity"]))
    ahead, end = obstacle["velocity"] / speed, tuning.dodge_end
    room = obstacle["radius"] + airspace.radii[0] / 2 + tuning.dodge_room
    offset, turn, half = places - obstacle["center"], obstacle["heading"], obstacle["half"]
    axes = np.array([[turn.real, turn.imag, 0], [-turn.imag, turn.real, 0]])  # of a box's sides
    beyond = offset - (offset @ axes.T).clip(-half, half) @ axes  # from its nearest point
    beyond[:, 2] -= beyond[:, 2].clip(0, obstacle["height"])

    # Each goes to the side that it is on already, so none changes its mind on the way.
    bearing = (position - obstacle["center"] + (1e-6, 2e-6, 0)) * (1, 1, 0)
    if np.hypot(*ahead[:2]) > tuning.steep:
        left = np.array([-ahead[1], ahead[0], 0])
        bearing = np.where((bearing @ left)[:, None] >= 0, left, -left)
    elif half.any():  # from under a box, the way out is by its nearest side
        own = bearing @ axes.T
        bearing = (np.sign(own) * np.eye(2)[(abs(own) - half).argmax(axis=1)]) @ axes
    side = bearing / np.linalg.norm(bearing, axis=1, keepdims=True)

    along, across, box = beyond @ ahead, (offset * side).sum(axis=1), abs(side @ axes.T) @ half
    past = (beyond**2).sum(axis=1) - along**2 - (beyond * side).sum(axis=1) ** 2
    past = np.maximum(past, 0)  # squared, over or under
    width = np.sqrt(np.maximum(room**2 - past - np.minimum(along, 0) ** 2, 0))
    width += box * (width > 0)
    begin = tuning.dodge_begin + box / tuning.dodge_speed
    urgency = np.clip((begin - (along - room) / speed) / (begin - end), 0, 1)
    urgency *= np.abs(across) < width
    near, far = (places + (urgency * (s * width - across))[:, None] * side for s in (1, -1))

    low, high = airspace.low[:2] + WALL_MARGIN, airspace.high[:2] - WALL_MARGIN
    fits, far_fits = (((p[:, :2] >= low) & (p[:, :2] <= high)).all(axis=1) for p in (near, far))
    return np.where((far_fits & ~fits)[:, None], far, near)
