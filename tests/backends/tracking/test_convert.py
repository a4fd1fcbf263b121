import math

import numpy as np
import pytest

from cfswarm.backends.tracking.convert import Converter
from cfswarm.backends.tracking.sources.records import SourceFrame
from cfswarm.backends.tracking.wire import decode_frame, encode_frame
from cfswarm.mission.schema.mission import Mocap

Y_UP_MM = Mocap(type="zmq", up="y", scale=0.001)
BODIES = {"a": (1000, 2000, 3000, 0, 0, 0, 0), "b": (0, 0, 0, 0, 0, 0, 1)}


def converted(markers, cloud=True, stamp=None):
    frame = SourceFrame(BODIES, markers, stamp)
    return decode_frame(encode_frame(Converter(Y_UP_MM, ["a", None], cloud).convert(frame, 5.0)))


def test_a_body_with_no_orientation_keeps_its_position_and_an_unnamed_row_is_empty():
    frame = converted(None)
    np.testing.assert_equal(frame.position, [[1, -3, 2], [math.nan] * 3])
    assert np.isnan(frame.quaternion).all()


def test_each_marker_is_given_once_in_world_axes():
    markers = np.array([[1000, 2000, 3000], [math.nan, 0, 0], [0, 0, 1000], [1000, 2000, 3000]])
    assert converted(markers).markers.tolist() == [[1, -3, 2], [0, -1, 0]]
    assert converted(markers, cloud=False).markers is None
    assert converted(None).markers.shape == (0, 3)


@pytest.mark.parametrize(("stamp", "captured"), [(None, None), (1e9, 5.0)])
def test_only_a_stamped_frame_is_dated(stamp, captured):
    frame = converted(None, stamp=stamp)
    assert (frame.time, frame.captured) == (5.0, captured)
