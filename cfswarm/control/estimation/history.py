"""The setpoints that were sent, and the tilt and turn that they give a drone with no delay.

A tilt is written as the complex `tilt_xy`, pitch - i roll: where the thrust leans, with 1 along the
nose and i to the left. Turning it by a heading is then a product.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from cfswarm.control.geometry import blend, clamp, squared
from cfswarm.core.arrays import Floats
from cfswarm.core.compiled import Record, Records, jitable

SLOT = np.dtype(
    [
        *((name, "f8") for name in ("roll", "pitch", "yaw_rate", "thrust")),  # as sent
        # What they have led to by the time of the next.
        ("yaw_sum", "f8"),  # rad, the integral of the yaw rate
        ("turned", "f8"),  # the same after the attitude loop's lag
        ("tilt_xy", "c16"),  # after that lag too
    ]
)
# The delays that are tried, s beyond the stated one. They size the identifier's arrays.
DELAY_STEP = 0.025
DELAYS = DELAY_STEP * np.arange(-1, 12)
# What the history holds for one drone, at each of those delays.
DELAYED = np.dtype(
    [
        ("time", "f8"),  # s, from which they count
        ("slot", "i8", len(DELAYS)),
        ("rest", "f8", len(DELAYS)),  # the share of that slot that was still to come
        ("turned", "f8", len(DELAYS)),
        ("tilt_xy", "c16", len(DELAYS)),
        ("tilt_world", "c16", len(DELAYS)),
        ("response", "c16", len(DELAYS)),  # of the position to `tilt_world`, whitened
    ]
)


class History(NamedTuple):
    """A ring with a slot for each tick."""

    times: Floats  # (slots,) s, when sent
    slots: Records  # (slots, n) `SLOT`
    # (slots, n) `tilt_xy` turned by `turned`: in the world, but for the first heading. It is read
    # far back for every pose, so it is kept apart, where it takes little of the cache.
    tilt_world: np.ndarray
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
    history.tilt_world[history.newest, index] = sent.tilt_xy * cmath.rect(1.0, sent.turned)


@jitable
def slot_at(history: History, time: float, slot: int) -> int:
    """The slot that was held at `time`, sought backward from `slot`. It may be negative."""
    oldest = history.newest + 2 - len(history.times)  # that has one before it
    while slot > oldest and history.times[slot] > time:
        slot -= 1
    return slot


@jitable
def locate(history: History, time: float, delayed: Record) -> None:
    """Find the slots that were held at each of `DELAYS` before `time`."""
    slot, times, delayed.time = history.newest, history.times, time
    for j in range(len(DELAYS)):
        slot = delayed.slot[j] = slot_at(history, time - DELAYS[j], slot)
        end = history.now if slot == history.newest else times[slot + 1]
        delayed.rest[j] = clamp((end - time + DELAYS[j]) / (end - times[slot] + 1e-9), 0.0, 1.0)


@jitable
def recall(series: np.ndarray, delayed: Record, j: int) -> Any:
    """The value at delay `j` of a series that has one for the end of each slot."""
    after, before = series[delayed.slot[j]], series[delayed.slot[j] - 1]
    return after + delayed.rest[j] * (before - after)


@jitable
def look_back(series: np.ndarray, delayed: Record, values: np.ndarray) -> None:
    for j in range(len(DELAYS)):
        values[j] = recall(series, delayed, j)


@jitable
def unexplained_tilt(history: History, index: int, measured: complex, since: float) -> complex:
    """The measured tilt less the nearest one that the setpoints gave `since` a time.

    No delay in between can make an obedient drone look otherwise.
    """
    least = complex(math.inf, 0.0)
    for slot in range(history.newest, slot_at(history, since, history.newest) - 1, -1):
        left = measured - history.slots[slot, index].tilt_xy
        if squared(left) < squared(least):
            least = left
    return least


@jitable
def mirror_history(history: History, index: int) -> None:
    for slot in range(len(history.times)):
        sent = history.slots[slot, index]
        sent.roll, sent.yaw_rate = -sent.roll, -sent.yaw_rate
        sent.yaw_sum, sent.turned = -sent.yaw_sum, -sent.turned
        sent.tilt_xy = sent.tilt_xy.conjugate()
        history.tilt_world[slot, index] = history.tilt_world[slot, index].conjugate()
