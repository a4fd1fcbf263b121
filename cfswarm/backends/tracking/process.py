"""The mocap process: stamps each frame on arrival and passes it on in world axes."""

import fcntl
import json
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
import zmq

from cfswarm.backends.tracking import wire
from cfswarm.backends.tracking.sources import Frame, open_source
from cfswarm.backends.workers import Station, offer
from cfswarm.core.frames import to_world

_MOST_NAMES = 1000
_UNSEEN = (math.nan,) * 7


def main() -> None:
    station = Station()
    out = station.connect("frames", zmq.PUSH, sndhwm=wire.QUEUE_LENGTH)
    mocap = SimpleNamespace(**station.settings["mocap"])
    offer(out, wire.STARTED)
    # The station removes the directory on reading STARTED. It must be gone before the driver
    # runs, because from then on this process may be killed with no chance to tidy up.
    station.wait_for_removal()
    _die_with(station)
    try:
        frames = open_source(mocap.type, mocap.hostname, mocap.options)
    except Exception as error:
        offer(out, wire.FAILED + str(error).encode(errors="replace"))
        time.sleep(wire.CONNECT_LIMIT)  # the station reads it, then ends this process
        return
    _forward(frames, out, mocap, station.settings["bodies"])


def _forward(
    frames: Iterator[Frame], out: zmq.Socket, mocap: SimpleNamespace, bodies: list[str] | None
) -> None:
    """With `bodies` None, the rows are all the names seen so far."""
    names: dict[str, None] = {}
    announced = 0
    for frame in frames:
        arrival = time.monotonic()
        if not frame.keys() <= names.keys():
            fresh = [name for name in frame if name not in names]
            names.update(dict.fromkeys(fresh[: _MOST_NAMES - len(names)]))
        if announced < len(names):
            if not offer(out, wire.NAMES + json.dumps(list(names)).encode()):
                continue
            announced = len(names)
        rows = [frame.get(name, _UNSEEN) for name in (names if bodies is None else bodies)]
        poses = np.array(rows, dtype=np.float64).reshape(-1, 7)
        poses[np.isinf(poses)] = np.nan
        position, quaternion = to_world(poses[:, :3], poses[:, 3:], mocap)
        stamp = np.float64(arrival).tobytes()
        offer(out, wire.FRAME + stamp + position.tobytes() + quaternion.tobytes())


def _die_with(station: Station) -> None:
    """End with the station, even while a driver holds the GIL and no Python code can run.

    Two signals whose default action is death do that. Linux sends SIGIO the moment that the
    station's pipe closes. Everywhere, an alarm goes off unless a Python thread keeps
    putting it off.
    """
    for number in (signal.SIGIO, signal.SIGALRM):
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, (signal.SIGIO, signal.SIGALRM))
    if sys.platform == "linux":
        fcntl.fcntl(sys.stdin, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(sys.stdin, fcntl.F_SETFL, fcntl.fcntl(sys.stdin, fcntl.F_GETFL) | os.O_ASYNC)
    patience = math.ceil(wire.CONNECT_LIMIT) + 2
    signal.alarm(patience)
    if station.is_gone():  # too early for SIGIO
        os._exit(0)

    def watch() -> None:
        while not station.is_gone():
            signal.alarm(patience)
            time.sleep(0.2)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    main()
