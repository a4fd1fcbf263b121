"""Holds what a simulated flight said against what happened in it."""

import re

import numpy as np
import pytest

from cfswarm.autopilot.touchdown import CRASH_SPEED
from cfswarm.supervision.failsafes.rules import RULES

POSE_FAULTS = {"body_missing", "body_frozen", "body_nan", "stream_dead", "swapped_bodies"}
LINK_FAULTS = {"link_dead", "dongle_unplugged"}
# The injected faults that make each event true. A drone that falls or spins is hard to track.
CAUSES = {
    "dropout": POSE_FAULTS | {"link_dead", "motor_failure", "locked"},
    "pose_lost": POSE_FAULTS,
    "link_quiet": LINK_FAULTS,
    "link_lost": LINK_FAULTS,
    "dongle_away": {"dongle_unplugged"},
    "usb_error": {"usb_error", "dongle_unplugged"},
    "disobeys": LINK_FAULTS | {"motor_failure"},
    "battery_low": {"low_battery"},
    "battery_critical": {"low_battery"},
    "weak_thrust": {"weak_thrust"},
    "tumbled": {"motor_failure"},
    "motors_off": {"locked", "motor_failure"},
    "wrong_heading": {"heading_offset"},
    "slow_loop": {"slow_loop"},
    "taken_over": {"station_hang"},
    "station_crash": {"station_crash"},
}


def assert_events_are_true(result, faults):
    summary, names = result.summary, list(result.impact)
    times = np.array([tick.outputs.time for tick in result.ticks])
    for event in summary.events:
        kind, drone, since = event["kind"], event["drone"], event["time"] - result.first_thrust
        tick = result.ticks[np.abs(times - event["time"]).argmin()]
        cause = kind if kind in RULES else kind.removesuffix("_over")
        struck = [
            fault
            for fault in faults
            if fault["kind"] in CAUSES.get(cause, ())
            and drone in (None, fault.get("drone", drone), fault.get("other"))
            and fault.get("at", 0) <= since + 0.02
        ]
        said = [float(speed) for speed in re.findall(r"([\d.]+) m/s", event["message"])]
        if kind != cause:
            ends = [fault["at"] + fault.get("duration", np.inf) for fault in struck]
            assert ends and max(ends) <= since + 0.02, event
        elif kind == "crashed":
            assert said == [pytest.approx(result.impact[drone], rel=0.2)], event
        elif kind == "landed":
            assert tick.true_position[names.index(drone), 2] < 0.08, event
            assert result.impact[drone] < (CRASH_SPEED if said else 1.0), event
        elif kind == "down_unseen":
            assert any(each["kind"] in (*POSE_FAULTS, "station_hang") for each in faults), event
        elif kind == "too_close":
            assert summary.min_separation < 1.1, event
        elif kind == "left_arena":
            assert (np.abs(tick.true_position[names.index(drone)]) > (2.2, 2.2, 2.4)).any(), event
        elif kind not in ("step", "deadlock"):
            assert struck, event
    crashed = [event["drone"] for event in summary.events if event["kind"] == "crashed"]
    fell = [name for name in names if result.impact[name] > CRASH_SPEED]
    assert sorted(crashed) == summary.crashed == fell
    assert (summary.goal_error_m is None) == (result.ticks[-1].outputs.outcome != "completed")
