"""Which drones are in somebody's hand or out of sight, and what their own sensors say of that."""

import math
from enum import IntEnum

import numpy as np

from cfswarm.control.geometry import copy_to, minus, norm
from cfswarm.control.tracking.tuning import AbsenceTuning, TrackerTuning
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Record, Records, jitable, kernel
from cfswarm.core.observation import Telemetry
from cfswarm.core.tuning import Packed


class Presence(IntEnum):
    """In the order in which they may take markers."""

    CARRIED = 0  # it moves with its motors off
    PRESENT = 1
    HIDDEN = 2  # lost with its motors off, and nothing says that it was moved
    AWAY = 3  # it may be anywhere


# One for each track. Times are in s, and start at minus infinity.
ABSENCE = np.dtype(
    [
        ("presence", "i8"),  # `Presence`
        ("idle", "?"),
        ("left_at", "f8"),  # when it was last seen
        ("anchor", "f8", 3),  # m, where it has been seen since it last moved
        ("moved_at", "f8"),
        ("guessed", "?"),  # a search found it, and it has not been armed since
        ("doubted", "?"),  # it is on, and the last search could not tell it from another
        ("disturbed_at", "f8"),  # when it was last known to be armed, in the air or reset
        # From its telemetry.
        ("reports", "?"),  # it has ever reported
        ("on", "?"),
        ("off_at", "f8"),  # when it was last silent
        ("felt", "f8", 3),  # its roll, pitch and accelerometer, when they last changed
        ("stirred_at", "f8"),  # which was then
        ("stirring_since", "f8"),  # with no pause
    ],
    align=True,
)


def new_absences(count: int) -> Records:
    absences = np.zeros(count, ABSENCE)
    for name in ("left_at", "moved_at", "disturbed_at", "off_at", "stirred_at", "stirring_since"):
        absences[name] = -math.inf
    absences["presence"], absences["anchor"], absences["felt"] = Presence.PRESENT, np.nan, np.nan
    return absences


def copy_reports(reports: Floats, told: Telemetry) -> None:
    """Into (n, 5): time, whether the link is up, roll, pitch and the accelerometer."""
    reports[:, 0], reports[:, 1], reports[:, 2:4] = told.time, told.link_up, told.tilt
    reports[:, 4] = told.accelerometer  # None gives NaN


@jitable
def _listen(absence: Record, report: Floats, time: float, tuning: AbsenceTuning) -> None:
    absence.reports |= math.isfinite(report[0])
    absence.on = report[1] > 0 and time - report[0] < tuning.silence
    felt = absence.felt
    if not absence.on:
        felt[0] = math.nan  # to be switched on is not to be stirred
        if absence.reports:
            absence.off_at = time
        return
    tilted = math.hypot(report[2] - felt[0], report[3] - felt[1]) > tuning.stir_tilt
    shaken = abs(report[4] - felt[2]) > tuning.stir_acceleration
    if (tilted or shaken) and math.isfinite(felt[0]):
        if time - absence.stirred_at > tuning.calm:
            absence.stirring_since = time
        absence.stirred_at = time
    if tilted or shaken or math.isnan(felt[0]):
        copy_to(felt, (report[2], report[3], report[4]))


@jitable
def _watch(absence: Record, track: Record, tuning: AbsenceTuning) -> None:
    if track.found and track.matched_at > absence.left_at:
        absence.left_at, gap = track.matched_at, norm(minus(track.position, absence.anchor))
        if gap > tuning.same_place:
            absence.moved_at = track.matched_at
        if not gap <= tuning.same_place:
            copy_to(absence.anchor, track.position)


@jitable
def _presence(absence: Record, time: float, tuning: AbsenceTuning) -> int:
    if absence.presence == Presence.AWAY.value:
        return Presence.AWAY.value  # until a search finds it
    if time - absence.left_at > tuning.lost and math.isfinite(absence.left_at):
        touched_at = max(absence.moved_at, absence.disturbed_at, absence.off_at, absence.stirred_at)
        untouched = touched_at < absence.left_at - tuning.calm
        return Presence.HIDDEN.value if untouched else Presence.AWAY.value
    if absence.guessed and (
        absence.stirred_at > max(absence.stirring_since, absence.moved_at) + tuning.disowning
    ):
        absence.left_at = time + tuning.calm  # so these markers count as there before it left
        return Presence.AWAY.value
    moves = time - absence.moved_at < tuning.calm
    return Presence.CARRIED.value if moves else Presence.PRESENT.value


@kernel
def classify(
    absences: Records, tracks: Records, idle: Bools, reports: Floats, packed: Packed[TrackerTuning]
) -> int:
    """Narrows the gates of lost drones, and returns how many drones are not `PRESENT`.

    `idle` and `reports` have a drone axis. Only an idle drone can be handled.
    """
    count, tuning = 0, packed[0].absence
    for t, track in enumerate(tracks):
        absence = absences[t]
        _listen(absence, reports[track.row], track.time, tuning)
        _watch(absence, track, tuning)
        absence.idle = idle[track.row]
        if not absence.idle:
            absence.presence, absence.guessed = Presence.PRESENT.value, False
            absence.disturbed_at = track.time
            continue
        absence.presence = _presence(absence, track.time, tuning)
        count += absence.presence != Presence.PRESENT.value
        if absence.presence == Presence.HIDDEN.value:
            track.gate = min(track.gate, tuning.gate)
        elif absence.presence == Presence.AWAY.value:
            track.gate = 0.0
    return count
