"""Preflight: the stream's vertical axis and units are the ones that the lab file declares.

Each other way to read the stream is tried against the starts. The one that explains the poses is
the root cause, and the later checks go on with the poses read that way.
"""

from dataclasses import replace

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.findings import Finding
from cfswarm.supervision.checks.attitude import MOST_DISAGREEMENT, disagreement
from cfswarm.supervision.checks.lab import Expected, LabView, StreamReading
from cfswarm.supervision.checks.placement import MOST_OFFSET, crowded_pairs, occupied_starts
from cfswarm.supervision.checks.resting import Poses, Resting, point

_UNITS = {1.0: "metres", 0.001: "millimetres", 0.01: "centimetres", 0.0254: "inches"}
FACTORS = (1e-3, 1e3, 1e-2, 1e2, 1e-6, 1e6, 0.0254, 1 / 0.0254)  # likeliest first
_MARKER_HEIGHTS = (0.015, 0.1)  # m, typical of a rigid body on the floor


def best_reading(expected: Expected, rest: Resting) -> StreamReading:
    poses, own_tilt = rest.poses(len(expected.names)), rest.own_tilt(len(expected.names))
    best = _best(expected, poses.replaced(expected.onboard), own_tilt)
    return replace(best, poses=best.poses.replaced(expected.onboard, poses))


def _best(expected: Expected, poses: Poses, own_tilt: Floats) -> StreamReading:
    declared = _read(expected, poses, own_tilt, False, 1.0)
    turned = _read(expected, poses, own_tilt, True, 1.0)
    if declared.misplaced:
        others = [turned] + [
            _read(expected, poses, own_tilt, other_up, factor)
            for factor in _factors(expected, poses)
            for other_up in (False, True)
        ]
        rival = min(others, key=lambda r: (r.misplaced, r.tilted, r.height_error > 0.01))
        if rival.misplaced < declared.misplaced and rival.misplaced <= poses.seen.sum() // 3:
            return rival
    elif poses.seen.any() and not turned.misplaced:
        # Drones along the x axis fit either way, which leaves their attitudes and heights.
        likelier = turned.height_error < declared.height_error - 0.005
        if turned.tilted == 0 and declared.tilted > (0 if likelier else 1):
            return turned
        if turned.tilted < declared.tilted or (likelier and turned.tilted == declared.tilted):
            return replace(declared, ambiguous=True)
    return declared


def _factors(expected: Expected, poses: Poses) -> list[float]:
    reach = np.linalg.norm(poses.position[poses.seen], axis=1)
    planned = np.linalg.norm(expected.starts[poses.seen], axis=1)
    if planned.max() < 2 * MOST_OFFSET:
        # Shrinking anything puts it near the origin, so that alone is no evidence.
        return [f for f in FACTORS if f > 1 or (f <= 1e-3 and reach.max() > 10)]
    fitted = float(f"{np.median(planned) / max(np.median(reach), 1e-12):.2g}")
    far_from_known = fitted > 0 and all(abs(np.log(fitted / f)) > 0.4 for f in (1.0, *FACTORS))
    return [*FACTORS, fitted] if len(reach) > 2 and far_from_known else list(FACTORS)


def _read(
    expected: Expected, poses: Poses, own_tilt: Floats, other_up: bool, factor: float
) -> StreamReading:
    stream, starts = expected.stream, expected.starts
    up = stream.other_up if other_up else stream.up
    poses = poses.reread(stream, replace(stream, up=up, scale=stream.scale * factor))
    position = poses.position
    occupied = occupied_starts(position, starts)
    heights = position[list(occupied), 2] - starts[list(occupied.values()), 2]
    unusual = np.abs(heights - heights.clip(*_MARKER_HEIGHTS))
    crowded = {drone for pair in crowded_pairs(expected, position) for drone in pair}
    return StreamReading(
        other_up,
        factor,
        poses,
        misplaced=int(poses.seen.sum()) - len(occupied.keys() - crowded),
        tilted=int((disagreement(poses.quaternion, own_tilt) > MOST_DISAGREEMENT).sum()),
        height_error=float(unusual.mean()) if occupied else np.inf,
    )


def check_axes(lab: LabView) -> list[Finding]:
    expected, best = lab.expected, lab.reading
    stream = expected.stream
    if best.ambiguous:
        cause = (
            f"The stream may be {stream.other_up}-up: the drones' poses fit that better, but "
            "they stand too near the x axis to be sure."
        )
        mend = "Lift a drone while `cfswarm mocap` runs. If z does not rise, change `mocap.up`."
        return [Finding(None, cause, mend, warning=True)]
    if not best.other_up and best.factor == 1:
        return []
    starts, poses = expected.starts, lab.rest.poses(len(expected.names)).replaced(expected.onboard)
    worst = int(np.nanargmax(np.linalg.norm(poses.position - starts, axis=1)))
    example = (
        f"{expected.names[worst]} appears at {point(poses.position[worst])}, "
        f"and its start is {point(starts[worst])}"
    )
    findings = []
    if best.other_up:
        up = stream.other_up
        cause = f"The stream is {up}-up, but is read as {stream.up}-up: {example}."
        findings.append(Finding(None, cause, f"Set `mocap.up: {up}` in the lab file."))
    if best.factor != 1:
        declared = stream.scale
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
