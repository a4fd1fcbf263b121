"""Turns a step into the legs that the autopilot flies. Pure."""

import math
from dataclasses import replace

import numpy as np

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.setpoints import ParamWrite
from cfswarm.mission.planning.assignment import nearest_places
from cfswarm.mission.planning.clearance import landing_levels, spread
from cfswarm.mission.planning.colours import colours_along
from cfswarm.mission.planning.floor import course_of, grounded_but
from cfswarm.mission.planning.formations import formation_goals, ring, swapped_goals
from cfswarm.mission.planning.legs import Cue, Kind, Leg, Plan, PlanRequest, ReferenceFunction
from cfswarm.mission.planning.places import approach_points, named_places, on_surfaces
from cfswarm.mission.planning.references import (
    NO_BODIES,
    Carried,
    Circling,
    Drifting,
    at_rest,
    constant,
    wrapped,
)
from cfswarm.mission.planning.room import response_time
from cfswarm.mission.planning.roster import airborne_after, drones_of, order_mistake
from cfswarm.mission.schema import steps
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.steps import Part, Step

TURN_RATE = math.radians(60)  # rad/s that a `turn` allows for
ORBIT_ACCELERATION = 0.5  # m/s^2, mean, while an orbit spins up or down
ORBIT_WALL_MARGIN = 0.25  # m; a ring stops following its body this far from a wall


def is_slow(step: Step) -> bool:
    """Whether planning it takes time that the number of drones does not bound."""
    return any(
        isinstance(part, steps.Follow | steps.Show)
        or (isinstance(part, steps.Land) and part.land.at is not None)  # among many obstacles
        for part in steps.parts_of(step)
    )


def make_plan(mission: Mission, request: PlanRequest) -> Plan:
    step = steps.step_from_json(request.step) if request.step else mission.steps[request.serial - 1]
    airborne, parts = request.airborne, steps.parts_of(step)
    if isinstance(step, steps.Land) and step.land.at is None:
        airborne = airborne | request.powered
    where = request.goals, request.yaws, airborne, request.absent
    legs = (plan_step(mission, part, *where) for part in parts)
    return Plan(
        serial=request.serial,
        drones=drones_of(mission, step, airborne),
        aloft=airborne_after(mission, step, request.airborne),
        manoeuvres=list(filter(None, legs)),
        cues=[_cue(mission, p) for p in parts if isinstance(p, steps.Light | steps.Params)],
    )


def _cue(mission: Mission, step: steps.Light | steps.Params) -> Cue:
    posts = {i: name for i, name in enumerate(mission.names) if not mission.drones[name].spare}
    if isinstance(step, steps.Light):
        colours = np.full((len(mission.drones), 3), np.nan)
        colours[list(posts)] = [step.colour_of(name) or (np.nan,) * 3 for name in posts.values()]
        return Cue(colours)
    values = ((i, step.values_of(name)) for i, name in posts.items())
    return Cue(None, tuple(ParamWrite(i, *each) for i, own in values for each in own.items()))


def plan_step(
    mission: Mission,
    step: Part,
    goals: Floats,
    yaws: Floats,
    airborne: Bools | bool,
    absent: Bools | None = None,
) -> list[Leg]:
    """`goals` (n, 3) and `yaws` (n,) are where the last step ended; a NaN yaw has no goal yet.

    The goal of a drone that is not `airborne` is where it stands. A step that is for nobody has
    no legs, unless it waits. Those that are `absent` are left out.
    """
    airborne = np.full(len(goals), airborne)
    if cause := order_mistake(mission, step, airborne):
        raise ValueError(cause)
    own, aloft = drones_of(mission, step, airborne), airborne_after(mission, step, airborne)
    own = own if absent is None else own & ~absent
    if not (own.any() or isinstance(step, steps.Hold)):
        return []
    goals, yaws = np.array(goals, dtype=float), np.array(yaws, dtype=float)
    legs = _Planner(mission, goals, yaws, own, aloft).legs(step, airborne)
    if step.time_limit is not None:
        legs = [replace(leg, time_limit=step.time_limit, limit_is_given=True) for leg in legs]
    return legs


