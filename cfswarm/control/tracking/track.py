"""What the tracker keeps of each drone, and where it looks for it next."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import copy_to, norm, row
from cfswarm.control.tracking.tuning import TrackerTuning
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.state import COASTING_AGE
from cfswarm.core.tuning import Packed

MOST_MARKERS = 16
_MOST_TRIANGLES = 20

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
        ("found", "?"),  # there has been a match
        ("oriented", "?"),  # its pattern has shown which way its nose points
        ("matched_at", "f8"),  # s
        ("position", "f8", 3),
        ("quaternion", "f8", 4),
        ("centre", "f8", 3),  # of the markers
        ("pose", "f8", 7),  # as it was handed on
        ("usual_misfit", "f8"),  # m^2 a marker
        # Since then.
        ("time", "f8"),  # s, of the last frame
        ("coasted", "f8"),  # s for which it may have moved unseen
        ("glimpsed_at", "f8"),  # s, when a single marker was seen that is yet to be confirmed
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


class ExpectedMotion(NamedTuple):
    """The estimator's prediction of every drone, for a frame's capture."""

    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s
    moving: Bools  # (n,) its motors run, or it is in the air


def new_track(track: Record, drone: int, layout: Floats, start: Floats, thinnest: float) -> None:
    track["row"], track["start"], track["count"] = drone, start, len(layout)
    track["quaternion"], track["glimpsed_at"] = (0.0, 0.0, 0.0, 1.0), -math.inf
    if len(layout) == 1:
        track["offset"] = 0.0, 0.0, layout[0, 2]
        return
    track["layout"][: len(layout)] = layout
    track["radius"] = np.linalg.norm(layout, axis=1).max()
    corners = np.array(list(itertools.combinations(range(len(layout)), 3)))
    sides = layout[corners] - layout[np.roll(corners, 1, axis=1)]
    area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    height = area / np.linalg.norm(sides, axis=2).max(axis=1)
    corners = corners[height >= min(thinnest, height.max())]
    corners = corners[:: math.ceil(len(corners) / _MOST_TRIANGLES)]
    track["triangles"][: len(corners)], track["triangle_count"] = corners, len(corners)


@jitable
def is_fresh(track: Record) -> bool:
    """Whether the last match is so recent that the prediction is good to millimetres."""
    return track.found and track.time - track.matched_at < COASTING_AGE


@kernel
def predict(
    tracks: Records, time: float, expected: ExpectedMotion, packed: Packed[TrackerTuning]
) -> None:
    """Set each track's expected position and gates for the frame at `time`."""
    (estimated, velocity, moving), start, gate = expected, packed[0].start, packed[0].gate
    for track in tracks:
        i, age = track.row, time - track.matched_at
        track.dt, track.time = max(time - track.time, 0.0), time
        track.resting, track.matched = not moving[i], False
        if track.found and track.count > 1 and track.resting and age > gate.give_up > track.coasted:
            track.found = track.oriented = False  # a hand may have moved it, or turned it
            copy_to(track.start, track.position)
        if not track.found:
            copy_to(track.expected, track.start)
            track.gate, track.slack, track.turn_gate = start.reach, start.slack, math.pi
            continue
        # A drone whose motors are off stays where it is, however long it is hidden.
        track.coasted += track.dt if moving[i] or age < COASTING_AGE else 0.0
        for k in range(3):
            if age < COASTING_AGE:  # the last match is nearer than the estimate, after a burst
                track.expected[k] = track.position[k] + velocity[i, k] * age
            elif track.coasted > COASTING_AGE:
                track.expected[k] = estimated[i, k] + track.offset[k]
        drift = 0.5 * gate.unknown_accel * track.coasted**2
        radius = gate.least + gate.kick * min(track.coasted, gate.frame_period)
        radius += gate.stamp_error * norm(row(velocity, i))
        track.gate = min(radius + drift, gate.widest) if track.coasted < gate.give_up else 0.0
        track.slack = gate.slack + drift / gate.drift_per_slack
        track.turn_gate = gate.turn + gate.spin * track.coasted
