"""Where an episode may begin: the check of given places, and random ones."""

from collections.abc import Iterator

import numpy as np

from cfswarm.control.safety.tangent_messages import TangentRequest
from cfswarm.core.airspace import Obstacles, gaps
from cfswarm.core.arrays import Bools, Floats, some, which
from cfswarm.core.errors import InputError
from cfswarm.core.findings import Finding
from cfswarm.flight.user.code import RunningCode
from cfswarm.flight.user.places import barrier_judge
from cfswarm.mission.planning.clearance import (
    WALL_MARGIN,
    clearances,
    point_text,
    separations,
)
from cfswarm.mission.planning.room import LEAST_ROOM, rooms
from cfswarm.mission.schema.mission import Mission

_ROUNDING = 1e-3  # m
_ROOM = 0.1  # m that a random place has beyond the filter's room, so that the filter is idle
_THRUST_SPACING = 2.2  # times as far apart; that filter meets its margin by climbing or sinking
_GROUND_EFFECT = 0.3  # m above the floor, within which no random place lies
_WARNING = 1.0  # s for which a moving obstacle does not reach a random place
_CANDIDATES = 16  # for each drone in each draw
_DRAWS, _SHRINK = 30, 0.8


class Placer:
    """`hover` (n, 3) is where the take-off left the drones, among these `obstacles`.

    A place that is not given is NaN. A drone that is not `flying` keeps its own.
    """

    def __init__(
        self,
        mission: Mission,
        flying: Bools,
        hover: Floats,
        obstacles: Obstacles,
        code: RunningCode,
    ) -> None:
        self._mission, self._flying, self._hover, self._code = mission, flying, hover, code
        self._obstacles, self._moving = obstacles, obstacles["bound"] > 0
        room, radii = rooms(mission).max(axis=0)[[0, 0, 1]], np.array(mission.safety.radii)
        self._apart = radii + 2 * room + _ROOM
        if mission.safety.filter == "thrust":
            self._apart *= _THRUST_SPACING
        speed = np.linalg.norm(obstacles["velocity"], axis=1)
        self._gaps = (
            radii[0] / 2 + room.max() + _ROOM + self._moving * (2 * _ROOM + _WARNING * speed)
        )
        low, high = np.array(mission.arena.min), np.array(mission.arena.max)
        inset = np.minimum(room + WALL_MARGIN + _ROOM, (high - low) / 2)
        self._low, self._high = low + inset, high - inset
        self._low[2] = min(max(self._low[2], low[2] + _GROUND_EFFECT), self._high[2])

    def check(self, given: Floats, what: str) -> Iterator[Finding]:
        """`what` is "position" or "goal". The limits are those of a mission's goals."""
        mission, places, names = self._mission, self._with_parked(given), self._mission.names
        judged = self._flying & ~np.isnan(given[:, 0])
        room, limits, width = clearances(mission, np.nan_to_num(places))
        if what == "position":
            room = np.column_stack([room, gaps(self._obstacles[self._moving], places)])
            limits += [f"obstacle {k + 1}" for k in which(self._moving)]
            width = np.append(width, np.full(self._moving.sum(), mission.safety.radii[0] / 2))
        needed = width + WALL_MARGIN
        for i in which(judged & (room < needed - _ROUNDING).any(axis=1)):
            k = (room[i] - needed).argmin()
            side = (
                "from" if room[i, k] >= 0 else "inside" if width[k] else "outside the arena, past"
            )
            cause = (
                f"its {what} {point_text(places[i])} is {abs(room[i, k]):.2f} m {side} {limits[k]}"
            )
            yield Finding(names[i], cause, f"keep {needed[k]:.3g} m from that")
        close = separations(places, mission.safety.radii, LEAST_ROOM / 2) < 1 - _ROUNDING
        sideways, _, up = np.add(mission.safety.radii, LEAST_ROOM)
        for i, j in np.argwhere(close & (judged[:, None] | judged)):
            cause = f"the {what}s of {names[i]} and {names[j]} are too close together"
            yield Finding(None, cause, f"keep {sideways:.3g} m sideways or {up:.3g} m vertically")
        if judge := barrier_judge(mission, self._code):
            yield from judge(places, what, False)

    def fill(self, given: Floats, rng: np.random.Generator) -> Floats:
        """Uniform where there is room. If a draw fails, the next is more like the `hover`."""
        given = self._with_parked(given)
        if not some(free := np.isnan(given[:, 0])):
            return given
        hover = self._hover[free]
        least, most = self._low - hover.min(axis=0), self._high - hover.max(axis=0)
        for draw in range(_DRAWS):
            share, reach = _SHRINK**draw, 1 - draw / _DRAWS
            shape = hover + reach * (least + rng.random(3) * (most - least))
            anywhere = rng.uniform(self._low, self._high, (len(hover), _CANDIDATES, 3))
            candidates = share * anywhere + (1 - share) * shape[:, None]
            places = self._chosen(given, candidates.clip(self._low, self._high))
            if places is not None and self._keeps_barriers(places):
                return places
        places = np.where(free[:, None], self._hover, given)
        if any(self.check(places, "position")):
            names = ", ".join(np.compress(free, self._mission.names))
            raise InputError(f"reset: no random places were found for {names}; give theirs too")
        return places

    def _with_parked(self, given: Floats) -> Floats:
        return np.where(self._flying[:, None], given, self._hover)

    def _chosen(self, given: Floats, candidates: Floats) -> Floats | None:
        """The first that fits for each, and if it can be, out of the others' downwash."""
        places = given.copy()
        clear = (gaps(self._obstacles, candidates) > self._gaps).all(axis=2)
        for i, own, fits in zip(which(np.isnan(given[:, 0])), candidates, clear, strict=True):
            squares = ((own[:, None] - places[~np.isnan(places[:, 0])]) / self._apart) ** 2
            beside = fits & (squares[..., :2].sum(axis=2) > 1).all(axis=1)
            fits = beside if some(beside) else fits & (squares.sum(axis=2) > 1).all(axis=1)
            if not some(fits):
                return None
            places[i] = own[fits.argmax()]
        return places

    def _keeps_barriers(self, places: Floats) -> bool:
        if not self._code.names.barriers:
            return True
        if not (self._code.wait_for(TangentRequest(places)).least >= 0).all():
            return False
        planes = self._code.wait_for(TangentRequest(places, places))
        room = _ROOM * np.linalg.norm(planes.normals, axis=2).sum(axis=1)
        return bool((planes.gaps(places) >= room).all())
