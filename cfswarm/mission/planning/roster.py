"""Which drones a step is for, and which are in the air after it.

`airborne` (n,) is as the steps so far will leave them: one that is still landing is not.
"""

from collections.abc import Collection, Sequence

import numpy as np

from cfswarm.core.arrays import Bools
from cfswarm.mission.planning.floor import end_heights, is_on_floor
from cfswarm.mission.schema import steps
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import Step


def mask_of(mission: Mission, names: Collection[str]) -> Bools:
    return np.array([name in names for name in mission.drones])


def names_of(mission: Mission, drones: Bools) -> str:
    return ", ".join(name for name, chosen in zip(mission.drones, drones, strict=True) if chosen)


def spares_of(mission: Mission) -> Bools:
    return np.array([drone.spare for drone in mission.drones.values()])


def ever_flown(mission: Mission) -> Bools:
    """Those that some step lifts. A script is taken to need all, unless they may drop out."""
    airborne = flown = np.zeros(len(mission.drones), dtype=bool)
    for step in mission.steps:
        if (flown | spares_of(mission)).all():
            break
        airborne = airborne_after(mission, step, airborne)
        paths = [name for part in steps.parts_of(step) for name in steps.paths_of(part)]
        flown = flown | airborne | mask_of(mission, paths)
    return flown if mission.steps else ~spares_of(mission) & (mission.failsafes.scope == "swarm")


def drones_of(mission: Mission, step: Step, airborne: Bools) -> Bools:
    """Those that get a new order from it. A plain `hold` only waits, so it has none."""
    match step:
        case steps.Together():
            return np.logical_or.reduce([drones_of(mission, p, airborne) for p in step.together])
        case steps.Goto():
            turned = step.yaw_deg if isinstance(step.yaw_deg, dict) else {}
            return mask_of(mission, step.goto | turned)
        case steps.Follow() | steps.Show():
            return mask_of(mission, steps.paths_of(step))
        case steps.Light() | steps.Params():  # they leave each drone to its order
            return np.zeros_like(airborne)
        case _ if step.drones is not None:
            return mask_of(mission, step.drones)
        case steps.Takeoff():
            return ~(airborne | spares_of(mission))
        case steps.Hold():
            return np.zeros_like(airborne)
    return airborne


def airborne_after(mission: Mission, step: Step, airborne: Bools) -> Bools:
    after = airborne.copy()
    for part in steps.parts_of(step):
        if isinstance(part, steps.Takeoff | steps.Land):
            after[drones_of(mission, part, airborne)] = isinstance(part, steps.Takeoff)
        for name, path in steps.paths_of(part).items():
            drone = mission.names.index(name)
            # The height at which a relative path ends is known only if it starts on the floor.
            known = not (path.relative and airborne[drone])
            after[drone] = not (known and is_on_floor(end_heights(mission, path)[1]))
    return after


def order_mistake(mission: Mission, step: Step, airborne: Bools) -> str | None:
    """Why this step cannot come now."""
    parts: Sequence[Step] = steps.parts_of(step)
    shared = np.sum([drones_of(mission, part, airborne) for part in parts], axis=0) > 1
    if shared.any():
        who = names_of(mission, shared)
        return f"two steps of this `together` are for {who}; give each step its own `drones`"
    return next(filter(None, (_too_early(mission, part, airborne) for part in parts)), None)


def _too_early(mission: Mission, step: Step, airborne: Bools) -> str | None:
    if isinstance(step, steps.Light | steps.Params):
        return None
    own = drones_of(mission, step, airborne)
    means_all = step.drones is None and not isinstance(step, steps.Goto | steps.Follow)
    if isinstance(step, steps.Land) and isinstance(step.land.at, dict):
        down = names_of(mission, mask_of(mission, step.land.at) & ~airborne)
        return f"`land` while on the floor ({down}); put a `takeoff` before it" if down else None
    if isinstance(step, steps.Hold | steps.Land | steps.Show):
        return None
    if paths := steps.paths_of(step):  # a path that starts on the floor lifts its drone
        lifting = [
            name for name, path in paths.items() if is_on_floor(end_heights(mission, path)[0])
        ]
        airborne = airborne | mask_of(mission, lifting)
    if isinstance(step, steps.Takeoff):
        all_up = (airborne | spares_of(mission)).all()
        if (own & airborne).any() or (means_all and all_up):
            who = "" if all_up else f" ({names_of(mission, own & airborne)})"
            return f"`takeoff` while already in the air{who}; use `goto`, or `land` first"
        if isinstance(heights := step.takeoff.height, dict):
            missing = names_of(mission, own & ~mask_of(mission, heights))
            return (
                f"no height is given for {missing}; add it, or name `drones`" if missing else None
            )
    elif (own & ~airborne).any() or (means_all and not airborne.any()):
        who = f" ({names_of(mission, own & ~airborne)})" if airborne.any() else ""
        return f"`{step.verb}` while on the floor{who}; put a `takeoff` before it"
    elif isinstance(step, steps.Formation) and 0 < len(step.formation.points or ()) < own.sum():
        given = f"`points` has {len(step.formation.points or ())} of the {own.sum()} places needed"
        return f"{given}; give one for each drone, or name fewer `drones`"
    return None
