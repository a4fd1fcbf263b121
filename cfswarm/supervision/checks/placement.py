"""Preflight: each drone stands at its own start, inside the arena and clear of the others."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from cfswarm.core.airspace import Airspace, gaps
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.findings import Finding
from cfswarm.core.surfaces import MOST_ABOVE, MOST_BELOW, THE_FLOOR, surfaces_under
from cfswarm.supervision.checks.lab import Expected, LabView
from cfswarm.supervision.checks.resting import listed, point

MOST_OFFSET = 0.35  # m from `start`, horizontally
LEAST_SEPARATION = 1.02  # any closer, and noise alone would count as a violation
_SAME_AXES = "Check that the positioning system has the lab file's origin and axes."


def is_at(position: Floats, start: Floats) -> Bools:
    offset = position - start
    height = offset[..., 2]
    near = np.hypot(offset[..., 0], offset[..., 1]) <= MOST_OFFSET
    return np.asarray(near & (height <= MOST_ABOVE) & (height >= -MOST_BELOW))


def occupied_starts(position: Floats, starts: Floats) -> dict[int, int]:
    """The start at which each body stands, whatever its name. Bodies at none are left out."""
    seen = np.flatnonzero(np.isfinite(position).all(axis=1))
    at = is_at(position[seen, None], starts[None])
    cost = np.where(at, ((position[seen, None] - starts[None]) ** 2).sum(axis=2), 1e3)
    cost[np.arange(len(seen)), seen] -= 0.01  # a tie goes to the drone's own start
    rows, columns = linear_sum_assignment(cost)
    return {int(seen[r]): int(c) for r, c in zip(rows, columns, strict=True) if at[r, c]}


def crowded_pairs(expected: Expected, position: Floats) -> list[tuple[int, int]]:
    scaled = position / expected.airspace.radii
    close = np.linalg.norm(scaled[:, None] - scaled[None], axis=2) < LEAST_SEPARATION
    return [(int(a), int(b)) for a, b in np.argwhere(np.triu(close, 1))]


def _places(lab: LabView) -> Floats:
    """A height that is off by less than the position's accuracy counts as the start's."""
    position, accuracy = lab.reading.poses.position.copy(), lab.expected.accuracy
    position[:, 2] -= (position[:, 2] - lab.expected.starts[:, 2]).clip(-accuracy, accuracy)
    return position


def swapped_drones(lab: LabView) -> Bools:
    """(n,) those whose bodies seem to be another drone's."""
    cycles = _cycles(occupied_starts(_places(lab), lab.expected.starts))
    return np.isin(range(len(lab.expected.names)), [drone for cycle in cycles for drone in cycle])


def check_placement(lab: LabView) -> list[Finding]:
    expected, poses = lab.expected, lab.reading.poses
    names, starts, position = expected.names, expected.starts, _places(lab)
    occupied, room = (
        occupied_starts(position, starts),
        (expected.airspace, expected.fixed_obstacles),
    )
    findings = []
    for cycle in _cycles(occupied):
        where = [f"{names[drone]} is at the start of {names[occupied[drone]]}" for drone in cycle]
        if set(cycle) <= set(expected.onboard):
            cause = f"By their own estimates, {listed(where, len(where))}."
            findings.append(Finding(names[cycle[0]], cause, "Put each on its own `start`."))
            continue
        if _were_handled(expected, position, cycle):
            cause = (
                f"{listed(where, len(where))}. The last flight left them there, but they have "
                "been moved since, so this cannot be told from rigid bodies with swapped names."
            )
            mend = "Put each on its own `start`, or save their places with `cfswarm mocap LAB "
            findings.append(Finding(names[cycle[0]], cause, f"{mend}--write`."))
            continue
        findings.append(
            Finding(
                names[cycle[0]],
                f"The rigid bodies of {listed([names[drone] for drone in cycle], len(cycle))} "
                f"seem to have swapped names: {', '.join(where)}.",
                "Give each rigid body its own drone's name in the mocap software, or put each "
                "drone on its own `start`.",
            )
        )
    astray = poses.seen & ~swapped_drones(lab) & ~is_at(position, starts)
    if astray.sum() > 2 and not occupied:
        return [_all_astray(expected, position, astray)]
    for drone in np.flatnonzero(poses.seen).tolist():
        if astray[drone]:
            offset = np.linalg.norm(position[drone] - starts[drone])
            cause = f"It is at {point(position[drone])}, {offset:.2f} m from its start"
            cause += f" {point(starts[drone])}"
            if drone in occupied:
                cause += f", at the start of {names[occupied[drone]]}"
            if place := forbidden_place(*room, position[drone]):
                cause += f", and {place}"
            mend = "Put it on its `start`, or save its place with `cfswarm mocap LAB --write`."
            if drone in expected.onboard:
                mend = f"Put it on its `start`. {_SAME_AXES}"
            findings.append(Finding(names[drone], f"{cause}.", mend))
        elif place := forbidden_place(*room, position[drone]):
            cause = f"It is at {point(position[drone])}, {place}."
            findings.append(Finding(names[drone], cause, "Put it closer to its `start`."))
        elif _is_off_its_top(*room, position[drone], starts[drone]):
            cause = (
                f"It is at {point(position[drone])}, beyond the edge of the top that it starts on."
            )
            mend = "Put it closer to its `start`, or correct that obstacle."
            findings.append(Finding(names[drone], cause, mend))
    for a, b in crowded_pairs(expected, position):
        if not (astray[a] or astray[b]):
            gap = np.linalg.norm(position[a] - position[b])
            cause = f"{names[a]} and {names[b]} stand {gap:.2f} m apart, "
            cause += f"within `safety.separation` ({expected.airspace.radii[0]:g} m)."
            findings.append(Finding(names[a], cause, "Move them apart."))
    return findings


