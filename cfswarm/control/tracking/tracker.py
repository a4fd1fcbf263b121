"""Fills each frame's rows of the drones that are tracked by raw markers.

Patterns are matched first and single markers from what is left. A drone that cannot be told
from another, or from a reflection, gets no pose: the estimator coasts, and then the failsafes land.
A drone that was lost with its motors off gets only markers that no other drone has.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cfswarm.control.tracking import strays
from cfswarm.control.tracking.absence import Presence, classify, copy_reports, new_absences
from cfswarm.control.tracking.accept import accept
from cfswarm.control.tracking.assignment import assign
from cfswarm.control.tracking.finder import Finder
from cfswarm.control.tracking.sighting import MOST_POINTS, SIGHTING, Others, look
from cfswarm.control.tracking.track import TRACK, ExpectedMotion, new_track, predict
from cfswarm.control.tracking.tuning import TRACKER_TUNING, TrackerTuning
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.compiled import Records
from cfswarm.core.events import FaultReport
from cfswarm.core.life import Phase
from cfswarm.core.observation import Match, Observation, PoseFrame, Telemetry
from cfswarm.core.state import Feedback
from cfswarm.core.tuning import packed

_MISTAKEN = "another marker rose in place of the one at its start; mask the reflection there"
_IDLE = np.isin(list(Phase), (Phase.ABSENT, Phase.GROUNDED, Phase.CUT))  # by phase


class Tracked(NamedTuple):
    observation: Observation  # with the rows filled
    matches: tuple[Match, ...] | None = None  # None if no drone is tracked by markers
    faults: tuple[FaultReport, ...] = ()


class _Sheet(NamedTuple):
    """One frame, as it is being filled in."""

    position: Floats
    quaternion: Floats
    cloud: Floats
    owners: Ints
    doubted: list[int]
    expected: ExpectedMotion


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
        self._singles = tracks[np.count_nonzero(tracks["count"] > 1) :]
        self._absences, self._finder = new_absences(len(tracks)), Finder(starts, tuning)
        self._reports = np.full((len(starts), 5), np.nan)
        self._standing = ExpectedMotion(starts.copy(), 0 * starts, np.zeros(len(starts), bool))
        self._sightings = np.zeros(MOST_POINTS * len(layouts), SIGHTING)
        self._strays, self._stray_count = np.zeros(strays.MOST_STRAYS, strays.STRAY), 0
        self._bodies = np.empty((0, 3))  # the others, as of the last frame

    def reset(self, drones: Bools, places: Floats) -> None:
        """These drones may have been handled, and are believed to be at `places`, (n, 3) m.

        An idle one keeps its markers, or if it is lost is looked for anywhere. Any other is
        looked for at its place, as at a start.
        """
        tracks, absences, chosen = self._tracks, self._absences, drones[self._rows]
        gaps = np.linalg.norm(tracks["position"] - places[self._rows], axis=1)
        there = gaps < self._tuning.stray.body_reach
        afresh = chosen & ~(np.isfinite(absences["left_at"]) & (absences["idle"] | there))
        self._new_tracks["start"] = places[self._rows]
        tracks["oriented"][chosen], absences["disturbed_at"][chosen] = False, tracks["time"][chosen]
        tracks[afresh] = self._new_tracks[afresh]
        self._standing.position[drones] = places[drones]

    def move(self, shift: Floats) -> None:
        """The drones and their markers are displaced by this, (n, 3) m."""
        tracks, own = self._tracks, shift[self._rows]
        for places in (tracks["position"], tracks["centre"], tracks["expected"]):
            places += own
        tracks["pose"][:, :3] += own
        self._absences["anchor"] += own

    def update(self, observation: Observation, previous: Feedback) -> Tracked:
        if not len(self._tracks):
            return Tracked(observation)
        frames, matches, expected = [], [], self._standing
        last, life = previous.state, previous.life
        self.listen(observation.telemetry)
        for frame in observation.frames:
            if frame.markers is not None:
                if last is not None:
                    ahead = frame.dated - self._latency - self._last_tick
                    position = last.at_now.position + ahead * last.at_now.velocity
                    position[:, 0] += last.at_capture["marker_offset"].real
                    position[:, 1] += last.at_capture["marker_offset"].imag
                    moving = life.powered | last.airborne
                    expected = ExpectedMotion(position, last.at_now.velocity, moving)
                matches.append(self.match(frame, expected, _IDLE[life.phase]))
                frame = matches[-1].frame
            frames.append(frame)
        self._last_tick = observation.time
        faults = (
            () if last is None else self._mistaken(life.powered & ~(last.airborne | life.proved))
        )
        return Tracked(replace(observation, frames=frames), tuple(matches), faults)

    def listen(self, telemetry: Telemetry | None) -> None:
        """Take the drones' newest reports, which tell who is switched on and who is being moved."""
        if telemetry is not None:
            copy_reports(self._reports, telemetry)

    def match(
        self, frame: PoseFrame, expected: ExpectedMotion | None = None, idle: Bools | None = None
    ) -> Match:
        """The match of one frame. With no prediction, the drones are taken to stand still.

        Only `idle` (n,) drones, whose motors are off and not due to start, may be carried away.
        """
        expected = expected or self._standing
        idle = np.zeros_like(expected.moving) if idle is None else idle
        # Copies in one memory order, since any other would be compiled for anew.
        given = frame.position, frame.quaternion, () if frame.markers is None else frame.markers
        position, quaternion, cloud = (np.array(array, float, order="C") for array in given)
        cloud = cloud.reshape(-1, 3)
        position[self._rows] = quaternion[self._rows] = np.nan
        owners, time = np.full(len(cloud), -1), float(frame.dated)
        sheet = _Sheet(position, quaternion, cloud, owners, [], expected)
        predict(self._tracks, time, expected, self._packed)
        if classify(self._absences, self._tracks, idle, self._reports, self._packed):
            self._sweep_in_turns(sheet, time)
        else:
            self._bodies = self._sweep(sheet, self._tracks, self._rows[:0])
            self._finder.note(cloud, owners, time)
        self._stray_count = strays.remember(
            self._strays, self._stray_count, self._tracks, cloud, owners, time, self._packed
        )
        filled = replace(frame, position=position, quaternion=quaternion, markers=None)
        return Match(filled, owners, tuple(sheet.doubted))

    def _sweep(self, sheet: _Sheet, tracks: Records, ignored: Ints) -> Floats:
        """Matches `tracks`, and returns the other bodies. The `ignored` rows keep no markers."""
        position, quaternion, cloud, owners, doubted, expected = sheet
        known, found, tuning = self._strays[: self._stray_count], self._sightings, self._tuning
        patterns, bodies = np.count_nonzero(tracks["count"] > 1), self._bodies
        waiting = np.concatenate([tracks["row"], ignored])
        for alike in (tracks[:patterns], tracks[patterns:]):
            if len(alike):
                others = _others(position, expected.position, waiting, tuning.stray.body_reach)
                options = look(found, alike, cloud, owners, others, known, self._packed)
                chosen = assign(options.gain, tuning.pattern.clear_lead)
                taken = options.sighting[chosen.rows, chosen.columns]
                accept(alike, found, taken, known, position, quaternion, owners, self._packed)
                doubted += [int(waiting[row]) for row in chosen.doubted]
                waiting, bodies = waiting[len(alike) :], others.position
        return bodies

    def _sweep_some(self, sheet: _Sheet, chosen: Ints, ignored: Ints) -> Floats:
        if not len(chosen):
            return self._bodies
        tracks = self._tracks[chosen]
        bodies = self._sweep(sheet, tracks, ignored)
        self._tracks[chosen] = tracks
        return bodies

    def _sweep_in_turns(self, sheet: _Sheet, time: float) -> None:
        """A carried drone goes first, so that none that flies unseen can take its markers.

        It leaves those that are nearer to any other drone, and so can put none in doubt.
        """
        presence = self._absences["presence"]
        carried, present, hidden = (np.flatnonzero(presence == k) for k in range(Presence.AWAY))
        unsure = self._rows[presence != Presence.PRESENT.value]
        self._sweep_some(sheet, carried, unsure)
        self._bodies = self._sweep_some(sheet, present, unsure)
        self._sweep_some(sheet, hidden, unsure)
        self._finder.note(sheet.cloud, sheet.owners, time)
        if self._finder.is_due(time):
            self._absences["doubted"] = False
            lost = (presence >= Presence.HIDDEN.value) & ~self._tracks["matched"]
            if len(found := self._search(sheet, np.flatnonzero(lost), time)):
                self._sweep_some(sheet, found, unsure)
                found = found[self._tracks["matched"][found]]
                presence[found], self._absences["guessed"][found] = Presence.PRESENT, True
                self._absences["moved_at"][found] = time  # even if it is back in its old place
        sheet.doubted.extend(self._rows[self._absences["doubted"]].tolist())

    def _search(self, sheet: _Sheet, lost: Ints, time: float) -> Ints:
        """Points those of the `lost` tracks that are found at their places, and returns them."""
        if not len(lost):
            return lost
        tracks, tuning = self._tracks, self._tuning
        position = sheet.position.copy()
        reach = np.full(len(position), tuning.finding.clearance)
        unseen = np.flatnonzero(np.isnan(position[: len(self._reports), 0]))
        position[unseen] = sheet.expected.position[unseen]
        reach[self._rows[~(tracks["matched"] | tracks["resting"])]] = tuning.finding.wide_clearance
        # A hidden drone is most likely still there, and may show one marker of several.
        away = self._absences["presence"][lost] == Presence.AWAY.value
        reach[self._rows[lost]] = np.where(away, 0.0, tracks["radius"][lost] + tuning.absence.gate)
        places, doubted = self._finder.search(
            tracks[lost], self._absences[lost], Others(position, reach), time
        )
        self._absences["doubted"][lost[doubted]] = self._absences["on"][lost[doubted]]
        for k, place in places.items():
            track = tracks[lost[k]]
            track["found"] = track["oriented"] = False
            track["start"] = track["expected"] = place
            track["gate"], track["slack"] = tuning.gate.least, tuning.gate.slack
        return lost[sorted(places)]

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
