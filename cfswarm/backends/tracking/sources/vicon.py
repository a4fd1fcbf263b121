"""Vicon's DataStream SDK: through `pyvicon-datastream` if that is installed, else `motioncapture`.

Only the first gives markers and frame numbers. Both may block for long, and hold the GIL.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from cfswarm.backends.tracking.sources.records import (
    Pose,
    SourceFrame,
    StreamRequest,
    UnusableError,
)
from cfswarm.core.arrays import Floats

_MILLIMETRE = 0.001
_INSTALL = "install the `vicon` extra: pip install pyvicon-datastream"
_MOST_ERRORS = 50  # in a row


def frames(request: StreamRequest) -> Iterator[SourceFrame]:
    try:
        import pyvicon_datastream
    except ImportError as error:
        if request.needs_markers:
            cause = f"Vicon's markers need pyvicon-datastream ({error}); {_INSTALL}"
            raise UnusableError(cause) from None
        return motioncapture_frames("vicon", request)
    return _datastream_frames(pyvicon_datastream, request)


def _datastream_frames(sdk: Any, request: StreamRequest) -> Iterator[SourceFrame]:
    client = sdk.PyViconDatastream()
    if (result := client.connect(request.hostname)) != sdk.Result.Success:
        raise ConnectionError(f"the DataStream SDK says {result.name}")
    try:
        if request.wants_bodies:
            client.enable_segment_data()
        if request.wants_markers:
            client.enable_marker_data()
            client.enable_unlabeled_marker_data()
        client.set_stream_mode(sdk.StreamMode.ServerPush)
        client.set_axis_mapping(sdk.Direction.Forward, sdk.Direction.Left, sdk.Direction.Up)
        while (result := client.get_frame()) in (sdk.Result.Success, sdk.Result.NoFrame):
            if result == sdk.Result.NoFrame:
                time.sleep(0.001)
                continue
            subjects = map(client.get_subject_name, range(client.get_subject_count()))
            names = [name for name in subjects if name]
            bodies = {name: pose for name in names if (pose := _pose(client, name))}
            markers = _markers(client, names) if request.wants_markers else None
            yield SourceFrame(bodies, markers, number=client.get_frame_number())
        raise ConnectionError(f"the DataStream SDK says {result.name}")
    finally:
        client.disconnect()


def _pose(client: Any, subject: str) -> Pose | None:
    segment = client.get_subject_root_segment_name(subject) or subject
    position = client.get_segment_global_translation(subject, segment)
    turn = client.get_segment_global_quaternion(subject, segment)
    if position is None or turn is None:
        return None
    w, x, y, z = turn
    return (*(_MILLIMETRE * position), x, y, z, w)


def _markers(client: Any, subjects: list[str]) -> Floats:
    points = [
        client.get_unlabeled_marker_global_translation(index)
        for index in range(client.get_unlabeled_marker_count())
    ]
    points += [
        client.get_marker_global_translation(subject, name)
        for subject in subjects
        for index in range(client.get_marker_count(subject) or 0)
        if (name := client.get_marker_name(subject, index))
    ]
    # The SDK puts an occluded marker at the origin.
    seen = [point for point in points if point is not None and any(point)]
    return _MILLIMETRE * np.array(seen).reshape(-1, 3)


def motioncapture_frames(kind: str, request: StreamRequest) -> Iterator[SourceFrame]:
    try:
        import motioncapture
    except ImportError as error:
        cause = f"motioncapture does not load here ({error}), nor pyvicon-datastream; {_INSTALL}"
        raise UnusableError(cause) from None
    texts = {name: _option_text(value) for name, value in request.options.items()}
    return _wheel_frames(motioncapture.connect(kind, {"hostname": request.hostname, **texts}))


def _option_text(value: object) -> str:
    whole = isinstance(value, bool) or (isinstance(value, float) and value.is_integer())
    return f"{value:.0f}" if whole else str(value)


def _wheel_frames(driver: Any) -> Iterator[SourceFrame]:
    errors = 0
    while True:
        try:
            driver.waitForNextFrame()
            bodies = {}
            for name, body in driver.rigidBodies.items():
                turn = body.rotation
                # `position` is a view that the next read overwrites.
                bodies[name] = (*body.position.tolist(), turn.x, turn.y, turn.z, turn.w)
        except (RuntimeError, UnicodeDecodeError) as error:  # a signal, or a packet it cannot read
            if (errors := errors + 1) > _MOST_ERRORS:
                raise ConnectionError(f"its driver keeps failing: {error}") from None
            time.sleep(0.002)
        else:
            errors = 0
            yield SourceFrame(bodies)
