"""Finds, before any motor turns, what in a mission cannot be flown."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.findings import Finding
from cfswarm.core.reference import Bodies
from cfswarm.mission.planning import clearance, places
from cfswarm.mission.planning.clearance import FACES, FLOOR, WALL_MARGIN, point_text
from cfswarm.mission.planning.holding import check_holding
from cfswarm.mission.planning.legs import Leg
from cfswarm.mission.planning.path_checks import check_paths, how_to_move
from cfswarm.mission.planning.plan import plan_step
from cfswarm.mission.planning.room import LEAST_ROOM, response_time
from cfswarm.mission.planning.roster import (
    airborne_after,
    drones_of,
    mask_of,
    order_mistake,
    spares_of,
)
from cfswarm.mission.planning.thrust import check_thrust
from cfswarm.mission.planning.ways import check_ways
from cfswarm.mission.schema import steps
from cfswarm.mission.schema.firmware_rules import may_work, objection
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import Part, Step

SLOWEST_RESPONSE = 4.0  # s, of the barrier; with a slower one, lift-off and landing stall
MOST_OF_A_KIND = 6  # findings shown for one check of one step
_ROUNDING = 1e-3  # typed coordinates are rounded
_PATH_SAMPLES = 200  # at most, that a judge sees of one path, and ten a second
_CLIMB_SAMPLES = 5  # likewise, of a take-off or a landing

# Judges the swarm at places (n, 3), of which some may be NaN. It is also told what they are, and
# whether they are only passed through.
Judge = Callable[[Floats, str, bool], list[Finding]]


def check_plan(mission: Mission, judge: Judge | None = None) -> list[Finding]:
    """Walks all steps from the declared starts. Findings that are not warnings refuse it."""
    goals = np.array([drone.start for drone in mission.drones.values()], dtype=float)
    findings = _capped(_airframes(mission)) + _capped(_parameters(mission)) + _gains(mission)
    findings += _starts(mission, goals) + _spares(mission)
    findings += judge(goals, "start", False) if judge else []
    walk = _Walk(mission, goals, np.zeros(len(goals), dtype=bool), judge=judge)
    for number, step in enumerate(mission.steps, 1):
        findings += _named(f"step {number} ({step.verb})", walk.take(step))
    return findings + _named("the landing after the last step", walk.take(_LAND))


def check_step(
    mission: Mission,
    step: Step,
    goals: Floats,
    airborne: Bools | bool | None = None,
    absent: Bools | None = None,
    judge: Judge | None = None,
) -> list[Finding]:
    """One scripted step, from the present goals. Its order is checked if `airborne` is given.

    A drone that is not in the step, and may be anywhere by the time that it ends, has a NaN goal.
    So has one that is `absent`, which the step leaves out.
    """
    up = np.full(len(goals), not isinstance(step, steps.Takeoff) if airborne is None else airborne)
    if cause := order_mistake(mission, step, up):
        return [Finding(None, cause, "change the order of the steps")]
    walk = _Walk(mission, np.array(goals, dtype=float), up, absent, judge)
    return _named(step.verb, walk.take(step))


_LAND = steps.Land(land=steps.LandOptions())


class _Walk:
    """Follows the goals from step to step, and checks only those that a step changes."""

    def __init__(
        self,
        mission: Mission,
        goals: Floats,
        airborne: Bools,
        absent: Bools | None = None,
        judge: Judge | None = None,
    ) -> None:
        self.judge = judge
        self.mission, self.goals, self.airborne, self.absent = mission, goals, airborne, absent
        self.from_path = np.zeros(len(goals), dtype=bool)  # goals that a trajectory chose
        self.guessed = np.zeros(len(goals), dtype=bool)  # goals that depend on a tracked body
        others = len(mission.bodies) - len(goals)
        middle = np.add(mission.arena.min, mission.arena.max) / 2
        self.bodies = Bodies(np.tile(middle, (others, 1)), np.zeros((others, 3)))

    def take(self, step: Step) -> list[Finding]:
        """Each part of a `together` is judged beside the ends of those before it."""
        mission, starts, findings = self.mission, self.goals, []
        self.goals = np.where(drones_of(mission, step, self.airborne)[:, None], np.nan, starts)
        for part in steps.parts_of(step):
            own = drones_of(mission, part, self.airborne)
            self.goals[own] = starts[own]
            findings += self.fly(part, own, own & self.airborne & (part is not step))
        self.airborne = airborne_after(mission, step, self.airborne)
        if not np.array_equal(starts, self.goals, equal_nan=True):
            what = "landing place" if isinstance(step, steps.Land) else "goal"
            if found := self.judged([self.goals], what, False):
                return findings + found
            if isinstance(step, steps.Takeoff):
                findings += self.judged(np.linspace(starts, self.goals, _CLIMB_SAMPLES), "climb")
        return findings

    def judged(self, places: Iterable[Floats], what: str, passed: bool = True) -> list[Finding]:
        """What the judge finds at the first of these places that it finds fault with."""
        if self.judge is None:
            return []
        known = (np.where(self.guessed[:, None], np.nan, each) for each in places)
        return next(filter(None, (self.judge(each, what, passed) for each in known)), [])

    def fly(self, step: Part, own: Bools, unjudged: Bools) -> list[Finding]:
        findings = []
        legs = plan_step(
            self.mission, step, self.goals, np.zeros(len(own)), self.airborne, self.absent
        )
        known = ~self.guessed
        if isinstance(step, steps.Orbit | steps.Goto):
            self.guessed[own] = isinstance(step, steps.Orbit) and step.orbit.body is not None
        if legs and (refusals := self.unfit_stands(step, legs[-1])):
            self.goals = self.places(legs[-1], 0.0)
            return _capped(refusals)
        # The guess matters only for what stands at a fixed place.
        mission = self.mission
        if self.guessed[own].any():
            mission = mission.model_copy(update={"obstacles": ()})
        for leg in legs:
            first = self.places(leg, 0.0)
            if leg.kind == "land":
                findings += self.judged(
                    np.linspace(self.goals, first, _CLIMB_SAMPLES)[1:-1], "descent"
                )
                findings += self.landing(mission, first, own & self.airborne, leg.placed)
                continue
            what = "first point" if isinstance(step, steps.Follow | steps.Show) else "goal"
            what = "approach point" if isinstance(step, steps.Land) else what
            before, found = self.goals, self.arrive(mission, step, leg, first, what, unjudged)
            if all(finding.warning for finding in found):
                found += _capped(check_ways(mission, before, first, leg.drones & known, what))
            findings += found
            if leg.kind == "track":
                findings += _capped(check_paths(mission, step, leg, self.bodies, self.goals))
                times = np.linspace(
                    0, leg.duration, min(round(10 * leg.duration) + 1, _PATH_SAMPLES)
                )
                findings += self.judged((self.places(leg, time) for time in times), "path")
                last = self.places(leg, leg.duration)
                findings += self.arrive(mission, step, leg, last, "last point", unjudged)
                down = leg.drones & ~leg.aloft(leg.duration)
                self.goals[down, 2] = clearance.landing_levels(mission, self.goals[down])
                if all(finding.warning for finding in findings):
                    findings += _capped(self.unforeseen_ends(step, leg))
        return findings

    def unfit_stands(self, step: Part, leg: Leg) -> list[Finding]:
        """About the tops that a take-off leaves, or the places that a landing names."""
        mission, goals = self.mission, self.goals
        if isinstance(step, steps.Takeoff):
            return list(places.check_climbs(mission, goals, self.places(leg, 0.0), leg.drones))
        if not isinstance(step, steps.Land) or (placed := leg.placed) is None:
            return []
        self.guessed[placed], spots = False, self.places(leg, 0.0)
        named = places.named_places(mission, step.land)
        if astray := list(places.check_surfaces(mission, named, placed, "place")):
            return astray
        others = np.where((placed | ~self.airborne)[:, None], spots, np.nan)
        return [
            *places.check_edges(mission, spots, placed),
            *_places(mission, spots, placed, "place", "move it", [FLOOR], perched=True),
            *_pairs(mission, others, placed, "place"),
        ]

    def unforeseen_ends(self, step: Part, leg: Leg) -> Iterator[Finding]:
        """The order of the steps is judged with no regard for where a relative path is flown."""
        foreseen = airborne_after(self.mission, step, self.airborne)
        for i in np.flatnonzero(leg.drones & ~foreseen & leg.aloft(leg.duration)):
            cause = (
                f"its path ends as high as it began, but in the air at {point_text(self.goals[i])}"
            )
            yield Finding(self.mission.names[i], cause, "use an `offset` in place of `relative`")

    def places(self, leg: Leg, time: float) -> Floats:
        return np.where(leg.drones[:, None], leg.reference(time, self.bodies).position, self.goals)

    def arrive(
        self, mission: Mission, step: Step, leg: Leg, goals: Floats, what: str, unjudged: Bools
    ) -> list[Finding]:
        """`unjudged` drones are compared with the others even if their goals stay."""
        changed = np.abs(goals - self.goals).max(axis=1) > 1e-9
        moved = changed & (step.verb != "swap")  # a swap has the same places, in another order
        self.goals, on_paths = goals, mask_of(mission, steps.paths_of(step))
        self.from_path = on_paths | (self.from_path & ~moved)
        if isinstance(step, steps.Takeoff):  # sideways, they are about where they stood
            misplaced = _places(mission, goals, moved, what, "change the height", clearance.WALLS)
        else:
            # A path may rise from a top, or come down on one.
            perched = on_paths & ~(leg.aloft(leg.duration) & (what == "last point"))
            misplaced = _places(mission, goals, moved, what, how_to_move(step), perched=perched)
        # A guessed goal can be compared only with those that rest on the same guess.
        alike = self.guessed == self.guessed[moved].any()
        known, judged = np.where(alike[:, None], goals, np.nan), moved | unjudged
        crowded = _pairs(mission, known, judged, what, self.from_path)
        findings = _capped(misplaced) + _capped(crowded)
        if all(finding.warning for finding in findings):
            moving = step.verb in ("follow", "show", "orbit") or leg.kind == "track"
            is_last = what == "last point" or not moving
            flying = changed & (leg.aloft(leg.duration) if is_last else True)
            findings += _capped(check_holding(mission, leg, known, flying, what, is_last))
        return findings

    def landing(
        self, mission: Mission, spots: Floats, drones: Bools, placed: Bools | None
    ) -> list[Finding]:
        findings = []
        for number, obstacle in mission.fixed_obstacles.items():
            way_down = clearance.obstacle_clearance(obstacle, np.linspace(self.goals, spots, 100))
            for drone in np.flatnonzero((way_down.min(axis=0) < -1e-9) & (way_down[0] >= 0)):
                cause = f"obstacle {number} is in its way down to {point_text(spots[drone])}"
                findings.append(Finding(mission.names[drone], cause, "go elsewhere before landing"))
        # About where the autopilot will find room for them, beside those that are down already.
        down = (drones | ~self.airborne) & np.isfinite(spots).all(axis=1)
        if placed is not None:  # which have been judged, and do not give way
            drones, down = drones & ~placed, down & ~placed
        self.goals = clearance.spread(mission, spots, down) if drones.any() else spots
        spots = np.where(down[:, None], self.goals, np.nan)
        return findings + _capped(_pairs(mission, spots, drones, "landing spot"))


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
    controller = "stabilizer.controller"
    for name, drone in mission.drones.items():
        for parameter, value in drone.parameters.items():
            if cause := objection(parameter, value, drone.tracking):
                mend = "take it out of `firmware_params`"
                yield Finding(name, cause, mend, warning=may_work(parameter, value))
        stock = drone.airframe.attitude_controller == "firmware_pid"
        if mission.radio.on_link_loss == "land" and not (
            stock and drone.parameters.get(controller, 1) == 1
        ):
            cause = "only the firmware's PID controller can land it by itself"
            yield Finding(
                name, cause, f"set {controller} to 1, or remove `radio.on_link_loss: land`"
            )


def _gains(mission: Mission) -> list[Finding]:
    safety, response = mission.safety, response_time(mission)
    if safety.filter != "force" or response <= SLOWEST_RESPONSE:
        return []
    cause = (
        f"`safety.gains` of {safety.gains[0]:g} and {safety.gains[1]:g} take "
        f"{response:.2g} s to act, so the filter would hardly let the drones move"
    )
    return [Finding(None, cause, f"raise them until 1/l1 + 1/l2 is at most {SLOWEST_RESPONSE:g} s")]


def _spares(mission: Mission) -> list[Finding]:
    if mission.failsafes.scope == "drone" or not spares_of(mission).any():
        return []
    cause = "no spare will take over, because a fault of any drone lands them all"
    return [Finding(None, cause, "set `failsafes: {scope: drone}`", warning=True)]


def _starts(mission: Mission, starts: Floats) -> list[Finding]:
    everyone, level = np.ones(len(starts), dtype=bool), places.on_surfaces(mission, starts)
    findings = _capped(places.check_surfaces(mission, starts, everyone, "start"))
    unjudged = ~mask_of(mission, [each.drone or "" for each in findings])
    findings += _capped(_places(mission, level, unjudged, "start", "move it", [FLOOR], True))
    return findings + _capped(_pairs(mission, level, everyone, "start"))


def _places(
    mission: Mission,
    points: Floats,
    which: Bools,
    what: str,
    mend: str,
    ignored: Sequence[int] = (),
    perched: Bools | bool = False,
) -> Iterator[Finding]:
    room, limits, width = clearance.clearances(mission, points, perched)
    room[:, list(ignored)], needed = np.inf, width + WALL_MARGIN
    for drone in np.flatnonzero(which & ((room - needed).min(axis=1) < -_ROUNDING)):
        nearest = int((room[drone] - needed).argmin())
        gap, limit, is_face = room[drone, nearest], limits[nearest], nearest < len(FACES)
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
            + (", or enlarge the arena" if is_face and nearest != FLOOR else ""),
        )


def _pairs(
    mission: Mission,
    points: Floats,
    which: Bools,
    what: str,
    from_path: Bools | None = None,
) -> Iterator[Finding]:
    """The pairs, with one of `which` in them, that lack `LEAST_ROOM` beyond the separation.

    `from_path` marks the points that a trajectory chose, and is None on the floor.
    """
    radii, names = mission.safety.radii, mission.names
    mend = f"keep them {radii[0] + LEAST_ROOM:.3g} m apart sideways"
    mend += "" if from_path is None else f" or {radii[2] + LEAST_ROOM:.3g} m vertically"
    table = clearance.separations(points, radii)
    close = clearance.separations(points, radii, LEAST_ROOM / 2) < 1 - _ROUNDING
    for one, other in np.argwhere(close & (which[:, None] | which[None])):
        safe = table[one, other] >= 1 - 10 * _ROUNDING
        distance = np.linalg.norm(points[one] - points[other])
        verdict = "too close to be held" if safe else "within the separation limit"
        cause = (
            f"the {what}s of {names[one]} and {names[other]} are {distance:.2f} m apart near "
            f"{point_text(points[one])}, {verdict} (separation {table[one, other]:.2f})"
        )
        # Trajectories are planned up to the limit itself; the filter then spreads the drones.
        planned = safe and from_path is not None and (from_path[one] or from_path[other])
        yield Finding(names[one], cause, mend, warning=bool(planned))
