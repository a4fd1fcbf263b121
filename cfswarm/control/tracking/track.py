"""What the tracker keeps of each drone, and where it looks for it next."""

import itertools
import math

import numpy as np

from cfswarm.control.geometry import norm, row
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.state import COASTING_AGE

MOST_MARKERS = 16
ON_COURSE = 0.01  # m from a fresh prediction, within which a marker needs no other proof
START_REACH = 0.5  # m from its start, horizontally, within which a drone is first looked for
_START_SLACK = 0.03  # m by which a hand misses a start
_MOST_TRIANGLES = 20
_THINNEST = 0.004  # m, the least height of a triangle that shows an attitude

_GATE = 0.02  # m from the prediction, before any time has passed
_KICK = 3.0  # m/s by which a collision may change the velocity between two frames
_FRAME = 0.02  # s, the longest frame period
_STAMP_ERROR = 0.03  # s
_UNKNOWN_ACCELERATION = 3.0  # m/s^2
_WIDEST_GATE = 0.5  # m
_SLACK = 0.005  # m by which a fresh prediction may well be off
_GIVE_UP = 1.0  # s unseen in flight, after which any marker might be its own
_TURN = 0.35  # rad from the last attitude
_SPIN = 8.0  # rad/s

TRACK = np.dtype(
    [
        # Constants.
        ("row", "i8"),  # of the drone, in a frame
        ("start", "f8", 3),
        ("layout", "f8", (MOST_MARKERS, 3)),  # body frame; a single marker is at zero
        ("count", "i8"),
        ("radius", "f8"),  # m to the furthest marker
        ("triangles", "i8", (_MOST_TRIANGLES, 3)),  # of markers, from which a pose is tried
        ("triangle_count", "i8"),
        ("offset", "f8", 3),  # world frame, from the drone's centre to its single marker
        # The last match.
        ("found", "?"),  # there was one
        ("oriented", "?"),  # its pattern has shown which way its nose points
        ("seen", "f8"),  # s
        ("position", "f8", 3),
        ("quaternion", "f8", 4),
        ("centre", "f8", 3),  # of the markers
        ("pose", "f8", 7),  # as it was handed on
        ("usual_misfit", "f8"),  # m^2 a marker
        # Since then.
        ("time", "f8"),  # s, of the last frame
        ("blind", "f8"),  # s for which it may have moved unseen
        ("glimpsed", "f8"),  # s, when a single marker was seen that is yet to be confirmed
        ("glimpse", "f8", 3),  # from the prediction to that marker
        # For this frame.
        ("dt", "f8"),
        ("resting", "?"),
        ("matched", "?"),
        ("expected", "f8", 3),
        ("gate", "f8"),  # m from there; 0 if it is given up
        ("slack", "f8"),  # m within which two distances from there are as good as equal
        ("turn_gate", "f8"),  # rad
    ],
    align=True,
)


def new_track(track: Record, drone: int, layout: Floats, start: Floats) -> None:
    track["row"], track["start"], track["count"] = drone, start, len(layout)
    track["quaternion"], track["glimpsed"] = (0.0, 0.0, 0.0, 1.0), -math.inf
    if len(layout) == 1:
        track["offset"] = 0.0, 0.0, layout[0, 2]
        return
    track["layout"][: len(layout)] = layout
    track["radius"] = np.linalg.norm(layout, axis=1).max()
    corners = np.array(list(itertools.combinations(range(len(layout)), 3)))
    sides = layout[corners] - layout[np.roll(corners, 1, axis=1)]
    area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    height = area / np.linalg.norm(sides, axis=2).max(axis=1)
    corners = corners[height >= min(_THINNEST, height.max())]
    corners = corners[:: math.ceil(len(corners) / _MOST_TRIANGLES)]
    track["triangles"][: len(corners)], track["triangle_count"] = corners, len(corners)


@jitable
def is_fresh(track: Record) -> bool:
    """It was matched just now, so the prediction is good to millimetres."""
    return track.found and track.time - track.seen < COASTING_AGE


@kernel
def predict(
    tracks: Records, time: float, estimated: Floats, velocity: Floats, moving: Bools
) -> None:
    """Arrays have a drone axis. `estimated` is where the estimator has each drone at `time`."""
    for track in tracks:
        i, age = track.row, time - track.seen
        track.dt, track.time = max(time - track.time, 0.0), time
        track.resting, track.matched = not moving[i], False
        if track.found and track.count > 1 and track.resting and age > _GIVE_UP > track.blind:
            track.found = track.oriented = False  # a hand may have moved it, or turned it
            for k in range(3):
                track.start[k] = track.position[k]
        if not track.found:
            for k in range(3):
                track.expected[k] = track.start[k]
            track.gate, track.slack, track.turn_gate = START_REACH, _START_SLACK, math.pi
            continue
        # A drone whose motors are off stays where it is, however long it is hidden.
        track.blind += track.dt if moving[i] or age < COASTING_AGE else 0.0
        for k in range(3):
            if age < COASTING_AGE:  # the last match is nearer than the estimate, after a burst
                track.expected[k] = track.position[k] + velocity[i, k] * age
            elif track.blind > COASTING_AGE:
                track.expected[k] = estimated[i, k] + track.offset[k]
        drift = 0.5 * _UNKNOWN_ACCELERATION * track.blind**2
        gate = _GATE + _KICK * min(track.blind, _FRAME) + _STAMP_ERROR * norm(row(velocity, i))
        track.gate = min(gate + drift, _WIDEST_GATE) if track.blind < _GIVE_UP else 0.0
        track.slack, track.turn_gate = _SLACK + drift / 5, _TURN + _SPIN * track.blind
