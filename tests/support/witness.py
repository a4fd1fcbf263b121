"""Sleeps on every core until its input is readable, and prints its longest sleep in seconds."""

import os
import select
import sys
import time
from concurrent.futures import ThreadPoolExecutor


def _longest_sleep(core, since):
    if core is not None:
        os.sched_setaffinity(0, {core})  # a host may take one core away
    longest, over = 0.0, False
    while not over:
        over = select.select([sys.stdin], [], [], 0.01)[0]
        now = time.monotonic()
        longest, since = max(longest, now - since), now
    return longest


if __name__ == "__main__":
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else [None]
    start = time.monotonic()
    print(flush=True)
    with ThreadPoolExecutor(len(cores)) as threads:
        print(max(threads.map(_longest_sleep, cores, [start] * len(cores))))
