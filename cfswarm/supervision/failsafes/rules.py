"""Each cause of a failsafe: how long it must last, what it asks for, and how it is told."""

from enum import IntEnum
from typing import NamedTuple


class Action(IntEnum):
    """From the mildest to the gravest."""

    NONE = 0
    HOLD = 1
    LAND = 2  # under the filter
    DRIFT = 3  # it does not obey: the others work around it
    DESCEND_BLIND = 4
    CUT = 5  # motors off
    STOP = 6  # the firmware's emergency stop, which latches until a restart


class Rule(NamedTuple):
    delay: float  # s for which the cause must last
    drone: Action
    swarm: Action
    reason: str = ""  # unless whoever meets the cause gives one, with figures
    clears_after: float | None = None  # s without the cause; None: never
    cleared: str = ""


NONE, HOLD, LAND, DRIFT, BLIND, CUT, STOP = Action

RULES = {
    "operator_hold": Rule(0, NONE, HOLD, "the operator asked to hold", 0, "resuming"),
    "operator_land": Rule(0, NONE, LAND, "the operator asked to land"),
    "operator_stop": Rule(
        0, STOP, STOP, "emergency stop; restart the drones before they fly again"
    ),
    "not_ready": Rule(0, NONE, LAND),
    "step_timeout": Rule(0, NONE, LAND),
    "controller_failed": Rule(0, NONE, LAND),
    "learner_failed": Rule(0, NONE, LAND),
    "barrier_failed": Rule(0, NONE, LAND),
    "barrier_late": Rule(0, NONE, HOLD, "", 0.3, "the barriers answer in time again"),
    "station_fault": Rule(0, NONE, LAND),
    "target_lost": Rule(0, NONE, LAND, "motion capture lost the body to orbit"),
    "obstacle_lost": Rule(0, NONE, LAND),
    "wrong_heading": Rule(
        0,
        NONE,
        LAND,
        "its measured orientation does not match how it moves: the quaternions are inverted, "
        "mirrored or in another order; check the stream's settings and `mocap.quaternion_order`",
    ),
    "slow_loop": Rule(0, NONE, LAND),
    "infeasible": Rule(1.0, NONE, LAND, "the safety filter has had no safe input for a second"),
    "battery_low": Rule(2.0, NONE, LAND),
    "battery_critical": Rule(0.3, NONE, LAND),
    "battery_spent": Rule(0.3, LAND, NONE),  # the same while it lands, which ends nothing else
    "lab_fault": Rule(0, NONE, LAND),
    "none_left": Rule(0, NONE, LAND, "every drone has dropped out"),
    "weak_thrust": Rule(1.2, NONE, LAND),
    "left_arena": Rule(0.1, NONE, LAND, "it left the arena"),
    "hit_floor": Rule(0, NONE, LAND, "it hit the floor in flight"),
    "link_flapping": Rule(0, NONE, LAND, "its link keeps dropping out"),
    "link_replaced": Rule(0, NONE, LAND, "the link process died, and its standby has the links"),
    "dongle_away": Rule(0.03, DRIFT, NONE, "its dongle is away", 0, "its dongle is back"),
    "link_quiet": Rule(0, DRIFT, NONE, "its link has gone quiet", 0.1, "its link is back"),
    "link_lost": Rule(0, DRIFT, LAND, "its link is lost", 0.3, "its link is back"),
    "disobeys": Rule(
        0.25,
        DRIFT,
        LAND,
        "its tilt does not follow its commands",
        0.5,
        "it follows its commands again",
    ),
    "pose_lost": Rule(
        0,
        BLIND,
        LAND,
        "motion capture lost it, froze it, or took it for another body",
        0.2,
        "it is tracked again",
    ),
    "mirrored": Rule(
        0, NONE, LAND, "it moves as if in a mirror: the stream's axes must be right-handed"
    ),
    "landing_stuck": Rule(0, BLIND, LAND, "it has not managed to land under the filter"),
    "taken_over": Rule(0, BLIND, LAND, "the station stalled, and the link has taken over"),
    "crossed": Rule(0, CUT, LAND),
    "tumbled": Rule(0.03, CUT, LAND, "it has tumbled"),
    "motors_off": Rule(0.15, CUT, LAND, "its firmware has locked or disarmed it"),
    "wrong_way": Rule(0, CUT, LAND, "it keeps accelerating against its commands"),
    "runaway": Rule(0.5, CUT, LAND),
}
CAUSES = tuple(RULES)
ROW = {cause: row for row, cause in enumerate(CAUSES)}  # in a table of (causes, drones)
# These strike the whole lab, so resetting a drone does not clear them.
OF_THE_LAB = ("slow_loop", "link_replaced", "taken_over")
# With `failsafes.scope: drone`, these land only the drone that they strike.
OF_ONE_DRONE = (
    *("not_ready", "battery_low", "battery_critical", "weak_thrust", "motors_off", "tumbled"),
    *("link_flapping", "link_lost", "pose_lost", "wrong_heading", "crossed", "disobeys"),
    *("left_arena", "hit_floor", "wrong_way", "runaway", "landing_stuck"),
)
