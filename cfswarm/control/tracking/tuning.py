"""The marker tracker's tuned numbers."""

import math
from typing import NamedTuple


class StartTuning(NamedTuple):
    reach: float = 0.5  # m from its start, horizontally, within which a drone is looked for
    slack: float = 0.03  # m by which a hand misses a start
    lowest: float = -0.1  # m above its start; a standing drone's markers are not below this
    highest: float = 0.25  # m; nor above this
    max_tilt: float = math.radians(45)  # rad; a steeper pose is not that of a standing drone


class SearchTuning(NamedTuple):
    least: float = 0.02  # m from the prediction, before any time has passed
    widest: float = 0.5  # m, however long the drone was unseen
    kick: float = 3.0  # m/s by which a collision may change the velocity between two frames
    frame_period: float = 0.02  # s, the longest, for which such a kick goes unseen
    stamp_error: float = 0.03  # s by which a frame may be misdated
    unknown_accel: float = 3.0  # m/s^2 by which an unseen drone may leave its prediction
    slack: float = 0.005  # m by which a fresh prediction may well be off
    drift_per_slack: float = 5.0  # the worst drift over the likely one, which adds to the slack
    rival_reach: float = 2.0  # gates; a marker just outside the gate is still a rival
    give_up: float = 1.0  # s unseen in flight, after which any marker might be its own
    turn: float = 0.35  # rad from the last attitude, before any time has passed
    spin: float = 8.0  # rad/s at which an unseen drone may turn
    on_course: float = 0.01  # m from a fresh prediction, within which a marker needs no proof
    glimpse_life: float = 0.025  # s in which a single marker must show again, after a gap
    glimpse_noise: float = 0.008  # m by which it may then be out of step with the prediction
    glimpse_speed: float = 1.5  # m/s by which the predicted velocity may be off then


class PatternTuning(NamedTuple):
    tolerance: float = 0.01  # m by which the distance between two markers may be off the layout
    place_tolerance: float = 0.015  # m for a further marker, whose place has the pose's error too
    thinnest: float = 0.004  # m, the least height of a triangle that shows an attitude
    max_pair_turn: float = 0.8  # rad from the last attitude, which two markers cannot correct
    same_object: float = 0.02  # m beyond the pattern's radius, within which two poses are rivals
    same_turn: float = 0.4  # rad within which two attitudes of one object are not
    missing_cost: float = 1e-3  # m^2 a missing marker, which outweighs the fit and the prediction
    turn_weight: float = 0.004  # m/rad from the last attitude, to rank the poses of one object
    miss_weight: float = 0.2  # m/m from the prediction, likewise
    marker_gain: float = 0.35  # log odds that each marker beyond the first adds to a match
    clear_lead: float = math.log(2)  # log odds: every other assignment misses by twice as much
    noise: float = 0.002**2  # m^2 of misfit a marker, which says nothing
    heading_lead: float = 2.0  # times that, by which one heading must fit better than the next
    max_misfit: float = 4.0  # times the usual; more shows a marker out of place
    misfit_frames: int = 20  # frames over which the usual misfit is averaged


class StrayTuning(NamedTuple):
    body_reach: float = 0.15  # m from a rigid body's origin, within which its markers are
    merge_reach: float = 0.03  # m beyond a pattern, within which a point may be two of its own
    same_place: float = 0.012  # m within which a point is the stray that was seen there
    memory: float = 5.0  # s for which a reflection may flicker out
    floor_height: float = 0.06  # m above a standing drone's marker, below which a stray stood too
    least_rise: float = 0.03  # m by which such a stray has risen if it is the drone, lifting off
    most_rise: float = 0.12  # m, beyond which it rose too long ago to be that


class AbsenceTuning(NamedTuple):
    lost: float = 0.25  # s unseen with its motors off, after which others' markers come first
    gate: float = 0.04  # m from its place, within which a lost drone is taken at once
    same_place: float = 0.02  # m within which a drone has not been moved
    silence: float = 0.5  # s without a report, after which it counts as switched off
    stir_tilt: float = math.radians(3)  # rad of change, which a drone on the floor never reports
    stir_acceleration: float = 1.0  # m/s^2, likewise
    calm: float = 0.5  # s without moving, after which no hand holds it
    disowning: float = 1.0  # s for which it must be stirred, if still markers are not its own


class SpotTuning(NamedTuple):
    longest_gap: float = 0.2  # s for which a marker may flicker out, and yet be seen steadily
    memory: float = 120.0  # s for which somebody may stand in front of a reflection
    short_memory: float = 1.0  # s, for a point that only passed by


class FindingTuning(NamedTuple):
    period: float = 0.1  # s between searches of the floor
    reach: float = 100.0  # m, which is the whole of any room
    height: float = 0.1  # m from the floor, within which a drone's centre stands
    glimpse: float = 0.1  # s for which a marker must lie still to be a rival
    settling: float = 0.5  # s for which it must lie still to be taken
    rival_memory: float = 2.0  # s for which a still marker that is hidden remains a rival
    lone: float = 0.1  # m within which two markers cannot be two drones
    clearance: float = 0.15  # m from another body, within which any marker may be that body's
    wide_clearance: float = 1.0  # m, the same from where a drone that flies unseen should be
    very_place: float = 0.004  # m within which no hand puts a drone back
    nearby: float = 0.3  # m from where it was last seen, within which it was put back
    longest_lapse: float = 1.5  # s unseen, over which a carried marker is still the same one
    start_up: float = 10.0  # s from being put down to its first report
    jitter: float = 0.1  # s by which that differs between two drones that start alike
    lingering: float = 5.0  # s for which whoever put it down may hide it
    put_down_spread: float = 2.0  # s between its last stir and its markers lying still
    clue: float = 1.0  # log odds that each clue adds, which is more than `clear_lead`
    hint: float = 0.4  # log odds for being put back; it takes two of these to decide
    untouched: float = 0.75  # log odds for a drone that has felt no hand; less than any that has
    flaw: float = 1.0  # log odds that each marker too few or too many takes away


class TrackerTuning(NamedTuple):
    start: StartTuning = StartTuning()
    gate: SearchTuning = SearchTuning()
    pattern: PatternTuning = PatternTuning()
    stray: StrayTuning = StrayTuning()
    absence: AbsenceTuning = AbsenceTuning()
    spot: SpotTuning = SpotTuning()
    finding: FindingTuning = FindingTuning()


TRACKER_TUNING = TrackerTuning()
