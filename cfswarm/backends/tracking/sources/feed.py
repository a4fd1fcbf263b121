"""cfswarm's own pose feed: one JSON message for each frame, over ZeroMQ."""

import json
import math
from collections.abc import Iterator

import numpy as np
import zmq

from cfswarm.backends.tracking.sources.records import SourceFrame, StreamRequest, UnusableError
from cfswarm.backends.workers import make_socket

PORT = 5556
_LONGEST_MESSAGE = 256 * 1024  # bytes
_NO_ORIENTATION = (math.nan,) * 4


def frames(request: StreamRequest) -> Iterator[SourceFrame]:
    address = f"tcp://{request.hostname}:{request.port('port', PORT)}"
    with make_socket(zmq.Context.instance(), zmq.SUB, rcvhwm=256) as feed:
        feed.subscribe(b"")
        try:
            feed.connect(address)
        except zmq.ZMQError as error:
            raise UnusableError(str(error)) from None
        while True:
            if frame := parse_message(feed.recv_multipart()[-1]):
                yield frame


def parse_message(message: bytes) -> SourceFrame | None:
    """None for a message that is no frame. A malformed body or marker is left out."""
    if len(message) > _LONGEST_MESSAGE:
        return None
    try:
        content = json.loads(message)
    except (ValueError, RecursionError):
        return None
    if not isinstance(content, dict) or content.get("version", 1) != 1:
        return None
    cloud, stamp = content.get("markers"), content.get("time")
    bodies = content.get("bodies", {} if isinstance(cloud, list) else None)
    if not isinstance(bodies, dict):
        return None
    frame = SourceFrame({}, stamp=stamp if _is_number(stamp) else None)
    for name, body in bodies.items():
        if isinstance(body, dict) and (position := _numbers(body.get("position"), 3)):
            frame.bodies[name] = position + (_numbers(body.get("quaternion"), 4) or _NO_ORIENTATION)
    if isinstance(cloud, list):
        points = [point for marker in cloud if (point := _numbers(marker, 3))]
        frame.markers = np.array(points).reshape(-1, 3)
    return frame


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e30


def _numbers(value: object, count: int) -> tuple[float, ...] | None:
    if not isinstance(value, list) or len(value) != count or not all(map(_is_number, value)):
        return None
    return tuple(map(float, value))
