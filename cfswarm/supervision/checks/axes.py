"""Preflight: the stream's vertical axis and units are the ones that the lab file declares.

Each other way to read the stream is tried against the starts. The one that explains the poses is
the root cause, and the later checks go on with the poses read that way.
"""

from dataclasses import dataclass

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.findings import Finding
from cfswarm.mission.schema.mission import Mission
from cfswarm.supervision.checks.attitude import MOST_DISAGREEMENT, disagreement, from_y_up, to_y_up
from cfswarm.supervision.checks.placement import (
    MOST_OFFSET,
    crowded_pairs,
    occupied_starts,
    starts_of,
)
from cfswarm.supervision.checks.resting import Poses, point

_UNITS = {1.0: "metres", 0.001: "millimetres", 0.01: "centimetres", 0.0254: "inches"}
_FACTORS = (1e-3, 1e3, 1e-2, 1e2, 1e-6, 1e6, 0.0254, 1 / 0.0254)  # likeliest first
_MARKER_HEIGHTS = (0.015, 0.1)  # m, typical of a rigid body on the floor


@dataclass(frozen=True)
class Reading:
    """One way to read the stream, and how well the poses then fit the mission."""

    other_up: bool
    factor: float  # on `mocap.scale`
    poses: Poses
    misplaced: int  # drones at no start, or on top of another
    tilted: int
    height_error: float  # m, mean distance from the usual marker heights


def check_axes(mission: Mission, poses: Poses, own_tilt: Floats) -> tuple[list[Finding], Reading]:
    declared = _read(mission, poses, own_tilt, False, 1.0)
    turned = _read(mission, poses, own_tilt, True, 1.0)
    best = declared
    if declared.misplaced:
        others = [turned] + [
            _read(mission, poses, own_tilt, other_up, factor)
            for factor in _factors(mission, poses)
            for other_up in (False, True)
        ]
        rival = min(others, key=lambda r: (r.misplaced, r.tilted, r.height_error > 0.01))
        if rival.misplaced < declared.misplaced and rival.misplaced <= poses.seen.sum() // 3:
            best = rival
    elif poses.seen.any() and not turned.misplaced:
        # Drones along the x axis fit either way, which leaves their attitudes and heights.
        likelier = turned.height_error < declared.height_error - 0.005
        if turned.tilted == 0 and declared.tilted > (0 if likelier else 1):
            best = turned
        elif turned.tilted < declared.tilted or (likelier and turned.tilted == declared.tilted):
            return [_doubt(mission)], declared
    return _findings(mission, poses, best), best


def _factors(mission: Mission, poses: Poses) -> list[float]:
    reach = np.linalg.norm(poses.position[poses.seen], axis=1)
    expected = np.linalg.norm(starts_of(mission)[poses.seen], axis=1)
    if expected.max() < 2 * MOST_OFFSET:
        # Shrinking anything puts it near the origin, so that alone is no evidence.
        return [f for f in _FACTORS if f > 1 or (f <= 1e-3 and reach.max() > 10)]
    fitted = float(f"{np.median(expected) / max(np.median(reach), 1e-12):.2g}")
    far_from_known = fitted > 0 and all(abs(np.log(fitted / f)) > 0.4 for f in (1.0, *_FACTORS))
    return [*_FACTORS, fitted] if len(reach) > 2 and far_from_known else list(_FACTORS)


def _read(
    mission: Mission, poses: Poses, own_tilt: Floats, other_up: bool, factor: float
) -> Reading:
    position, quaternion = poses.position * factor, poses.quaternion
    if other_up:
        turn = to_y_up if _declared_up(mission) == "y" else from_y_up
        position, quaternion = turn(position), turn(quaternion)
    starts = starts_of(mission)
    occupied = occupied_starts(position, starts)
    heights = position[list(occupied), 2] - starts[list(occupied.values()), 2]
    unusual = np.abs(heights - heights.clip(*_MARKER_HEIGHTS))
    crowded = {drone for pair in crowded_pairs(mission, position) for drone in pair}
    return Reading(
        other_up,
        factor,
        Poses(position, quaternion),
        misplaced=int(poses.seen.sum()) - len(occupied.keys() - crowded),
        tilted=int((disagreement(quaternion, own_tilt) > MOST_DISAGREEMENT).sum()),
        height_error=float(unusual.mean()) if occupied else np.inf,
    )


def _declared_up(mission: Mission) -> str:
    return mission.mocap.up if mission.mocap else "z"


def _other_up(mission: Mission) -> str:
    return "z" if _declared_up(mission) == "y" else "y"


def _doubt(mission: Mission) -> Finding:
    return Finding(
        None,
        f"The stream may be {_other_up(mission)}-up: the drones' poses fit that better, but "
        "they stand too near the x axis to be sure.",
        "Lift a drone while `cfswarm mocap` runs. If z does not rise, change `mocap.up`.",
        warning=True,
    )


def _findings(mission: Mission, poses: Poses, best: Reading) -> list[Finding]:
    if not best.other_up and best.factor == 1:
        return []
    starts = starts_of(mission)
    worst = int(np.nanargmax(np.linalg.norm(poses.position - starts, axis=1)))
    example = (
        f"{mission.names[worst]} appears at {point(poses.position[worst])}, "
        f"and its start is {point(starts[worst])}"
    )
    findings = []
    if best.other_up:
        up = _other_up(mission)
        cause = f"The stream is {up}-up, but is read as {_declared_up(mission)}-up: {example}."
        findings.append(Finding(None, cause, f"Set `mocap.up: {up}` in the lab file."))
    if best.factor != 1:
        declared = mission.mocap.scale if mission.mocap else 1.0
        scale = float(f"{declared * best.factor:.3g}")
        if scale in _UNITS:
            cause = f"The stream's units are {_UNITS[scale]}, but `mocap.scale` is {declared:g}"
        else:
            size = "large" if best.factor < 1 else "small"
            ratio = max(best.factor, 1 / best.factor)
            cause = f"The stream's units are off: positions are {ratio:g} times too {size}"
        if best.factor >= 100:
            cause += ", as if scaled twice"
        mend = f"Set `mocap.scale: {np.format_float_positional(scale, trim='-')}` in the lab file."
        findings.append(Finding(None, f"{cause}: {example}.", mend))
    return findings