def orbit_timing(orbit: steps.OrbitOptions) -> tuple[float, float]:
    """The whole duration, and that of each of its two ramps, s."""
    fastest = orbit.speed + math.hypot(*(orbit.velocity or ()))
    ramp = max(1.0, fastest / ORBIT_ACCELERATION)
    if orbit.duration is not None:
        return orbit.duration, min(ramp, orbit.duration / 2)
    turn = 2 * math.pi * orbit.radius / orbit.speed
    return turn + min(ramp, turn), min(ramp, turn)


class _Planner:
    def __init__(
        self, mission: Mission, goals: Floats, yaws: Floats, own: Bools, aloft: Bools
    ) -> None:
        self.mission, self.goals, self.yaws = mission, goals, yaws
        self.own, self.aloft = own, aloft
        self.names = mission.names
        self.floor = mission.arena.min[2]

    def legs(self, step: Part, airborne: Bools) -> list[Leg]:
        goals, own = self.goals.copy(), self.own
        match step:
            case steps.Takeoff():
                goals[own, 2] = self.floor + self.by_drone(step.takeoff.height)[own]
                goals = spread(self.mission, goals, own)
                return [self.travel("takeoff", "takeoff", goals, self.yaws)]
            case steps.Land():
                return self.land(step.land, airborne)
            case steps.Hold():
                return [self.wait("hold", self.yaws, step.hold)]
            case steps.Turn():
                yaws = self.headings(step.turn, goals)
                turn = np.nan_to_num(np.abs(wrapped(yaws - self.yaws)), nan=np.pi)
                return [self.wait("turn", yaws, 1 + float(turn[own].max()) / TURN_RATE)]
            case steps.Light() | steps.Params():
                return []
            case steps.Swap():
                goals[own] = swapped_goals(goals[own])
                return [self.travel("goto", "swap", goals, self.yaws)]
            case steps.Formation():
                goals[own] = formation_goals(self.mission, step.formation, goals[own])
                yaws = self.headings(step.formation, goals)
                return [self.travel("goto", step.formation.shape or "formation", goals, yaws)]
            case steps.Goto():
                return self.goto(step)
            case steps.Follow() | steps.Show():
                return self.follow(step, airborne)
            case steps.Orbit():
                return self.orbit(step.orbit)

    def by_drone(self, value: float | dict[str, float]) -> Floats:
        """NaN for a drone that is not named."""
        if isinstance(value, dict):
            return np.array([value.get(name, np.nan) for name in self.names])
        return np.full(len(self.names), value)

    def headings(self, heading: steps.Heading, goals: Floats) -> Floats:
        if heading.face is not None:
            x, y = (heading.face - goals)[:, :2].T
            yaws = np.where(np.hypot(x, y) > 1e-6, np.arctan2(y, x), np.nan)
        elif heading.yaw_deg is not None:
            yaws = wrapped(np.radians(self.by_drone(heading.yaw_deg)))
        else:
            return self.yaws
        return np.where(np.isnan(yaws), self.yaws, yaws)

    def time_to(self, goals: Floats) -> float:
        """A generous limit: detours triple the way, and a crowd queues."""
        distance = float(np.linalg.norm(goals - self.goals, axis=1)[self.own].max(initial=0.0))
        speed = min(self.mission.control.max_speed, 1.0)
        gentle = max(response_time(self.mission) / 2, 1.0)  # for soft gains
        return gentle * (20 + (3 * distance + 0.5 * len(goals)) / speed)

    def leg(
        self, kind: Kind, label: str, reference: ReferenceFunction, duration: float, end: Floats
    ) -> Leg:
        """Its time limit allows for the way to `end`."""
        grounded, limit = grounded_but(self.aloft), duration + self.time_to(end)
        on_path = np.zeros_like(self.own)
        return Leg(kind, label, self.own, reference, grounded, duration, limit, on_path)

    def travel(self, kind: Kind, label: str, goals: Floats, yaws: Floats) -> Leg:
        return self.leg(kind, label, constant(goals, yaws), 0.0, goals)

    def wait(self, label: str, yaws: Floats, duration: float) -> Leg:
        return self.leg("hold", label, constant(self.goals, yaws), duration, self.goals)

    def track(self, label: str, reference: ReferenceFunction, duration: float) -> Leg:
        # The filter may hold a drone back, so that it has the arena to cross after the end.
        across = np.subtract(self.mission.arena.max, self.mission.arena.min)
        return self.leg("track", label, reference, duration, self.goals + across)

    def goto(self, step: steps.Goto) -> list[Leg]:
        named = np.array([name in step.goto for name in self.names])
        goals = np.array([step.goto.get(n, g) for n, g in zip(self.names, self.goals, strict=True)])
        yaws = self.headings(step, goals)
        if not isinstance(step.yaw_deg, dict):
            yaws = np.where(named, yaws, self.yaws)
        if step.velocity is None or step.duration is None:
            return [self.travel("goto", "goto", goals, yaws)]
        velocity = np.outer(named, step.velocity)
        end = at_rest(goals + step.duration * velocity, yaws)
        return [self.track("goto", Drifting(goals, end, velocity, step.duration), step.duration)]

    def land(self, land: steps.LandOptions, airborne: Bools) -> list[Leg]:
        """Those with no place wait in the air until the others are above theirs."""
        spots = self.goals.copy()
        spots[self.own, 2] = landing_levels(self.mission, self.goals[self.own])
        places = named_places(self.mission, land)
        if not (placed := self.own & airborne & np.isfinite(places[:, 0])).any():
            return [self.travel("land", "land", spots, self.yaws)]
        spots[placed] = on_surfaces(self.mission, places[placed])
        above = np.where(placed[:, None], approach_points(self.mission, spots), self.goals)
        approach = self.travel("goto", "to the landing place", above, self.yaws)
        descent = self.travel("land", "land", spots, self.yaws)
        return [replace(approach, grounded=grounded_but(airborne)), replace(descent, placed=placed)]

    def follow(self, step: steps.Follow | steps.Show, airborne: Bools) -> list[Leg]:
        named = steps.paths_of(step)
        paths = [
            named[name] if own else None for name, own in zip(self.names, self.own, strict=True)
        ]
        course = course_of(self.mission, paths, self.goals, self.yaws, airborne, self.aloft)
        first = course(0.0, NO_BODIES)
        approach = self.travel("goto", "to the first point", first.position, first.yaw)
        approach = replace(approach, grounded=grounded_but(course.approaching))
        track = self.track(step.verb, course, max(p.duration for p in paths if p))
        track = replace(track, grounded=course.grounded, start=course.start, on_path=self.own)
        track = replace(track, colours=colours_along(paths))
        return [approach, track] if course.approaching.any() else [track]

    def orbit(self, orbit: steps.OrbitOptions) -> list[Leg]:
        goals, spokes = self.goals[self.own], np.zeros_like(self.goals)
        places = ring(len(goals), orbit.radius)
        spokes[self.own] = places[nearest_places(goals, places)]
        center = np.array(orbit.center or (0.0, 0.0, goals[:, 2].mean()))
        if orbit.height is not None:
            center[2] = self.floor + orbit.height
        duration, ramp = orbit_timing(orbit)
        turn_rate = orbit.speed / orbit.radius * (-1 if orbit.clockwise else 1)
        velocity = np.array(orbit.velocity or (0.0, 0.0, 0.0))
        reference = Circling(center, velocity, spokes, turn_rate, duration, ramp)
        first = reference(0.0, NO_BODIES)
        approach = self.travel("goto", "to the orbit", first.position, first.yaw)
        circle = replace(self.track("orbit", reference, duration), on_path=self.own)
        if orbit.body is None:
            return [approach, circle]
        # `Bodies` holds only the tracked bodies that are not drones.
        body = self.mission.bodies.index(orbit.body) - len(self.names)
        low, high = np.array(self.mission.arena.min), np.array(self.mission.arena.max)
        inset = np.minimum(orbit.radius + ORBIT_WALL_MARGIN, (high - low) / 2)
        bounds = (low + inset, high - inset, at_rest(self.goals, self.yaws))
        approach = replace(approach, time_limit=circle.time_limit - duration)
        parts = (approach, constant(first.position, first.yaw)), (circle, reference)
        return [
            replace(leg, reference=Carried(own, body, *bounds), body=body) for leg, own in parts
        ]
