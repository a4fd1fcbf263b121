"""No Vicon server can be had, so these run against stand-ins for the two libraries."""

import sys
from enum import Enum
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from cfswarm.backends.tracking.sources import vicon
from cfswarm.backends.tracking.sources.records import StreamRequest, UnusableError

Result = Enum("Result", "Success NoFrame NotConnected")


def test_the_datastream_sdk_gives_bodies_markers_and_frame_numbers(monkeypatch):
    def translation(subject, segment):
        return np.array([1000.0, 2000, 3000]) if (subject, segment) == ("a", "root") else None

    client = Mock(
        get_segment_global_translation=translation, get_subject_name=["a", "b"].__getitem__
    )
    client.connect.return_value = Result.Success
    client.get_frame.side_effect = [Result.NoFrame, Result.Success, Result.NotConnected]
    client.get_frame_number.return_value = 42
    client.get_subject_count.return_value = 2
    client.get_subject_root_segment_name.return_value = "root"
    client.get_segment_global_quaternion.return_value = np.array([0.5, 0.1, 0.2, 0.3])  # w first
    client.get_unlabeled_marker_count.return_value = client.get_marker_count.return_value = 1
    client.get_unlabeled_marker_global_translation.return_value = np.array([10.0, 0, 0])
    client.get_marker_global_translation.side_effect = [np.array([20.0, 0, 0]), np.zeros(3)]
    sdk = Mock(Result=Result, PyViconDatastream=lambda: client)
    monkeypatch.setitem(sys.modules, "pyvicon_datastream", sdk)
    frames = vicon.frames(StreamRequest(wants_markers=True, needs_markers=True))
    frame = next(frames)
    assert (frame.bodies, frame.number) == ({"a": (1, 2, 3, 0.1, 0.2, 0.3, 0.5)}, 42)
    assert frame.markers.tolist() == [[0.01, 0, 0], [0.02, 0, 0]]
    with pytest.raises(ConnectionError, match="NotConnected"):
        next(frames)


def test_markers_need_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvicon_datastream", None)
    with pytest.raises(UnusableError, match="pip install pyvicon-datastream"):
        vicon.frames(StreamRequest(needs_markers=True))


def test_motioncapture_is_read_in_x_y_z_w_order():
    pytest.importorskip("motioncapture")
    bodies = "a(1,2,3,0.5,0.1,0.2,0.3);b(4,5,6,1,0,0,0)"  # the mock takes w first
    request = StreamRequest("", {"rigid_bodies": bodies, "frequency": 1000.0})
    frame = next(vicon.motioncapture_frames("mock", request)).bodies
    np.testing.assert_allclose(frame["a"], [1, 2, 3, 0.1, 0.2, 0.3, 0.5], rtol=1e-6)
    assert frame["b"] == (4, 5, 6, 0, 0, 0, 1)


def test_options_reach_motioncapture_as_text_and_lasting_errors_are_reported(monkeypatch):
    connect = Mock(return_value=Mock(waitForNextFrame=Mock(side_effect=RuntimeError("bad packet"))))
    monkeypatch.setitem(sys.modules, "pyvicon_datastream", None)
    monkeypatch.setitem(sys.modules, "motioncapture", SimpleNamespace(connect=connect))
    frames = vicon.frames(StreamRequest("127.0.0.1", {"port": 1510.0, "enable_objects": True}))
    expected = {"hostname": "127.0.0.1", "port": "1510", "enable_objects": "1"}
    connect.assert_called_once_with("vicon", expected)
    with pytest.raises(ConnectionError, match="keeps failing: bad packet"):
        next(frames)
