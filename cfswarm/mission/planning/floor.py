"""Paths that start, rest or end on the floor: when each drone is to lift off and to land.

Near the floor a drone does not trace its path. It waits in a low hover until the path has risen
that far, and lands by itself once the path has sunk that far. A landable top counts as floor.
"""

import math
from dataclasses import dataclass

import numpy as np

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.reference import Bodies, Reference
from cfswarm.mission.planning.clearance import WALL_MARGIN, landing_levels
from cfswarm.mission.planning.references import NO_BODIES, Following, eased, following, piece_table
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.obstacles import solid_of
from cfswarm.mission.schema.steps import Path

LOW_HOVER = 0.12  # m above where the drone stands
_ALONE = 0.6  # s from any other lift-off, at which a drone's rising is proof enough
_PROOF_TIME = 0.5  # s more that one needs which lifts among others
_TURN_TIME = 0.12  # s allowed between two drones' starts
_HEADING_TIME = 1.5  # s of hover in which a drone with a single marker finds its heading
_LIFT_TIME = 0.5  # s from starting the motors to passing `_LIFTED`
_LIFTED = 0.03  # m
_UNDER, _OVER = 0.08, WALL_MARGIN - 0.002  # m around the floor, in which a point is on it
_LONGEST_SKID = 0.5  # m sideways that close to the floor; a path that goes further lacks height
_FARTHEST_STAND = 0.25  # m from its first point; if one stands further off, all fly to theirs
_HIGHEST_STAND = 0.2  # m above the floor
_ON_THE_SPOT = 0.02  # m
_SHORTEST_REST = 1.0  # s; rather than land for less, a drone hovers
_SLIDE_TIME = 1.5  # s in which a drone goes from above where it stood to its path
_SAMPLE_TIME, _MOST_SAMPLES = 0.02, 200  # s, and in one piece


@dataclass(frozen=True)
class Rest:
    """A stay on the floor. Times are the path's, and infinite beyond its ends."""

    low_from: float  # s; the path is under the low hover
    land: float
    lift: float
    low_until: float
    hover: float  # z of the low hover there


def is_on_floor(height: float) -> bool:
    return -_UNDER <= height < _OVER


def end_heights(mission: Mission, path: Path) -> tuple[float, float]:
    """Of its first and last points, above the floor or a landable top.

    A relative path is taken to start on one, and to end over one that is as high.
    """
    first, last = path.trajectory.pieces[0], path.trajectory.pieces[-1]
    start, end = (np.reshape(piece[1:], (4, -1))[:3] for piece in (first, last))
    ends = np.array([start[:, 0], end @ last[0] ** np.arange(end.shape[1])])
    ends = ends[::-1] if path.reverse else ends
    under = ends[0, 2] if path.relative else landing_levels(mission, ends + path.offset)
    return tuple((ends[:, 2] + path.offset[2] - under).tolist())


def rests_of(mission: Mission, path: Path, here: Floats, hover: float) -> list[Rest]:
    """`hover` is the height of the drone's low hover above the floor or a top, m."""
    tops = (solid_of(each) for each in mission.obstacles if each.landable)
    highest = max([mission.arena.min[2], *(top.center[2] + top.height for top in tops)])
    times, points = _samples(*piece_table(path, here), highest + hover)
    heights = points[:, 2] - (levels := landing_levels(mission, points))
    edges = np.flatnonzero(np.diff(heights < hover, prepend=False, append=False))
    rests = []
    for begin, end in edges.reshape(-1, 2):
        time, low = times[begin:end], points[begin:end]
        opens, closes, height = begin == 0, end == len(times), heights[begin:end]
        if not is_on_floor(height.min()) or not (opens or closes or height.min() < _LIFTED):
            continue
        if np.linalg.norm(np.ptp(low[height < _OVER, :2], axis=0)) > _LONGEST_SKID:
            continue
        down = np.flatnonzero(height < max(height.min(), 0) + _LIFTED)
        spot = low[-1 if closes else down[-1], :2]
        away = np.linalg.norm(low[: None if closes else down[-1], :2] - spot, axis=1) > _ON_THE_SPOT
        land = -math.inf if opens else time[np.flatnonzero(away).max(initial=-1) + 1]
        lift = math.inf if closes else time[down[-1]] - _LIFT_TIME
        since, until = -math.inf if opens else time[0], math.inf if closes else times[end]
        rests.append(Rest(since, land, lift, until, levels[begin:end].max() + hover))
    return rests


def _samples(durations: Floats, coefficients: Floats, hover: float) -> tuple[Floats, Floats]:
    """Times and positions: close together in the pieces that may come as low as `hover`."""
    powers = np.arange(coefficients.shape[2])
    terms = coefficients[:, 2] * durations[:, None] ** powers
    may_be_low = terms[:, 0] + np.minimum(terms[:, 1:], 0).sum(axis=1) < hover
    dense = np.clip(durations // _SAMPLE_TIME, 2, _MOST_SAMPLES).astype(int)
    counts = np.where(may_be_low, dense, 1)
    piece = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(piece)) - (counts.cumsum() - counts)[piece]  # within its piece
    within = number * (durations / counts)[piece]
    piece, within = np.r_[piece, piece[-1]], np.r_[within, durations[-1]]
    points = np.einsum("nak,nk->na", coefficients[piece, :3], within[:, None] ** powers)
    return (durations.cumsum() - durations)[piece] + within, points


