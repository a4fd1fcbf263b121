"""Turns the sightings that were assigned into rows of a frame."""

import math

from cfswarm.control.geometry import copy_to, minus, norm, set_row
from cfswarm.control.tracking.track import is_fresh
from cfswarm.control.tracking.tuning import PatternTuning, SearchTuning, TrackerTuning
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.tuning import Packed


@jitable
def _is_confirmed(track: Record, sighting: Record, gate: SearchTuning) -> bool:
    """Whether a sighting counts. After a gap, one point must keep pace for two frames."""
    if sighting.count > 1 or not track.found:
        return True
    unbroken = track.time - track.matched_at <= track.dt
    if is_fresh(track) and (unbroken or sighting.miss < gate.on_course):
        return True
    miss = minus(sighting.position, track.expected)
    waited, slip = track.time - track.glimpsed_at, norm(minus(miss, track.glimpse))
    track.glimpsed_at = track.time
    copy_to(track.glimpse, miss)
    in_step = slip < gate.glimpse_noise + gate.glimpse_speed * waited
    return in_step and waited <= max(track.dt, gate.glimpse_life)


@jitable
def _shows_attitude(track: Record, sighting: Record, tuning: PatternTuning) -> bool:
    """Whether the markers fit just one heading, with none out of place as a merged one is."""
    if sighting.count < 3:
        return False
    misfit = sighting.residual / sighting.count
    if not track.oriented and (track.resting or not track.found):
        margin = sighting.rival_misfit - sighting.misfit
        track.oriented = (
            margin > sighting.residual + tuning.heading_lead * tuning.noise * sighting.count
        )
        track.usual_misfit = misfit
    usual = misfit < tuning.max_misfit * track.usual_misfit + tuning.noise
    if usual or sighting.count == track.count:
        track.usual_misfit += (misfit - track.usual_misfit) / tuning.misfit_frames
    return track.oriented and usual


@kernel
def accept(
    tracks: Records,
    found: Records,
    chosen: Ints,
    strays: Records,
    position: Floats,
    quaternion: Floats,
    owners: Ints,
    packed: Packed[TrackerTuning],
) -> None:
    """Writes the `chosen` sightings into a frame's `position`, `quaternion` and `owners`."""
    for s in chosen:
        sighting, track, tuning = found[s], tracks[found[s].track], packed[0]
        if sighting.miss > track.gate or not _is_confirmed(track, sighting, tuning.gate):
            continue
        oriented = _shows_attitude(track, sighting, tuning.pattern)
        if not track.found:  # if it was carried here, its markers have been taken for strays
            reach = track.radius + tuning.stray.merge_reach
            for stray in strays:
                if norm(minus(stray.position, sighting.position)) < reach:
                    stray.seen_at = -math.inf
        # Markers that repeat themselves give the very same pose, which shows a frozen stream.
        if not track.found or norm(minus(sighting.centre, track.centre)) > 0:
            for k in range(3):
                track.position[k], track.centre[k] = sighting.position[k], sighting.centre[k]
                track.pose[k] = sighting.position[k] - track.offset[k]
            for k in range(4):
                track.quaternion[k] = sighting.quaternion[k]
                track.pose[3 + k] = sighting.quaternion[k] if oriented else math.nan
        track.found, track.matched, track.matched_at, track.coasted = True, True, track.time, 0.0
        set_row(position, track.row, track.pose)
        for k in range(4):
            quaternion[track.row, k] = track.pose[3 + k]
        for k in range(track.count):
            if sighting.markers[k] >= 0:
                owners[sighting.markers[k]] = track.row
