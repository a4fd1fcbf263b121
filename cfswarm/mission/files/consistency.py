"""Mistakes that lie between the parts of a mission: names, addresses and the order of steps."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from cfswarm.mission.files.document import Document, KeyPath, no_drone, suggest
from cfswarm.mission.planning import roster
from cfswarm.mission.planning.plan import orbit_timing
from cfswarm.mission.schema import steps
from cfswarm.mission.schema.firmware_rules import objection_in_flight
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.radio import LANDING_GAINS
from cfswarm.mission.schema.steps import Step
from cfswarm.mission.schema.uri import receiver

Mistake = tuple[KeyPath, str]
MAX_NAME = 64
_OWN_BODY = "this is a drone of the swarm; name another rigid body"
_SPARE = "this drone is a spare, which takes part in no step until it takes over; name another"
_PATHS_LAND = ". A path that ends on the floor lands its drone; an `offset` can raise it"


def check_consistency(mission: Mission, document: Document) -> None:
    """Raises the first mistake. Each later check counts on the earlier ones having passed."""
    drones, obstacles = _drone_mistakes(mission, document), _obstacle_mistakes(mission)
    for path, cause in chain(drones, obstacles, _step_mistakes(mission)):
        raise document.error(path, cause)
    for name in mission.sim.named_drones():
        if name not in mission.drones:
            typed = (p for p, at in document.places.items() if name in (at.text, *p[-1:]))
            path = next((p for p in typed if p[:1] == ("sim",)), ("sim",))
            raise document.error(path, no_drone(name, mission.drones))


def _drone_mistakes(mission: Mission, document: Document) -> Iterator[Mistake]:
    owners: dict[tuple[str, str], str] = {}
    if mission.drones and roster.spares_of(mission).all():
        yield (
            ("drones", mission.names[0], "spare"),
            "every drone is a spare, so none would fly; set `spare: false`",
        )
    for name, drone in mission.drones.items():
        if not name.strip() or len(name) > MAX_NAME:
            yield ("drones", name), f"a drone's name has 1 to {MAX_NAME} characters"
        claims = [("body", "rigid body", drone.body or name)]
        claims += [("uri", "address", receiver(drone.uri))] if drone.uri else []
        for key, what, value in claims:
            owner = owners.setdefault((key, value), name)
            if owner != name:
                place = str(document.place(("drones", owner, key)))
                also = f"{owner} has it too" + (f" ({place})" if place else "")
                yield ("drones", name, key), f"duplicate {what} {value}: {also}"


def _obstacle_mistakes(mission: Mission) -> Iterator[Mistake]:
    for index, obstacle in enumerate(mission.obstacles):
        if obstacle.body in mission.bodies[: len(mission.drones)]:
            yield ("obstacles", index, "body"), _OWN_BODY
        elif obstacle.body is not None and not obstacle.body.strip():
            yield ("obstacles", index, "body"), "name a rigid body of the stream"


def _step_mistakes(mission: Mission) -> Iterator[Mistake]:
    airborne = np.zeros(len(mission.drones), dtype=bool)
    path_landed = False  # since the last take-off; a `land` after that does no harm
    for index, step in enumerate(mission.steps):
        for path, cause in mistakes_in_step(mission, step):
            yield ("steps", index, *path), cause
        if too_early := roster.order_mistake(mission, step, airborne):
            yield ("steps", index), too_early + _PATHS_LAND * path_landed
        for land in (part for part in steps.parts_of(step) if isinstance(part, steps.Land)):
            down = roster.names_of(mission, roster.drones_of(mission, land, airborne) & ~airborne)
            nobody = not (airborne.any() or _lost_its_drones(mission.steps[: index + 1]))
            if (down or nobody) and not path_landed:
                who = f" ({down})" if down else ""
                yield ("steps", index), f"`land` while on the floor{who}; put a `takeoff` before it"
        before, airborne = airborne, roster.airborne_after(mission, step, airborne)
        flown = [name for part in steps.parts_of(step) for name in steps.paths_of(part)]
        landed = (roster.mask_of(mission, flown) & ~airborne).any()
        path_landed = bool(landed or (path_landed and not (airborne & ~before).any()))


def _lost_its_drones(so_far: tuple[Step, ...]) -> bool:
    """Some step was only for drones that are disabled, so a `land` may find nobody in the air."""
    return any(part.drones == () for step in so_far for part in steps.parts_of(step))


# Where a step, as it is written, may hold a mapping by drone.
BY_DRONE: tuple[tuple[str, ...], ...] = (
    ("goto",),
    ("follow",),
    ("show", "tracks"),
    ("show", "trajectories"),
    ("yaw_deg",),
    ("light",),
    ("params",),
    ("takeoff", "height"),
    ("land", "at"),
    ("turn", "yaw_deg"),
    ("formation", "yaw_deg"),
)


def mistakes_in_step(mission: Mission, step: Step) -> Iterator[Mistake]:
    for path in BY_DRONE:
        value: object = step
        for key in path:
            value = getattr(value, key, None)
        for name in value if isinstance(value, dict) else ():
            for_all = isinstance(step, steps.Params) and isinstance(step.params[name], float)
            if not (for_all or name in mission.drones):
                yield (*path, name), f"there is no such drone; {suggest(name, mission.drones)}"
            elif not for_all and mission.drones[name].spare:
                yield (*path, name), _SPARE
    for number, name in enumerate(step.drones or ()):
        if name not in mission.drones:
            yield ("drones", number), no_drone(name, mission.drones)
        elif mission.drones[name].spare:
            yield ("drones", number), _SPARE
    if step.drones is not None and isinstance(step, steps.Goto | steps.Follow | steps.Together):
        yield ("drones",), f"the drones of `{step.verb}` are named within it; take this out"
    duration = 0.0
    match step:
        case steps.Together():
            for number, part in enumerate(steps.parts_of(step)):
                for inner, cause in mistakes_in_step(mission, part):
                    yield ("together", number, *inner), cause
        case steps.Params():
            yield from _param_mistakes(mission, step)
        case steps.Land(land=steps.LandOptions(at=dict(places))) if step.drones is not None:
            for name in (name for name in places if name not in step.drones):
                yield ("land", "at", name), "`drones` leaves this drone out; add it there"
        case steps.Hold():
            duration = step.hold
        case steps.Goto():
            duration = step.duration or 0.0
        case steps.Follow() | steps.Show():
            duration = max((path.duration for path in steps.paths_of(step).values()), default=0.0)
        case steps.Orbit(orbit=orbit):
            duration = orbit_timing(orbit)[0]
            if orbit.body in mission.bodies[: len(mission.drones)]:
                yield ("orbit", "body"), _OWN_BODY
            elif orbit.body is not None and orbit.body not in mission.bodies:
                yield ("orbit", "body"), "this body is not tracked; list it under `obstacles`"
    if duration > steps.MAX_SECONDS:
        yield (), f"it lasts {duration:.0f} s, more than the limit of {steps.MAX_SECONDS} s"
    if step.time_limit is not None and step.time_limit <= duration:
        yield ("time_limit",), f"must be longer than the step itself, {duration:.3g} s"


def _param_mistakes(mission: Mission, step: steps.Params) -> Iterator[Mistake]:
    for name, drone in mission.drones.items():
        own = step.params.get(name)
        for parameter, value in step.values_of(name).items():
            cause = objection_in_flight(parameter, value, drone.parameters)
            if mission.radio.on_link_loss == "land" and parameter in LANDING_GAINS:
                cause = "it cannot be set in flight: `radio.on_link_loss: land` depends on it"
            if cause:
                under = (name,) if isinstance(own, dict) and parameter in own else ()
                yield ("params", *under, parameter), cause
