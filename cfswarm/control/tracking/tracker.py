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
from cfswarm.control.tracking.track import TRACK, ExpectedMotion, new_track, predict
from cfswarm.control.tracking.tuning import TRACKER_TUNING, TrackerTuning
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.events import FaultReport
from cfswarm.core.observation import Match, Observation, PoseFrame
from cfswarm.core.state import Feedback
from cfswarm.core.tuning import packed

_MISTAKEN = "another marker rose in place of the one at its start; mask the reflection there"


class Tracked(NamedTuple):
    observation: Observation  # with the rows filled
    matches: tuple[Match, ...] | None = None  # None if no drone is tracked by markers
    faults: tuple[FaultReport, ...] = ()


class MarkerTracker:
    """`layouts` has the (k, 3) markers of some drones, in their body frames, by drone number.

    `starts` (n, 3) are those of all drones, and `latency` is from a frame's capture to its date.
    """

    def __init__(
        self,
        layouts: Mapping[int, Floats],
        starts: Floats,
        latency: float = 0.0,
        tuning: TrackerTuning = TRACKER_TUNING,
    ) -> None:
        self._latency, self._last_tick = latency, 0.0
        self._tuning, self._packed = tuning, packed(tuning)
        self._tracks = tracks = np.zeros(len(layouts), TRACK)
        patterns_first = sorted(layouts, key=lambda drone: len(layouts[drone]) == 1)
        for track, drone in zip(tracks, patterns_first, strict=True):
            new_track(track, drone, layouts[drone], starts[drone], tuning.pattern.thinnest)
        self._rows, self._new_tracks = tracks["row"].copy(), tracks.copy()
        patterns = np.count_nonzero(tracks["count"] > 1)
        self._patterns, self._singles = tracks[:patterns], tracks[patterns:]
        self._standing = ExpectedMotion(starts.copy(), 0 * starts, np.zeros(len(starts), bool))
        self._sightings = np.zeros(MOST_POINTS * len(layouts), SIGHTING)
        self._strays, self._stray_count = np.zeros(strays.MOST_STRAYS, strays.STRAY), 0
        self._bodies = np.empty((0, 3))  # the others, as of the last frame

    def reset(self, drones: Bools, places: Floats) -> None:
        """Forget these drones, and look for them at `places`, (n, 3) m, as at a start."""
        self._new_tracks["start"] = places[self._rows]
        self._tracks[drones[self._rows]] = self._new_tracks[drones[self._rows]]
        self._standing.position[drones] = places[drones]

    def update(self, observation: Observation, previous: Feedback) -> Tracked:
        if not len(self._tracks):
            return Tracked(observation)
        frames, matches, expected = [], [], self._standing
        last, life = previous.state, previous.life
        for frame in observation.frames:
            if frame.markers is not None:
                if last is not None:
                    ahead = frame.dated - self._latency - self._last_tick
                    position = last.at_now.position + ahead * last.at_now.velocity
                    position[:, 0] += last.at_capture["marker_offset"].real
                    position[:, 1] += last.at_capture["marker_offset"].imag
                    moving = life.powered | last.airborne
                    expected = ExpectedMotion(position, last.at_now.velocity, moving)
                matches.append(self.match(frame, expected))
                frame = matches[-1].frame
            frames.append(frame)
        self._last_tick = observation.time
        faults = (
            () if last is None else self._mistaken(life.powered & ~(last.airborne | life.proved))
        )
        return Tracked(replace(observation, frames=frames), tuple(matches), faults)

    def match(self, frame: PoseFrame, expected: ExpectedMotion | None = None) -> Match:
        """The match of one frame. With no prediction, the drones are taken to stand still."""
        expected = expected or self._standing
        # Copies in one memory order, since any other would be compiled for anew.
        given = frame.position, frame.quaternion, () if frame.markers is None else frame.markers
        position, quaternion, cloud = (np.array(array, float, order="C") for array in given)
        cloud = cloud.reshape(-1, 3)
        position[self._rows] = quaternion[self._rows] = np.nan
        owners, doubted = np.full(len(cloud), -1), []
        known, time = self._strays[: self._stray_count], float(frame.dated)
        predict(self._tracks, time, expected, self._packed)
        waiting, found = self._rows, self._sightings
        for tracks in (self._patterns, self._singles):
            if len(tracks):
                others = _others(
                    position, expected.position, waiting, self._tuning.stray.body_reach
                )
                options = look(found, tracks, cloud, owners, others, known, self._packed)
                chosen = assign(options.gain, self._tuning.pattern.clear_lead)
                taken = options.sighting[chosen.rows, chosen.columns]
                accept(tracks, found, taken, known, position, quaternion, owners, self._packed)
                doubted += [int(waiting[row]) for row in chosen.doubted]
                waiting, self._bodies = waiting[len(tracks) :], others.position
        self._stray_count = strays.remember(
            self._strays, self._stray_count, self._tracks, cloud, owners, time, self._packed
        )
        filled = replace(frame, position=position, quaternion=quaternion, markers=None)
        return Match(filled, owners, tuple(doubted))

    def _mistaken(self, lifting: Bools) -> tuple[FaultReport, ...]:
        """Faults of the drones whose start had a reflection nearer than their own marker."""
        known, singles = self._strays[: self._stray_count], self._singles
        mistaken = strays.rose_instead(known, singles, lifting, self._bodies, self._packed)
        rows = singles["row"][mistaken]
        return tuple(FaultReport("crossed", _MISTAKEN, row) for row in rows.tolist())


def compile_tracker() -> None:
    """Compile the kernels, which takes seconds once on a machine. Then Numba reads its cache."""
    origin = np.zeros((1, 3))
    MarkerTracker({0: origin}, origin).match(PoseFrame(0.0, origin, np.zeros((1, 4)), None, origin))


def _others(measured: Floats, predicted: Floats, sought: Ints, body_reach: float) -> Others:
    """Every row of a frame but those that are `sought`. An unseen drone may be some way off."""
    position, reach = measured.copy(), np.full(len(measured), body_reach)
    unseen = np.flatnonzero(np.isnan(measured[: len(predicted), 0]))
    position[unseen], reach[unseen] = predicted[unseen], np.inf
    kept = np.ones(len(measured), dtype=bool)
    kept[sought] = False
    return Others(position[kept], reach[kept])
