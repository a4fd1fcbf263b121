"""What the mocap process tells the station. The first byte says which message it is."""

import math
import struct

import numpy as np

from cfswarm.core.observation import PoseFrame

FRAME = b"F"  # then what `encode_frame` makes
NAMES = b"N"  # then a JSON list: every body named so far; later frames have these rows
STARTED = b"S"  # the client is about to connect
TROUBLE = b"T"  # then why it is connecting again, as text
PLAYBACK = b"P"  # in place of a frame, which the server said was from a recording
FAILED = b"E"  # then why it has given up, as text

QUEUE_LENGTH = 256  # frames that each end keeps for a station that is not reading
CONNECT_LIMIT = 5.0  # s from STARTED to the first frame

_HEADER = struct.Struct("ddi?3x")  # arrival, capture or NaN, rows, whether markers follow


def encode_frame(frame: PoseFrame) -> bytes:
    captured = math.nan if frame.captured is None else frame.captured
    header = _HEADER.pack(frame.time, captured, len(frame.position), frame.markers is not None)
    cloud = b"" if frame.markers is None else frame.markers.tobytes()
    return header + frame.position.tobytes() + frame.quaternion.tobytes() + cloud


def decode_frame(content: bytes) -> PoseFrame:
    arrival, captured, rows, has_markers = _HEADER.unpack_from(content)
    numbers = np.frombuffer(content, offset=_HEADER.size).copy()
    return PoseFrame(
        arrival,
        numbers[: 3 * rows].reshape(-1, 3),
        numbers[3 * rows : 7 * rows].reshape(-1, 4),
        None if math.isnan(captured) else captured,
        numbers[7 * rows :].reshape(-1, 3) if has_markers else None,
    )
