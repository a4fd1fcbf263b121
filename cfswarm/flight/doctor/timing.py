"""Whether this machine keeps a flight's beat, judged against the failsafes' own limits."""

import os
import time
from collections.abc import Iterator, Sequence
from itertools import pairwise

from cfswarm.core.descent import STATION_TIMEOUT
from cfswarm.flight.doctor.result import Result
from cfswarm.supervision.failsafes.tuning import FAILSAFES

_PERIOD = 0.01  # s, of the default control rate
_WORK = 0.002  # s of processor time in each tick; a loop that only sleeps is scheduled kindly
# A few seconds show less than a whole flight meets, so these are well inside the failsafes' limits.
_WORST_GAP, _NOTABLE_GAP = STATION_TIMEOUT / 3, 3 * _PERIOD  # s
_WORST_SHARE, _NOTABLE_SHARE = FAILSAFES.slow_share / 4, 0.01  # of ticks missed
_MEND = (
    "Close other programs, plug in the mains, and turn power saving off. Fly outside any "
    "virtual machine, or lower `control.rate`."
)


def check_timing(seconds: float) -> Iterator[Result]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if cores == 1:
        mend = "Use a machine with two cores or more: a flight runs in several processes."
        yield Result("processor", "note", "one core", mend)
    else:
        yield Result("processor", "ok", f"{cores} cores")
    yield judge_ticks(_tick_times(seconds))


def _tick_times(seconds: float) -> list[float]:
    times = [due := time.monotonic()]
    while times[-1] - times[0] < seconds:
        done = time.thread_time() + _WORK
        while time.thread_time() < done:
            pass
        due += _PERIOD * max((time.monotonic() - due) // _PERIOD, 1)
        time.sleep(max(due - time.monotonic(), 0))
        times.append(time.monotonic())
    return times


def judge_ticks(times: Sequence[float]) -> Result:
    """`times` are those at which a loop of 100 Hz was served, s."""
    gap = max(later - earlier for earlier, later in pairwise(times))
    span = times[-1] - times[0]
    missed = max(1 - (len(times) - 1) / max(round(span / _PERIOD), 1), 0)
    found = (
        f"in {span:.0f} s at {1 / _PERIOD:.0f} Hz, {missed:.1%} of ticks were missed and the "
        f"longest gap was {1000 * gap:.0f} ms; {1000 * STATION_TIMEOUT:.0f} ms ends a flight"
    )
    if gap > _WORST_GAP or missed > _WORST_SHARE:
        return Result("timing", "problem", found, _MEND)
    if gap > _NOTABLE_GAP or missed > _NOTABLE_SHARE:
        return Result("timing", "note", found, _MEND)
    return Result("timing", "ok", found)
