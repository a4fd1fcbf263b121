"""Preflight: each drone that is tracked by markers is found in the cloud, by the flight's tracker.

The poses that it finds take the place of rigid bodies in the other checks.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from cfswarm.control.tracking.tracker import MarkerTracker
from cfswarm.control.tracking.tuning import TRACKER_TUNING
from cfswarm.core.arrays import Floats
from cfswarm.core.findings import Finding
from cfswarm.core.frames import points_to_stream, points_to_world
from cfswarm.core.observation import Match, PoseFrame
from cfswarm.supervision.checks.axes import FACTORS
from cfswarm.supervision.checks.lab import Expected, LabView
from cfswarm.supervision.checks.placement import MOST_OFFSET
from cfswarm.supervision.checks.resting import Poses, Resting, Stream, listed, point

_START, _TOLERANCE = TRACKER_TUNING.start, TRACKER_TUNING.pattern.tolerance
_TRIAL_FRAMES = 3  # on which other axes and units are tried
_MOVE = "Put it on its `start` and uncover its markers, or check `start`."


def find_marker_drones(expected: Expected, rest: Resting) -> Resting:
    """`rest` with their rows filled in.

    A cloud that shows the drones only in other axes or units is read that way. The poses are put
    back as the stream would have given them, for `check_axes` to report.
    """
    frames = [k for k, cloud in enumerate(rest.clouds) if cloud is not None]
    if not expected.layouts or not frames:
        return rest
    declared = stream = expected.stream
    most = _count_found(expected, rest, frames[-_TRIAL_FRAMES:], declared)
    if most < len(expected.layouts):
        most = max(most, len(expected.layouts) // 2)
        for factor in (1.0, *FACTORS):
            for up in (declared.up, declared.other_up):
                other = replace(declared, up=up, scale=declared.scale * factor)
                if (count := _count_found(expected, rest, frames[-_TRIAL_FRAMES:], other)) > most:
                    stream, most = other, count
    position, quaternion, rows = rest.position.copy(), rest.quaternion.copy(), [*expected.layouts]
    matches = _track(expected, rest, frames, stream)
    for k, match in zip(frames, matches, strict=True):
        poses = Poses(match.frame.position, match.frame.quaternion).reread(stream, declared)
        position[k, rows], quaternion[k, rows] = poses.position[rows], poses.quaternion[rows]
    return replace(rest, position=position, quaternion=quaternion, matches=matches, read_as=stream)


def _reread(cloud: Floats | None, declared: Stream, other: Stream) -> Floats:
    return points_to_world(points_to_stream(np.asarray(cloud), declared), other)


def _track(expected: Expected, rest: Resting, frames: list[int], stream: Stream) -> list[Match]:
    tracker, matches = MarkerTracker(expected.layouts, expected.starts), []
    for k in frames:
        poses = Poses(rest.position[k], rest.quaternion[k]).reread(expected.stream, stream)
        cloud = _reread(rest.clouds[k], expected.stream, stream)
        frame = PoseFrame(rest.times[k], poses.position, poses.quaternion, markers=cloud)
        matches.append(tracker.match(frame))
    return matches


def _count_found(expected: Expected, rest: Resting, frames: list[int], stream: Stream) -> int:
    """Shrinking a cloud puts it all on the origin, so such a reading must leave it some size."""
    if stream.scale < expected.stream.scale:
        cloud = _reread(rest.clouds[frames[-1]], expected.stream, stream)
        if np.abs(cloud).max(initial=0.0) < _TOLERANCE:
            return 0
    owners = np.concatenate([match.owners for match in _track(expected, rest, frames, stream)])
    return len(set(owners.tolist()) - {-1})


def check_markers(lab: LabView) -> list[Finding]:
    expected, rest = lab.expected, lab.rest
    clouds = [cloud for cloud in rest.clouds if cloud is not None]
    if not expected.layouts or not rest.from_mocap.any():
        return []
    if not any(len(cloud) for cloud in clouds):
        names = listed([expected.names[drone] for drone in expected.layouts])
        cause = f"The motion-capture stream carries no markers, which {names} must be tracked by."
        mend = "Turn on the streaming of labelled and unlabelled markers. VRPN has none."
        return [Finding(None, cause, mend)]
    # The fullest frame, so that a flickering reflection shows.
    match, cloud = max(zip(rest.matches, clouds, strict=True), key=lambda pair: len(pair[1]))
    spare = _reread(cloud, expected.stream, rest.read_as or expected.stream)[match.owners < 0]
    for body, position in enumerate(match.frame.position):
        if body not in expected.layouts:
            spare = spare[
                ~(np.linalg.norm(spare - position, axis=1) < TRACKER_TUNING.stray.body_reach)
            ]
    findings = []
    for drone, layout in expected.layouts.items():
        name, start = expected.names[drone], expected.starts[drone]
        if not rest.seen(drone).any():
            findings.append(Finding(name, *_why_not_found(layout, start, spare, drone, match)))
            continue
        count = np.median([c for m in rest.matches if (c := np.count_nonzero(m.owners == drone))])
        if count < len(layout):
            cause = f"Only {count:.0f} of its {len(layout)} markers are seen where they should be."
            findings.append(Finding(name, cause, "Uncover them, or check `markers`.", warning=True))
        elif len(layout) == 1 and len(rivals := _near(spare, start, MOST_OFFSET)):
            cause = f"Another marker, at {point(rivals[0])}, lies near its start."
            mend = "Make sure that this is a reflection and not the drone, and mask it."
            findings.append(Finding(name, cause, mend, warning=True))
    return findings


def _near(points: Floats, start: Floats, reach: float) -> Floats:
    """Those that could be on a drone which stands there, nearest first."""
    away, height = np.linalg.norm((points - start)[:, :2], axis=1), points[:, 2] - start[2]
    near = (away <= reach) & (height >= _START.lowest) & (height <= _START.highest)
    return points[near][np.argsort(away[near])]


def _why_not_found(
    layout: Floats, start: Floats, spare: Floats, drone: int, match: Match
) -> tuple[str, str]:
    near = _near(spare, start, _START.reach)
    if drone in match.doubted:
        places = listed([point(marker) for marker in _near(spare, start, 2 * _START.reach)], 3)
        cause = f"It cannot be told which markers are its own: near its start are {places}."
        return cause, "Put each drone exactly on its `start`, and mask any reflection."
    if not len(near):
        cause = f"No marker of its own is within {_START.reach:g} m of its start {point(start)}."
        if len(spare):
            nearest = spare[np.linalg.norm(spare - start, axis=1).argmin()]
            cause += f" The nearest that belongs to no drone is at {point(nearest)}."
        return cause, f"{_MOVE} `cfswarm mocap LAB` lists the markers."
    if len(near) < 3:
        return f"Only {len(near)} of its {len(layout)} markers are seen near its start.", _MOVE
    own = near[np.argsort(np.linalg.norm(near - near[0], axis=1))[: len(layout)]]
    cause = (
        f"The markers near its start do not form its upright pattern: they are {_spacings(own)} "
        f"apart, and its `markers` {_spacings(layout)}."
    )
    return cause, f"Stand it level, and measure `markers` to within {500 * _TOLERANCE:g} mm."


def _spacings(points: Floats) -> str:
    return listed([f"{1000 * gap:.0f}" for gap in np.sort(pdist(points))], 6) + " mm"
