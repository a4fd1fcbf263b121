"""Finds, before any motor turns, what in a mission cannot be flown."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.findings import Finding
from cfswarm.core.reference import Bodies
from cfswarm.mission.planning.clearance import (
    FACES,
    face_clearance,
    obstacle_clearance,
    point_text,
    separations,
)
from cfswarm.mission.planning.path_checks import check_paths
from cfswarm.mission.planning.plan import order_mistake, plan_step
from cfswarm.mission.planning.thrust import check_thrust
from cfswarm.mission.schema import steps
from cfswarm.mission.schema.firmware_rules import may_work, objection
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import Step

# The filter keeps a margin of its own, so goals closer than these cannot be held.
HOLDING_ROOM = 0.1  # m, added to each axis of `safety.separation`
WALL_MARGIN = 0.1  # m from a face of the arena; from an obstacle, half a separation more

START_ABOVE, START_BELOW = 0.2, 0.08  # m from the floor: a body's origin is at its markers
MOST_OF_A_KIND = 6  # findings shown for one check of one step
_WALLS, _FLOOR = (0, 1, 3, 4), (2,)  # among `FACES`
_ROUNDING = 1e-3  # typed coordinates are rounded


def check_plan(mission: Mission) -> list[Finding]:
    """Walks all steps from the declared starts. Findings that are not warnings refuse it."""
    goals = np.array([drone.start for drone in mission.drones.values()], dtype=float)
    findings = _capped(_airframes(mission)) + _capped(_parameters(mission))
    findings += _starts(mission, goals)
    walk = _Walk(mission, goals, airborne=False)
    for number, step in enumerate(mission.steps, 1):
        findings += _named(f"step {number} ({step.verb})", walk.take(step))
    if walk.airborne:
        findings += _named("the landing after the last step", walk.take(_LAND))
    return findings


def check_step(
    mission: Mission, step: Step, goals: Floats, airborne: bool | None = None
) -> list[Finding]:
    """One scripted step, from the present goals. Its order is checked if `airborne` is given."""
    if airborne is None:
        airborne = not isinstance(step, steps.Takeoff)
    if cause := order_mistake(step, airborne):
        return [Finding(None, cause, "change the order of the steps")]
    walk = _Walk(mission, np.array(goals, dtype=float), airborne)
    walk.from_path[:] = isinstance(step, steps.Land)  # in the air, refuse only an unsafe landing
    return _named(step.verb, walk.take(step))


_LAND = steps.Land(land=steps.NoOptions())


class _Walk:
    """Follows the goals from step to step, and checks only those that a step changes."""

    def __init__(self, mission: Mission, goals: Floats, airborne: bool) -> None:
        self.mission, self.goals, self.airborne = mission, goals, airborne
        self.from_path = np.zeros(len(goals), dtype=bool)  # goals that a trajectory chose
        self.guessed = False  # the goals depend on where a tracked body will be
        others = len(mission.bodies) - len(goals)
        middle = np.add(mission.arena.min, mission.arena.max) / 2
        self.bodies = Bodies(np.tile(middle, (others, 1)), np.zeros((others, 3)))

    def take(self, step: Step) -> list[Finding]:
        mission, findings = self.mission, []
        legs = plan_step(mission, step, self.goals, np.zeros(len(self.goals)), self.airborne)
        if isinstance(step, steps.Orbit):
            self.guessed = step.orbit.body is not None
        # The guess matters only for what stands at a fixed place.
        if self.guessed:
            mission = mission.model_copy(update={"obstacles": ()})
        for leg in legs:
            if leg.kind == "land":
                spots = leg.reference(0.0, self.bodies).position
                findings += self.landing(mission, spots)
                self.goals, self.airborne = spots, False
            elif leg.kind != "hold":
                first = leg.reference(0.0, self.bodies).position
                what = "first point" if isinstance(step, steps.Follow) else "goal"
                findings += self.arrive(mission, step, first, what)
                self.airborne = True
            if leg.kind == "track":
                findings += _capped(check_paths(mission, step, leg, self.bodies, WALL_MARGIN))
                last = leg.reference(leg.duration, self.bodies).position
                findings += self.arrive(mission, step, last, "last point")
        return findings

    def arrive(self, mission: Mission, step: Step, goals: Floats, what: str) -> list[Finding]:
        moved = np.abs(goals - self.goals).max(axis=1) > 1e-9
        if isinstance(step, steps.Follow):
            self.from_path |= [name in step.follow for name in mission.names]
        elif not isinstance(step, steps.Swap):
            self.from_path &= ~moved
        if isinstance(step, steps.Goto) and len(step.goto) == len(goals):
            self.guessed, mission = False, self.mission
        self.goals = goals
        if isinstance(step, steps.Swap):
            return []  # the same places, in another order
        mend = "change its `offset`" if isinstance(step, steps.Follow) else "move it"
        if isinstance(step, steps.Takeoff):  # sideways, they are where they stood
            return _capped(_places(mission, goals, moved, what, "change the height", _WALLS))
        findings = _capped(_places(mission, goals, moved, what, mend))
        return findings + _capped(_pairs(mission, goals, moved, f"{what}s", self.from_path))

    def landing(self, mission: Mission, spots: Floats) -> list[Finding]:
        # Level goals were judged already, and their spots are no closer.
        uneven = np.full(len(spots), np.ptp(self.goals[:, 2]) > 1e-9)
        advice = "; drones land straight down, so spread them out first"
        findings = _capped(_pairs(mission, spots, uneven, "landing spots", self.from_path, advice))
        for number, obstacle in enumerate(mission.obstacles, 1):
            way_down = obstacle_clearance(obstacle, np.linspace(self.goals, spots, 100))
            for drone in np.flatnonzero((way_down.min(axis=0) < 0) & (way_down[0] >= 0)):
                cause = f"obstacle {number} is in its way down to {point_text(spots[drone])}"
                findings.append(Finding(mission.names[drone], cause, "go elsewhere before landing"))
        return findings


def _named(where: str, findings: list[Finding]) -> list[Finding]:
    return [replace(finding, cause=f"{where}: {finding.cause}") for finding in findings]


def _capped(findings: Iterable[Finding]) -> list[Finding]:
    ranked = sorted(findings, key=lambda finding: finding.warning)
    shown, rest = ranked[:MOST_OF_A_KIND], ranked[MOST_OF_A_KIND:]
    if len(rest) < 2:
        return ranked
    drones = list(dict.fromkeys(finding.drone for finding in rest if finding.drone))
    cause = f"{len(rest)} more findings like these, about {', '.join(drones)}"
    return [*shown, Finding(None, cause, rest[0].mend, rest[0].warning)]


def _airframes(mission: Mission) -> Iterator[Finding]:
    for name, drone in mission.drones.items():
        airframe = drone.airframe
        if airframe.placeholder:
            cause = f"airframe {airframe.name} is a placeholder, with a Crazyflie's figures"
            mend = "give it an airframe of its own, or correct these and remove `placeholder`"
            yield Finding(name, cause, mend)
        else:
            yield from check_thrust(name, airframe)


def _parameters(mission: Mission) -> Iterator[Finding]:
    for name, drone in mission.drones.items():
        for parameter, value in drone.parameters.items():
            if cause := objection(parameter, value, drone.tracking):
                mend = "take it out of `firmware_params`"
                yield Finding(name, cause, mend, warning=may_work(parameter, value))


def _starts(mission: Mission, starts: Floats) -> list[Finding]:
    floor, everyone = mission.arena.min[2], np.ones(len(starts), dtype=bool)
    mend = "drones start on the floor, which is the z of `arena.min`; correct one or the other"
    findings = _capped(
        Finding(name, f"its start {point_text(start)} is not on the floor at z = {floor:g}", mend)
        for name, start in zip(mission.names, starts, strict=True)
        if not -START_BELOW - 1e-9 <= start[2] - floor <= START_ABOVE + 1e-9
    )
    level = np.column_stack([starts[:, :2], np.full(len(starts), floor)])
    findings += _capped(_places(mission, level, everyone, "start", "move it", _FLOOR))
    return findings + _capped(_pairs(mission, level, everyone, "starts", ~everyone, advice=""))


def _places(
    mission: Mission,
    points: Floats,
    which: Bools,
    what: str,
    mend: str,
    ignored: Sequence[int] = (),
) -> Iterator[Finding]:
    room = face_clearance(mission.arena, points)
    room[:, list(ignored)] = np.inf
    # So that a start is within a cylinder that stands on the floor.
    raised = np.maximum(points, (-np.inf, -np.inf, mission.arena.min[2] + _ROUNDING))
    room = np.column_stack([room, *(obstacle_clearance(o, raised) for o in mission.obstacles)])
    needed = np.full(room.shape[1], WALL_MARGIN)
    needed[len(FACES) :] += mission.safety.radii[0] / 2  # the drone's own half width
    for drone in np.flatnonzero(which & ((room - needed).min(axis=1) < -_ROUNDING)):
        nearest = int((room[drone] - needed).argmin())
        gap, is_face = room[drone, nearest], nearest < len(FACES)
        limit = FACES[nearest] if is_face else f"obstacle {nearest - len(FACES) + 1}"
        if gap >= 0:
            where = f"only {gap:.2f} m from {limit}, too close to be held"
        else:
            where = (
                f"outside the arena, {-gap:.2f} m past {limit}" if is_face else f"inside {limit}"
            )
        yield Finding(
            mission.names[drone],
            f"its {what} {point_text(points[drone])} is {where}",
            f"{mend} to keep {needed[nearest]:.3g} m from {limit}"
            + (", or enlarge the arena" if is_face and nearest not in _FLOOR else ""),
        )


def _pairs(
    mission: Mission,
    points: Floats,
    which: Bools,
    what: str,
    from_path: Bools,
    advice: str | None = None,
) -> Iterator[Finding]:
    """`advice` is for points on the floor: it replaces that of parting them vertically."""
    radii, names = mission.safety.radii, mission.names
    table = separations(points, radii)
    across, above = radii[0] + HOLDING_ROOM, radii[2] + HOLDING_ROOM
    close = (separations(points, (across, across, above)) < 1 - _ROUNDING) & (
        which[:, None] | which[None]
    )
    mend = f"keep them {across:.3g} m apart sideways"
    mend += f" or {above:.3g} m vertically" if advice is None else advice
    for one, other in np.argwhere(close):
        safe = table[one, other] >= 1 - 10 * _ROUNDING
        distance = np.linalg.norm(points[one] - points[other])
        verdict = "too close to be held" if safe else "within the separation limit"
        cause = (
            f"the {what} of {names[one]} and {names[other]} are {distance:.2f} m apart near "
            f"{point_text(points[one])}, {verdict} (separation {table[one, other]:.2f})"
        )
        # Trajectories are planned up to the limit itself; the filter then spreads the drones.
        planned = bool(safe and (from_path[one] or from_path[other]))
        yield Finding(names[one], cause, mend, warning=planned)
