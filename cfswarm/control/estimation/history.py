"""The setpoints that were sent, and the tilt and turn that they give a drone with no delay.

A tilt is written as the complex `tilt_xy`, pitch - i roll: where the thrust leans, with 1 along the
nose and i to the left. Turning it by a heading is then a product.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from cfswarm.control.geometry import blend
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Record, Records, jitable

SLOT = np.dtype(
    [
        *((name, "f8") for name in ("roll", "pitch", "yaw_rate", "thrust")),  # as sent
        # What they have led to by the time of the next.
        ("yaw_sum", "f8"),  # rad, the integral of the yaw rate
        ("turned", "f8"),  # the same after the attitude loop's lag
        ("tilt_xy", "c16"),  # after that lag too
        ("tilt_world", "c16"),  # turned by `turned`: in the world, but for the first heading
    ]
)
# The delays that are tried, s beyond the stated one. They size the identifier's arrays.
DELAY_STEP = 0.025
DELAYS = DELAY_STEP * np.arange(-1, 12)
# What a slot holds, at each of those delays.
DELAYED = np.dtype([(key, SLOT[key], len(DELAYS)) for key in ("turned", "tilt_xy", "tilt_world")])


class History(NamedTuple):
    """A ring with a slot for each tick."""

    times: Floats  # (slots,) s, when sent
    slots: Records  # (slots, n) `SLOT`
    newest: int
    now: float  # s, until when the newest has been held
    delay: float  # s from sending to taking effect, before each link's own


@jitable
def follow_setpoint(history: History, index: int, drone: Record) -> None:
    """Complete the newest slot from the one before."""
    sent, before = history.slots[history.newest, index], history.slots[history.newest - 1, index]
    held = history.now - history.times[history.newest]
    share = blend(held, drone.tilt_lag)
    sent.yaw_sum = before.yaw_sum + sent.yaw_rate * held
    sent.turned = before.turned + share * (sent.yaw_sum - before.turned)
    wanted = drone.tilt_gain * complex(sent.pitch, -sent.roll)
    sent.tilt_xy = before.tilt_xy + share * (wanted - before.tilt_xy)
    sent.tilt_world = sent.tilt_xy * cmath.rect(1.0, sent.turned)


@jitable
def look_back(history: History, index: int, time: float, delayed: Record) -> None:
    """Fill `delayed` with what the slots hold at each of `DELAYS` before `time`."""
    slot, end, times = history.newest, history.now, history.times
    for j in range(len(DELAYS)):
        for _ in range(len(times)):
            if times[slot] <= time - DELAYS[j]:
                break
            slot, end = (slot - 1) % len(times), times[slot]
        after, before = history.slots[slot, index], history.slots[slot - 1, index]
        rest = min(max((end - time + DELAYS[j]) / (end - times[slot] + 1e-9), 0.0), 1.0)
        delayed.turned[j] = after.turned + rest * (before.turned - after.turned)
        delayed.tilt_xy[j] = after.tilt_xy + rest * (before.tilt_xy - after.tilt_xy)
        delayed.tilt_world[j] = after.tilt_world + rest * (before.tilt_world - after.tilt_world)


@jitable
def unexplained_tilt(history: History, index: int, measured: complex, since: float) -> complex:
    """The measured tilt less the nearest one that the setpoints gave `since` a time.

    No delay in between can make an obedient drone look otherwise.
    """
    slot, least = history.newest, complex(math.inf, 0.0)
    for _ in range(len(history.times)):
        left = measured - history.slots[slot, index].tilt_xy
        if left.real**2 + left.imag**2 < least.real**2 + least.imag**2:
            least = left
        if history.times[slot] <= since:
            break
        slot = (slot - 1) % len(history.times)
    return least


@jitable
def mirror_history(history: History, index: int) -> None:
    for slot in range(len(history.times)):
        sent = history.slots[slot, index]
        sent.roll, sent.yaw_rate = -sent.roll, -sent.yaw_rate
        sent.yaw_sum, sent.turned = -sent.yaw_sum, -sent.turned
        sent.tilt_xy, sent.tilt_world = sent.tilt_xy.conjugate(), sent.tilt_world.conjugate()
