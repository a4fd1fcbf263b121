"""Which of a mission's steps an episode flies."""

from typing import NamedTuple

import numpy as np

from cfswarm.core.arrays import Bools
from cfswarm.mission.planning.roster import drones_of, ever_flown, spares_of
from cfswarm.mission.schema import steps
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import Step

WAIT = steps.Hold(hold=steps.MAX_SECONDS)
_HEIGHT = 1.0  # m, of a take-off that the mission does not give
_MOVES = steps.Goto, steps.Swap, steps.Formation, steps.Orbit, steps.Follow, steps.Show


class Itinerary(NamedTuple):
    mission: Mission  # it takes off, does `WAIT` until it is told to `finish` that, and flies on
    flying: Bools  # (n,) the others stay on the floor
    wait: int  # the number of that step, from 1
    last: int | None  # and of an episode's last one; None if no step moves a drone


def itinerary_of(mission: Mission) -> Itinerary:
    """All drones take off together, and an episode ends where the first one would land."""
    if not (mission.steps and (flying := ever_flown(mission)).any()):
        flying = ~spares_of(mission)
    given = list(mission.steps)
    opening = [given.pop(0) for _ in range(_leading(given, steps.Light, steps.Params, steps.Hold))]
    if given and _lifts(mission, given[0], flying):
        opening.append(given.pop(0))
    else:
        height = min(_HEIGHT, (mission.arena.max[2] - mission.arena.min[2]) / 2)
        height += max(drone.start[2] for drone in mission.drones.values()) - mission.arena.min[2]
        height = min(height, mission.arena.max[2] - mission.arena.min[2] - _HEIGHT / 4)
        names = tuple(np.compress(flying, mission.names).tolist())
        opening.append(steps.Takeoff(takeoff=steps.TakeoffOptions(height=height), drones=names))
    flown: list[Step] = []
    while given and not _has(given[0], steps.Land):
        flown += _without_take_off(given.pop(0))
    # The landing stays, since preflight may need its places.
    landing = [each for each in given[:1] if isinstance(each, steps.Land)]
    wait = len(opening) + 1
    last = wait + len(flown) if any(_has(each, *_MOVES) for each in flown) else None
    planned = mission.model_copy(update={"steps": (*opening, WAIT, *flown, *landing)})
    return Itinerary(planned, flying, wait, last)


def _leading(given: list[Step], *kinds: type) -> int:
    return next((k for k, each in enumerate(given) if not isinstance(each, kinds)), len(given))


def _has(step: Step, *kinds: type) -> bool:
    return any(isinstance(part, kinds) for part in steps.parts_of(step))


def _lifts(mission: Mission, step: Step, flying: Bools) -> bool:
    return (
        isinstance(step, steps.Takeoff)
        and (drones_of(mission, step, ~np.ones_like(flying)) == flying).all()
    )


def _without_take_off(step: Step) -> list[Step]:
    parts = tuple(part for part in steps.parts_of(step) if not isinstance(part, steps.Takeoff))
    return [step.model_copy(update={"together": parts})] if len(parts) > 1 else list(parts)
