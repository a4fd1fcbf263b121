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
    followed = gap < weights.longest_lapse and distance < weights.nearby
    # Drones are put back on each other's marks, so its old place counts only if it never left.
    was_off = absence["off_at"] > absence["left_at"]
    unmoved = distance < (weights.very_place if was_off else tuning.absence.same_place)
    unmoved &= stirred_at < absence["left_at"] + tuning.absence.calm
    woke_at = max(stirred_at, absence["off_at"])
    timely = on and -weights.start_up < find.since - woke_at < weights.lingering
    # Had it been reporting when it was put down, it would have felt that.
    unfelt = stirred_at < absence["off_at"] < find.since + tuning.absence.calm
    put_down = max(1 - abs(find.since - stirred_at) / weights.put_down_spread, 0.0)
    clues = (
        1 + (on or not reports) + (timely and not unfelt) + unmoved + 2 * followed + 2 * put_down
    )
    # One marker could be any new reflection, so it takes more than having appeared.
    waited = time - max(find.since, woke_at) > weights.lingering
    ripe = timely or unmoved or followed or not reports or (waited and (on or not single))
    hint = weights.hint * (on and distance < weights.nearby and not put_down)
    return Case(weights.clue * clues + hint - weights.flaw * find.flaws, bool(ripe))


def in_order(absences: Records, since: Floats, gain: Floats, tuning: TrackerTuning) -> Floats:
    """More gain, (drones, finds), if drones came back in the order in which they were switched on.

    That is believed where they also left in that order, or each took as long to start as the next.
    """
    more, weights = np.zeros_like(gain), tuning.finding
    fits = (gain > 0) & (absences["on"] & np.isfinite(absences["off_at"]))[:, None]
    for pattern in np.unique(fits, axis=0):
        drones, finds = np.flatnonzero((fits == pattern).all(axis=1)), np.flatnonzero(pattern)
        if len(drones) == len(finds) > 1:
            drones = drones[absences["off_at"][drones].argsort()]
            finds = finds[since[finds].argsort()]
            left, woke = np.diff(absences["left_at"][drones]), np.diff(absences["off_at"][drones])
            came = np.diff(since[finds])
            in_step = (came > 2 * weights.jitter) & (abs(woke - came) < weights.jitter)
            if (in_step | (np.min([left, woke, came], axis=0) > tuning.absence.calm)).all():
                more[drones, finds] = weights.clue
    return more
