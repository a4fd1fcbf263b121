"""The mocap process: reads one source, and passes its frames on, dated and in world axes."""

import json
import math
import time
from collections.abc import Iterator
from types import SimpleNamespace

import zmq

from cfswarm.backends.tracking import wire
from cfswarm.backends.tracking.convert import Converter
from cfswarm.backends.tracking.sources import load_source
from cfswarm.backends.tracking.sources.records import SourceFrame, StreamRequest, UnusableError
from cfswarm.backends.workers import Parent, offer

_RECONNECT_AFTER = 0.1  # s
_LASTING = 5  # recorded frames in a row; one may be a damaged packet


def main() -> None:
    station = Parent()
    out = station.connect("frames", zmq.PUSH, sndhwm=wire.QUEUE_LENGTH)
    mocap = SimpleNamespace(**station.settings["mocap"])
    bodies, needs_markers = station.settings["bodies"], station.settings["needs_markers"]
    wants_markers, named = needs_markers or bodies is None, tuple(filter(None, bodies or ()))
    request = StreamRequest(mocap.hostname, mocap.options, wants_markers, needs_markers, named)
    converter = Converter(mocap, bodies, request.wants_markers)
    source = load_source(mocap.type)
    offer(out, wire.STARTED)
    # The station removes the directory on reading STARTED. It must be gone before a driver
    # runs, because from then on this process may be killed with no chance to tidy up.
    station.wait_for_removal()
    station.die_together(longest_block=math.ceil(wire.CONNECT_LIMIT) + 2)
    while True:
        try:
            _forward(source(request), converter, out)
        except OSError as error:
            offer(out, wire.TROUBLE + str(error).encode(errors="replace"))
            time.sleep(_RECONNECT_AFTER)
        except UnusableError as error:
            offer(out, wire.FAILED + str(error).encode(errors="replace"))
            time.sleep(wire.CONNECT_LIMIT)  # the station reads it, then ends this process
            return


def _forward(frames: Iterator[SourceFrame], converter: Converter, out: zmq.Socket) -> None:
    announced = recorded = 0
    for streamed in frames:
        if recorded := recorded + 1 if streamed.recorded else 0:
            if recorded >= _LASTING:
                offer(out, wire.PLAYBACK)
            continue
        frame = converter.convert(streamed, time.monotonic())
        if announced < len(converter.names):
            if not offer(out, wire.NAMES + json.dumps(list(converter.names)).encode()):
                continue
            announced = len(converter.names)
        offer(out, wire.FRAME + wire.encode_frame(frame))


if __name__ == "__main__":
    main()
