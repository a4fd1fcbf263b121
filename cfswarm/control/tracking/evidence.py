"""How much speaks for a find being a certain lost drone, as log odds. 0 rules it out."""

import math
from typing import NamedTuple

import numpy as np

from cfswarm.control.tracking.absence import Presence
from cfswarm.control.tracking.finds import Find
from cfswarm.control.tracking.tuning import TrackerTuning
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Record, Records


class Case(NamedTuple):
    gain: float
    ripe: bool  # otherwise it only keeps other drones from the find


def weigh(absence: Record, track: Record, find: Find, time: float, tuning: TrackerTuning) -> Case:
    weights, single = tuning.finding, track["count"] == 1
    reports, on, stirred_at = absence["reports"], absence["on"], absence["stirred_at"]
    if time - stirred_at < tuning.absence.calm:
        return Case(0.0, False)  # it is in somebody's hand, and the find lies still
    if reports and absence["presence"] == Presence.HIDDEN:  # it has felt nothing
        return Case(0.0 if single else weights.untouched - weights.flaw * find.flaws, True)

    distance, gap = math.dist(find.position, track["position"]), find.since - absence["left_at"]
    followed = gap < weights.longest_lapse and distance < weights.hand_speed * gap
    # Drones are put back on each other's marks, so its old place counts only if it never left.
    was_off = absence["off_at"] > absence["left_at"]
    unmoved = distance < (weights.very_place if was_off else tuning.absence.same_place)
    unmoved &= stirred_at < absence["left_at"] + tuning.absence.calm
    woke_at = max(stirred_at, absence["off_at"])
    timely = on and -weights.start_up < find.since - woke_at < weights.lingering
    put_down = max(1 - abs(find.since - stirred_at) / weights.put_down_spread, 0.0)
    clues = 1 + (on or not reports) + timely + unmoved + 2 * followed + 2 * put_down
    # One marker could be any new reflection, so it takes more than having appeared.
    waited = time - max(find.since, woke_at) > weights.lingering
    ripe = timely or unmoved or followed or not reports or (waited and (on or not single))
    return Case(weights.clue * clues - weights.flaw * find.flaws, bool(ripe))


def in_order(absences: Records, since: Floats, gain: Floats, tuning: TrackerTuning) -> Floats:
    """More gain, (drones, finds), for drones that were switched on in the order in which they left.

    If there are as many finds as drones that they could be, these came back in that order too.
    """
    more, fits = np.zeros_like(gain), gain > 0
    for pattern in np.unique(fits, axis=0):
        drones, finds = np.flatnonzero((fits == pattern).all(axis=1)), np.flatnonzero(pattern)
        drones = drones[absences["left_at"][drones].argsort()]
        finds = finds[since[finds].argsort()]
        if len(drones) == len(finds) and absences["on"][drones].all():
            times = [absences["left_at"][drones], absences["off_at"][drones], since[finds]]
            if np.isfinite(times).all() and (np.diff(times) > tuning.absence.calm).all():
                more[drones, finds] = tuning.finding.clue
    return more
