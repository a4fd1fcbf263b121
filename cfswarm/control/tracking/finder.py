"""Looks over the whole floor for the drones that were lost with their motors off."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from cfswarm.control.tracking.assignment import assign
from cfswarm.control.tracking.evidence import Case, in_order, weigh
from cfswarm.control.tracking.finds import Find, finds_of
from cfswarm.control.tracking.sighting import Others
from cfswarm.control.tracking.spots import MOST_SPOTS, SPOT, note_spots
from cfswarm.control.tracking.tuning import TrackerTuning
from cfswarm.core.arrays import Floats, Ints
from cfswarm.core.compiled import Record, Records
from cfswarm.core.tuning import packed


class Finder:
    """`starts` (n, 3) m tell how high the floor is."""

    def __init__(self, starts: Floats, tuning: TrackerTuning) -> None:
        self._tuning, self._packed, self._levels = tuning, packed(tuning), starts[:, 2].copy()
        self._ceiling = float(self._levels.max() + tuning.start.highest)
        self._spots, self._count = np.zeros(MOST_SPOTS, SPOT), 0
        self._searched_at = -math.inf

    def note(self, cloud: Floats, owners: Ints, time: float) -> None:
        """To be given every frame, once its markers have their owners."""
        self._count = note_spots(
            self._spots, self._count, cloud, owners, time, self._ceiling, self._packed
        )

    def is_due(self, time: float) -> bool:
        return time - self._searched_at >= self._tuning.finding.period

    def search(
        self, tracks: Records, absences: Records, others: Others, time: float
    ) -> tuple[dict[int, Floats], list[int]]:
        """Where some of these lost `tracks` stand, and those in doubt, by their places in it."""
        tuning, self._searched_at = self._tuning, time
        if not len(spots := self._free_spots(absences["left_at"].min(), others, time)):
            return {}, []
        things, cases = self._cases(tracks, absences, spots, time)
        if not cases:
            return {}, []
        gain = np.zeros((len(tracks), len(things)))
        for pair, (_, case) in cases.items():
            gain[pair] = case.gain
        gain += in_order(absences, np.array([thing.since for thing in things]), gain, tuning)
        chosen, places = assign(gain, tuning.pattern.clear_lead), {}
        for t, column in zip(chosen.rows.tolist(), chosen.columns.tolist(), strict=True):
            find, case = cases[t, column]
            if case.ripe and time - find.since > tuning.finding.settling:
                places[t] = find.position
        return places, chosen.doubted

    def _free_spots(self, after: float, others: Others, time: float) -> Records:
        """One for each still marker that came `after` that time, and is clear of the `others`.

        One that was just hidden counts too, or its drone would be given the next best.
        """
        tuning, spots = self._tuning, self._spots[: self._count]
        still = spots["seen_at"] - spots["steady_since"] > tuning.finding.glimpse
        spots = spots[still & (time - spots["seen_at"] < tuning.finding.rival_memory)]
        new = np.flatnonzero(spots["since"] > after)
        # A marker that slid into its place lies on several spots, of which the first is the oldest.
        same = cdist(spots["latest"][new], spots["latest"]) < tuning.stray.same_place
        spots = spots[new[same.argmax(axis=1) == new]] if len(new) else spots[:0]
        return spots[~(cdist(spots["latest"], others.position) < others.reach).any(axis=1)]

    def _cases(
        self, tracks: Records, absences: Records, spots: Records, time: float
    ) -> tuple[list[Find], dict[tuple[int, int], tuple[Find, Case]]]:
        """The things that were found, and by track and thing, what speaks for that pair."""
        things: list[Find] = []
        cases, tuning = {}, self._tuning
        fitted: dict[tuple[bytes, int], list[Find]] = {}  # drones mostly share their pattern
        for t, (track, absence) in enumerate(zip(tracks, absences, strict=True)):
            if not len(newer := spots[spots["since"] > absence["left_at"]]):
                continue
            if (key := (track["layout"].tobytes(), len(newer))) not in fitted:
                fitted[key] = finds_of(tracks[t : t + 1], newer, tuning, self._packed)
            for find in fitted[key]:
                case = weigh(absence, track, find, time, tuning)
                if case.gain > 0 and self._stands(track, find):
                    gaps = [math.dist(thing.position, find.position) for thing in things]
                    column = [gap < tuning.finding.lone for gap in (*gaps, 0.0)].index(True)
                    things += [find] * (column == len(things))
                    cases[t, column] = find, case
        return things, cases

    def _stands(self, track: Record, find: Find) -> bool:
        """Whether it is on the floor, at the height of its start, or where it was last seen."""
        z, tuning = find.position[2] - track["offset"][2], self._tuning
        off = min(abs(z - self._levels.min()), abs(z - self._levels[track["row"]]))
        unmoved = math.dist(find.position, track["position"]) < tuning.absence.same_place
        return bool(off < tuning.finding.height or unmoved)