def _were_handled(expected: Expected, position: Floats, drones: list[int]) -> bool:
    """They are near where they landed, though not so near that those places became their starts."""
    if expected.landed is None:
        return False
    away = np.linalg.norm(position[drones, :2] - expected.landed[drones], axis=1)
    unused = np.linalg.norm(expected.starts[drones, :2] - expected.landed[drones], axis=1)
    return bool((away < unused).all() and (away <= MOST_OFFSET).all())


def _cycles(occupied: dict[int, int]) -> list[list[int]]:
    """Groups of drones that stand on each other's starts."""
    left = dict(occupied)
    cycles = []
    while left:
        chain = [min(left)]
        while chain[-1] in left:
            chain.append(left.pop(chain[-1]))
        if chain[-1] == chain[0] and len(chain) > 2:
            cycles.append(chain[:-1])
    return cycles


def _all_astray(expected: Expected, position: Floats, astray: Bools) -> Finding:
    names, starts = expected.names, expected.starts
    where = [
        f"{names[drone]} is at {point(position[drone])} instead of {point(starts[drone])}"
        for drone in np.flatnonzero(astray)
    ]
    cause = f"No drone is at its start: {listed(where, 3)}."
    if not expected.streamed:
        return Finding(None, cause, f"Put each on its `start`. {_SAME_AXES}")
    return Finding(
        None,
        cause,
        "If the drones were moved, put each on its `start`, or save their places with "
        "`cfswarm mocap LAB --write`. If not, check the mocap system's origin and axes "
        "(x forward, y left), `mocap.up` and `mocap.scale`.",
    )


def forbidden_place(airspace: Airspace, fixed: Sequence[int], position: Floats) -> str | None:
    """`fixed` are the numbers of the obstacles that do not move, from 1."""
    low, high, _, obstacles = airspace
    if ((position < low) | (position > high))[:2].any():
        return "outside the `arena`"
    solids = obstacles[np.array(fixed, dtype=int) - 1]
    level, under = surfaces_under(solids, low[2], position)
    if under != THE_FLOOR and not solids["landable"][under] and position[2] < level + MOST_ABOVE:
        return f"on obstacle {fixed[int(under)]}, which is not `landable`"
    # Tracking may show a drone a little under what it stands on.
    inside = gaps(solids, np.append(position[:2], np.maximum(position[2], level + 1e-3))) < 0
    return f"inside obstacle {fixed[int(inside.argmax())]}" if inside.any() else None


def _is_off_its_top(
    airspace: Airspace, fixed: Sequence[int], position: Floats, start: Floats
) -> bool:
    solids = airspace.obstacles[np.array(fixed, dtype=int) - 1]
    found, meant = surfaces_under(solids, airspace.low[2], np.array([position, start])).z
    return bool(found < meant and position[2] > found + MOST_ABOVE)
