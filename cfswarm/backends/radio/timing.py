"""Times a dongle's rounds, through whichever driver serves its outboxes."""

import time
from collections.abc import Sequence
from statistics import median

from cfswarm.backends.radio.outbox import Outbox

_WINDOW = 0.3  # s
_FEWEST_ROUNDS = 7  # in a window
_MOST_WINDOWS = 6
_STEADY = 1.08  # a window's median round over its shortest
_LONGEST_TURN = 0.03  # s for each drone, after which a round is given up


def time_rounds(outboxes: Sequence[Outbox], packets: Sequence[bytes]) -> list[float]:
    """Give `packets` to each drone of one dongle, again and again. For each drone, the usual
    seconds from the start of a round until it has acknowledged them.

    A moment in which the computer is busy must not set the rate of a whole flight. So uneven
    rounds are timed again, and the best window counts.
    """
    windows = []
    for _ in range(_MOST_WINDOWS):
        rounds: list[list[float]] = []
        end = time.monotonic() + _WINDOW
        while len(rounds) < _FEWEST_ROUNDS or time.monotonic() < end:
            rounds.append(_one_round(outboxes, packets))
        usual = median(map(max, rounds))
        turns = [median(times) for times in zip(*rounds, strict=True)]
        # cflib's driver serves the drones in no fixed order, so that none is usually last.
        windows.append([turn * usual / max(turns) for turn in turns])
        if usual < _STEADY * min(map(max, rounds)) or any(outbox.first for outbox in outboxes):
            break
    return min(windows, key=max)


def _one_round(outboxes: Sequence[Outbox], packets: Sequence[bytes]) -> list[float]:
    start = time.monotonic()
    limit = start + _LONGEST_TURN * (1 + len(outboxes))
    for outbox in outboxes:
        outbox.put_setpoint(packets, time.monotonic())
    for outbox in reversed(outboxes):  # the last first, so as to wake only once
        outbox.flush(max(limit - time.monotonic(), 0))
    return [(limit if outbox.first else outbox.emptied_at) - start for outbox in outboxes]
