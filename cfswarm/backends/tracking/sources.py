"""Motion-capture sources. Each yields frames as {body: (x, y, z, four quaternion numbers)}.

The numbers are as streamed: `axes.to_world` converts them.
"""

import json
import math
import socket
import time
from collections.abc import Iterator
from typing import Any

import zmq

from cfswarm.backends.workers import make_socket

Frame = dict[str, tuple[float, ...]]

FEED_PORT = 5556
_LONGEST_MESSAGE = 256 * 1024  # bytes


def open_source(kind: str, hostname: str, options: dict[str, Any]) -> Iterator[Frame]:
    """Connects, which may never return, and may hold the GIL meanwhile."""
    if kind == "zmq":
        feed = make_socket(zmq.Context.instance(), zmq.SUB, rcvhwm=64)
        feed.subscribe(b"")
        feed.connect(f"tcp://{hostname}:{int(options.get('port', FEED_PORT))}")
        return _feed_frames(feed)
    try:
        import motioncapture
    except ImportError as error:
        raise RuntimeError(
            f"the motioncapture package does not load here ({error}); the zmq feed needs none"
        ) from error
    if kind == "optitrack":
        hostname = socket.gethostbyname(hostname)  # that driver takes numeric addresses only
    texts = {name: _option_text(value) for name, value in options.items()}
    return _vendor_frames(motioncapture.connect(kind, {"hostname": hostname, **texts}), kind)


def _option_text(value: object) -> str:
    whole = isinstance(value, bool) or (isinstance(value, float) and value.is_integer())
    return f"{value:.0f}" if whole else str(value)


def _vendor_frames(driver: Any, kind: str) -> Iterator[Frame]:
    while True:
        try:
            driver.waitForNextFrame()
            frame = {}
            for name, body in driver.rigidBodies.items():
                turn = body.rotation
                # `position` is a view that the next read overwrites.
                frame[name] = (*body.position.tolist(), turn.x, turn.y, turn.z, turn.w)
        except (RuntimeError, UnicodeDecodeError):  # a signal, or a packet it cannot read
            time.sleep(0.002)
            continue
        # VRPN is polled, so it returns empty frames even with no server.
        if frame or kind != "vrpn":
            yield frame


def _feed_frames(feed: zmq.Socket) -> Iterator[Frame]:
    while True:
        frame = parse_feed_message(feed.recv_multipart()[-1])
        if frame is not None:
            yield frame


def parse_feed_message(message: bytes) -> Frame | None:
    """None for a message that is no frame. A malformed body is left out, as if untracked."""
    if len(message) > _LONGEST_MESSAGE:
        return None
    try:
        content = json.loads(message)
    except (ValueError, RecursionError):
        return None
    if not isinstance(content, dict) or content.get("version", 1) != 1:
        return None
    if not isinstance(content.get("bodies"), dict):
        return None
    frame = {}
    for name, body in content["bodies"].items():
        if isinstance(body, dict) and (position := _numbers(body.get("position"), 3)):
            frame[name] = position + (_numbers(body.get("quaternion"), 4) or (math.nan,) * 4)
    return frame


def _numbers(value: object, count: int) -> tuple[float, ...] | None:
    if not isinstance(value, list) or len(value) != count:
        return None
    if not all(type(number) in (int, float) and abs(number) < 1e30 for number in value):
        return None
    return tuple(float(number) for number in value)
