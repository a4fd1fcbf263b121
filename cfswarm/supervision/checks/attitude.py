"""Preflight: motion capture and each drone agree on which way is up. Any heading will do."""

from dataclasses import replace

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.findings import Finding
from cfswarm.supervision.checks.lab import LabView
from cfswarm.supervision.checks.placement import swapped_drones
from cfswarm.supervision.checks.tracking import check_tracking

NOTABLE_DISAGREEMENT = np.radians(5.0)
MOST_DISAGREEMENT = np.radians(8.0)
STEEPEST_FLOOR = np.radians(15.0)
_NO_MERE_TILT = np.radians(45.0)


def disagreement(quaternion: Floats, own_tilt: Floats) -> Floats:
    """(n,) rad between the two verticals. A drone that reports no tilt is taken to be level."""
    x, y, z, w = quaternion.T
    mocap_up = np.stack([2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)])
    roll, pitch = np.nan_to_num(own_tilt).T
    own_up = np.stack([-np.sin(pitch), np.sin(roll) * np.cos(pitch), np.cos(roll) * np.cos(pitch)])
    return np.asarray(np.arccos((mocap_up * own_up).sum(axis=0).clip(-1, 1)))


def check_attitude(lab: LabView) -> list[Finding]:
    names, stream, poses = lab.expected.names, lab.expected.stream, lab.reading.poses
    own_tilt, judged = lab.rest.own_tilt(len(names)), _judged(lab)
    angles = np.full(len(names), np.nan)
    angles[judged] = disagreement(poses.quaternion, own_tilt)[judged]
    tilted = angles > MOST_DISAGREEMENT
    order = stream.quaternion_order
    other_order = "wxyz" if order == "xyzw" else "xyzw"
    other = poses.reread(stream, replace(stream, quaternion_order=other_order))
    reordered = disagreement(other.quaternion, own_tilt) <= MOST_DISAGREEMENT
    set_order = f"set `mocap.quaternion_order: {other_order}`"
    redefine = "Stand the drone level with its nose along +x, and define its rigid body again"
    known = np.isfinite(angles)
    order_fits = reordered[known].all()
    findings = []
    # Bodies that were defined a little tilted can look like another order too.
    if order_fits and tilted.sum() > max(known.sum() / 2, 1) and (angles > _NO_MERE_TILT).any():
        worst = int(np.nanargmax(angles))
        cause = (
            f"The stream's quaternions are in another order: read as {order}, "
            f"{names[worst]} is tilted by {np.degrees(angles[worst]):.0f}°, and read as "
            f"{other_order} all drones are level."
        )
        return [Finding(None, cause, f"In the lab file, {set_order}. Else: {redefine.lower()}.")]
    slopes = np.arccos(np.cos(own_tilt).prod(axis=1))
    for drone in judged:
        name = names[drone]
        if slopes[drone] > STEEPEST_FLOOR:
            cause = f"It reports standing tilted by {np.degrees(slopes[drone]):.0f}°."
            findings.append(Finding(name, cause, "Stand it level on the floor, and restart it."))
        elif angles[drone] > NOTABLE_DISAGREEMENT:
            against = "the drone's own roll and pitch" if np.isfinite(slopes[drone]) else "level"
            tilt = f"tilted {np.degrees(angles[drone]):.0f}° from {against}"
            cause, mend = f"Its rigid body is {tilt}.", f"{redefine}."
            if drone in lab.expected.layouts:
                cause = f"Its marker pattern is {tilt}."
                mend = "Measure its `markers` again, with x along the nose and z up."
            elif tilted[drone] and order_fits:
                mend += f" If the stream's quaternions are in another order, {set_order}."
            findings.append(Finding(name, cause, mend, warning=not tilted[drone]))
    return findings


def _judged(lab: LabView) -> list[int]:
    """A body that is swapped or badly tracked, or a tumbled drone, would only repeat the news."""
    names = lab.expected.names
    badly_tracked = {finding.drone for finding in check_tracking(lab)}
    known_bad = swapped_drones(lab) | lab.rest.tumbled(len(names))
    return [i for i, name in enumerate(names) if not known_bad[i] and name not in badly_tracked]
