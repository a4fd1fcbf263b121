"""The failsafes' tuned numbers."""

import math
from typing import NamedTuple

from cfswarm.supervision.failsafes.rules import RULES


class LinkTuning(NamedTuple):
    quiet: float = 0.2  # s without telemetry, four reports
    lost: float = 0.5  # s more; the firmware has levelled the drone by now
    slowest_reports: float = 0.5  # s; a link that reports slowly on the floor is given longer:
    gap_factor: float = 1.5  # this many of its usual gaps,
    gap_slack: float = 0.1  # and so many seconds
    dongle_away: float = 1.5  # s of a dongle's absence that do not count as its drones' silence
    resuming: float = 0.2  # s more once it is back, in which a drone's logs are set up again
    returning: float = 0.4  # s that a drone which rode out a dead link gets to report and to obey
    flaps: float = 3.5  # quiet spells, after which a link is not to be trusted
    flap_memory: float = 10.0  # s in which each of them is forgotten


class MotionTuning(NamedTuple):
    pose_lost: float = 0.4  # s; a dropout of 0.3 s is ridden out, with room for a slow stream
    tumble: float = math.radians(75)  # rad, far beyond any tilt that is commanded
    unexplained_tilt: float = 0.2  # rad that the commands do not explain, beyond the largest bias
    floor: float = 0.02  # m above the ground, within which a drone that sinks cannot stop
    hit: float = 0.5  # m/s at which it then counts as a hit
    arena_tolerance: float = 0.05  # m, so that noise at a wall is no fault
    runaway: float = 1.0  # m outside the arena
    returning: float = 0.05  # m/s toward the arena, with which it is no runaway
    hover_share: float = 0.96  # of full thrust; more leaves nothing to steer with
    washed_hover_share: float = 1.05  # under another drone, whose downwash fades as this one sinks
    wash_radius: float = 0.25  # m from that drone's axis, and at least as far under it
    ground_effect: float = 0.2  # m, under which the floor helps to carry a drone
    wrong_way_speed: float = 1.2  # m/s gained against a firm command
    firm_command: float = 1.5  # m/s^2; a gentler one may lose to a gust
    fastest_gain: float = 2.5  # m/s^2 that count, so that a push does not
    forgiven: float = 0.5  # m/s^2, so that old gusts do not add up
    falling: float = 1.0  # m/s downward, faster than any landing


class Timing(NamedTuple):
    cause: str
    delay: float  # s, as in its `Rule`
    clears_after: float | None


_TIMINGS = tuple(Timing(cause, rule.delay, rule.clears_after) for cause, rule in RULES.items())


class FailsafeTuning(NamedTuple):
    link: LinkTuning = LinkTuning()
    motion: MotionTuning = MotionTuning()
    slow_share: float = 0.4  # of ticks missed, over about a second
    longest_stall: float = 0.2  # s that count at once, since one stall is no slow loop
    losses: float = 2.5  # of its pose, after which a drone no longer rejoins
    loss_memory: float = 60.0  # s in which each of them is forgotten
    timings: tuple[Timing, ...] = _TIMINGS


FAILSAFES = FailsafeTuning()
