"""Turns the sightings that were assigned into rows of a frame."""

import math

from cfswarm.control.geometry import minus, norm
from cfswarm.control.tracking.track import ON_COURSE, is_fresh
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.compiled import Record, Records, jitable, kernel

_NOISE = 0.002**2  # m^2 of misfit a marker, that says nothing
_MISFIT_FRAMES = 20  # over which the usual misfit is averaged
_GLIMPSE_SPEED = 1.5  # m/s by which the velocity may be off after a gap
_GLIMPSE_LIFE = 0.025  # s
_GLIMPSE_NOISE = 0.008  # m


@jitable
def _is_confirmed(track: Record, sighting: Record) -> bool:
    """One point is no proof after a gap: it must keep pace with the prediction for two frames."""
    if sighting.count > 1 or not track.found:
        return True
    if is_fresh(track) and (track.time - track.seen <= track.dt or sighting.miss < ON_COURSE):
        return True
    miss = minus(sighting.position, track.expected)
    waited, slip = track.time - track.glimpsed, norm(minus(miss, track.glimpse))
    track.glimpsed = track.time
    track.glimpse[0], track.glimpse[1], track.glimpse[2] = miss
    return (
        waited <= max(track.dt, _GLIMPSE_LIFE) and slip < _GLIMPSE_NOISE + _GLIMPSE_SPEED * waited
    )


@jitable
def _shows_attitude(track: Record, sighting: Record) -> bool:
    """Not if the markers fit two headings alike, or if one is out of place, as a merged one is."""
    if sighting.count < 3:
        return False
    misfit = sighting.residual / sighting.count
    if not track.oriented and (track.resting or not track.found):
        margin = sighting.rival_misfit - sighting.misfit
        track.oriented = margin > sighting.residual + 2 * _NOISE * sighting.count
        track.usual_misfit = misfit
    usual = misfit < 4 * track.usual_misfit + _NOISE
    if usual or sighting.count == track.count:
        track.usual_misfit += (misfit - track.usual_misfit) / _MISFIT_FRAMES
    return track.oriented and usual


@kernel
def accept(
    tracks: Records, found: Records, chosen: Ints, position: Floats, turn: Floats, owners: Ints
) -> None:
    """Writes the `chosen` sightings into a frame's `position` and `turn`, and into `owners`."""
    for s in chosen:
        sighting, track = found[s], tracks[found[s].track]
        if sighting.miss > track.gate or not _is_confirmed(track, sighting):
            continue
        oriented = _shows_attitude(track, sighting)
        # Markers that repeat themselves give the very same pose, which shows a frozen stream.
        if not track.found or norm(minus(sighting.centre, track.centre)) > 0:
            for k in range(3):
                track.position[k], track.centre[k] = sighting.position[k], sighting.centre[k]
                track.pose[k] = sighting.position[k] - track.offset[k]
            for k in range(4):
                track.quaternion[k] = sighting.quaternion[k]
                track.pose[3 + k] = sighting.quaternion[k] if oriented else math.nan
        track.found, track.matched, track.seen, track.blind = True, True, track.time, 0.0
        for k in range(3):
            position[track.row, k] = track.pose[k]
        for k in range(4):
            turn[track.row, k] = track.pose[3 + k]
        for k in range(track.count):
            if sighting.markers[k] >= 0:
                owners[sighting.markers[k]] = track.row
