"""Fills each frame's rows of the drones that are tracked by raw markers.

Patterns are matched first and single markers from what is left. A drone that cannot be told
from another, or from a reflection, gets no pose: the estimator coasts, and then the failsafes land.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cfswarm.control.tracking import strays
from cfswarm.control.tracking.accept import accept
from cfswarm.control.tracking.assignment import assign
from cfswarm.control.tracking.sighting import MOST_POINTS, SIGHTING, Others, look
from cfswarm.control.tracking.track import TRACK, new_track, predict
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.events import FaultReport
from cfswarm.core.observation import Match, Observation, PoseFrame
from cfswarm.core.state import Feedback, State

_MISTAKEN = "another marker rose in place of the one at its start; mask the reflection there"


class ExpectedMotion(NamedTuple):
    """Of every drone, at a frame's capture."""

    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s
    moving: Bools  # (n,) its motors run, or it is in the air


class Tracked(NamedTuple):
    seen: Observation  # with the rows filled
    matches: tuple[Match, ...] | None = None  # None if no drone is tracked by markers
    faults: tuple[FaultReport, ...] = ()


class MarkerTracker:
    """`layouts` has the (k, 3) markers of some drones, in their body frames, by drone number.

    `starts` (n, 3) are those of all drones, and `latency` is from a frame's capture to its date.
    """

    def __init__(self, layouts: Mapping[int, Floats], starts: Floats, latency: float = 0.0) -> None:
        self._latency, self._last_tick = latency, 0.0
        self._tracks = tracks = np.zeros(len(layouts), TRACK)
        patterns_first = sorted(layouts, key=lambda drone: len(layouts[drone]) == 1)
        for track, drone in zip(tracks, patterns_first, strict=True):
            new_track(track, drone, layouts[drone], starts[drone])
        self._rows = tracks["row"].copy()
        patterns = np.count_nonzero(tracks["count"] > 1)
        self._patterns, self._singles = tracks[:patterns], tracks[patterns:]
        self._standing = ExpectedMotion(starts, 0 * starts, np.zeros(len(starts), dtype=bool))
        self._sightings = np.zeros(MOST_POINTS * len(layouts), SIGHTING)
        self._strays, self._stray_count = np.zeros(strays.MOST_STRAYS, strays.STRAY), 0
        self._bodies = np.empty((0, 3))  # the others, as of the last frame

    def update(self, seen: Observation, last: State | None, previous: Feedback) -> Tracked:
        """`last` is what the estimator made of the tick before."""
        if not len(self._tracks):
            return Tracked(seen)
        frames, matches, expected = [], [], self._standing
        for frame in seen.frames:
            if frame.markers is not None:
                if last is not None:
                    ahead = frame.dated - self._latency - self._last_tick
                    position = last.at_now.position + ahead * last.at_now.velocity
                    position[:, 0] += last.at_capture["marker_offset"].real
                    position[:, 1] += last.at_capture["marker_offset"].imag
                    expected = ExpectedMotion(
                        position, last.at_now.velocity, previous.powered | last.airborne
                    )
                matches.append(self.match(frame, expected))
                frame = matches[-1].frame
            frames.append(frame)
        self._last_tick = seen.time
        faults = () if last is None else self._mistaken(previous.powered > last.airborne)
        return Tracked(replace(seen, frames=frames), tuple(matches), faults)

    def match(self, frame: PoseFrame, expected: ExpectedMotion | None = None) -> Match:
        """One frame. With no prediction, the drones are taken to stand still."""
        expected = expected or self._standing
        # Copies in one memory order, since any other would be compiled for anew.
        given = frame.position, frame.quaternion, () if frame.markers is None else frame.markers
        position, turn, cloud = (np.array(array, float, order="C") for array in given)
        cloud = cloud.reshape(-1, 3)
        position[self._rows] = turn[self._rows] = np.nan
        owners, doubted = np.full(len(cloud), -1), []
        known = self._strays[: self._stray_count]
        predict(self._tracks, float(frame.dated), *expected)
        waiting = self._rows
        for tracks in (self._patterns, self._singles):
            if len(tracks):
                others = _others(position, expected.position, waiting)
                options = look(self._sightings, tracks, cloud, owners, others, known)
                chosen = assign(options.gain)
                sightings = options.sighting[chosen.rows, chosen.columns]
                accept(tracks, self._sightings, sightings, position, turn, owners)
                doubted += [int(waiting[row]) for row in chosen.doubted]
                waiting, self._bodies = waiting[len(tracks) :], others.position
        self._stray_count = strays.remember(
            self._strays, self._stray_count, self._tracks, cloud, owners, float(frame.dated)
        )
        filled = replace(frame, position=position, quaternion=turn, markers=None)
        return Match(filled, owners, tuple(doubted))

    def _mistaken(self, lifting: Bools) -> tuple[FaultReport, ...]:
        """A reflection may lie nearer to a start than the drone's own marker does."""
        known, singles = self._strays[: self._stray_count], self._singles
        mistaken = strays.rose_instead(known, singles, lifting, self._bodies)
        if not np.count_nonzero(mistaken):
            return ()
        return tuple(
            FaultReport("crossed", _MISTAKEN, int(row)) for row in singles["row"][mistaken]
        )


def compile_tracker() -> None:
    """Seconds the first time on a machine; after that Numba reads its cache."""
    origin = np.zeros((1, 3))
    MarkerTracker({0: origin}, origin).match(PoseFrame(0.0, origin, np.zeros((1, 4)), None, origin))


def _others(measured: Floats, predicted: Floats, sought: Ints) -> Others:
    """Every row of a frame but those that are `sought`. An unseen drone may be some way off."""
    position, reach = measured.copy(), np.full(len(measured), strays.BODY_REACH)
    unseen = np.flatnonzero(np.isnan(measured[: len(predicted), 0]))
    position[unseen], reach[unseen] = predicted[unseen], np.inf
    kept = np.ones(len(measured), dtype=bool)
    kept[sought] = False
    return Others(position[kept], reach[kept])