def in_turns(lifts: Floats) -> Floats:
    """Lift-off times (n,), with some moved earlier so that each drone is proved when it is due.

    Drones start in turns, to show that their links and their poses belong together.
    """
    starts, latest = lifts.copy(), math.inf
    lifting = lifts[np.isfinite(lifts)]
    for drone in np.argsort(lifts, kind="stable")[::-1].tolist():
        if math.isfinite(lift := lifts[drone]):
            crowded = np.count_nonzero(np.abs(lifting - lift) < _ALONE) > 1
            starts[drone] = latest = min(lift - _PROOF_TIME * crowded, latest - _TURN_TIME)
    return starts


@dataclass(frozen=True)
class Spans:
    """Stretches of a leg's time, (n, k) s each. NaN fills the rows that have fewer."""

    begin: Floats
    end: Floats

    def within(self, time: float) -> Bools:
        return (self.begin <= time) & (time < self.end)

    def outside(self, time: float) -> Bools:
        return ~np.logical_or.reduce(self.within(time), axis=1)


def grounded_but(aloft: Bools) -> Spans:
    """The stays on the floor of a leg in which only these drones are in the air, throughout."""
    return Spans(np.full((len(aloft), 1), -np.inf), np.where(aloft, -np.inf, np.inf)[:, None])


@dataclass(frozen=True)
class Course:
    """The paths of one step, as drones fly them from where they are."""

    paths: Following
    hover: Floats  # (n, k) z of each drone's low hover
    low: Spans  # in which its path is under that
    grounded: Spans
    astray: Floats  # (n, 3) m from its first point to where it stands
    approaching: Bools  # (n,) it flies to its first point first
    start: float  # s, 0 or before, of the first lift-off

    def __call__(self, time: float, bodies: Bodies) -> Reference:
        own = self.paths(time, bodies)
        if time < 0:
            own.velocity[:], own.acceleration[:], own.yaw_rate[:] = 0.0, 0.0, 0.0
        hover = np.where(self.low.within(time), self.hover, -np.inf).max(axis=1)
        if (held := own.position[:, 2] < hover).any():
            own.position[held, 2] = hover[held]
            own.velocity[held, 2] = own.acceleration[held, 2] = 0.0
        # A drone that stood beside its first point rises straight up, and then slides over.
        since = time - self.grounded.end[:, 0] - _LIFT_TIME
        for i in np.flatnonzero(self.astray.any(axis=1) & (since < _SLIDE_TIME)):
            clock, rate, _ = eased(since[i], _SLIDE_TIME, _SLIDE_TIME / 2)
            own.position[i] += self.astray[i] * (1 - 2 * clock / _SLIDE_TIME)
            own.velocity[i] -= self.astray[i] * 2 * rate / _SLIDE_TIME
        return own


def course_of(
    mission: Mission,
    paths: list[Path | None],
    goals: Floats,
    yaws: Floats,
    airborne: Bools,
    ends_aloft: Bools,
) -> Course:
    declared = [drone.start for drone in mission.drones.values()]
    stood = np.where(airborne[:, None], declared, goals)
    level = landing_levels(mission, stood)
    here = np.column_stack([goals[:, :2], np.where(airborne, goals[:, 2], level)])
    stand, flown = np.clip(stood[:, 2] - level, 0, _HIGHEST_STAND), following(paths, here, yaws)
    rests = [
        rests_of(mission, path, here[i], stand[i] + LOW_HOVER) if path else []
        for i, path in enumerate(paths)
    ]
    astray = (here - flown(0.0, NO_BODIES).position) * (1, 1, 0)
    standing = ~airborne & [bool(each) and each[0].land == -math.inf for each in rests]
    # One that is to stay may stand where another must go.
    standing &= not (np.linalg.norm(astray[standing], axis=1) > _FARTHEST_STAND).any()

    low_from, land, lift, low_until, hover = np.full(
        (5, len(rests), max(1, *map(len, rests))), np.nan
    )
    for i, each in enumerate(rests):
        for k, rest in enumerate(each):
            low_from[i, k], low_until[i, k], hover[i, k] = rest.low_from, rest.low_until, rest.hover
            brief = rest.lift - max(rest.land, 0.0) < _SHORTEST_REST
            needless = brief or (rest.lift == math.inf and ends_aloft[i])
            if not needless or (standing[i] and k == 0):
                land[i, k], lift[i, k] = rest.land, rest.lift
    single = [d.tracking == "markers" and len(d.markers) == 1 for d in mission.drones.values()]
    lift[standing, 0] = in_turns((lift[:, 0] - _HEADING_TIME * np.array(single))[standing])
    low, grounded = Spans(low_from, low_until), Spans(land, lift)
    approaching = ~standing & [path is not None for path in paths]
    start = float(lift[standing, 0].min(initial=0.0))
    return Course(flown, hover, low, grounded, astray * standing[:, None], approaching, start)
