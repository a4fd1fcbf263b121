import socket
from contextlib import closing

import numpy as np
import pytest
from support.cameras import BODY, DOT, lab_of, served

from cfswarm.backends.tracking import wire
from cfswarm.backends.tracking.client import MocapClient
from cfswarm.backends.tracking.survey import listen
from cfswarm.mission.schema.mission import Mocap

pytestmark = pytest.mark.realtime


def test_frames_that_the_network_held_are_dated_at_the_cameras_rate():
    lab = lab_of(BODY, DOT, mocap={"type": "qualisys"}, faults=[{"kind": "frame_bursts"}])
    with served(lab) as mocap, closing(MocapClient(mocap, ["cf1", None], True)) as client:
        assert client.wait_for_stream() is None
        frames = listen(client, 1.5)[-70:]
    assert max(frame.time - frame.captured for frame in frames) > 0.12
    assert np.percentile(np.abs(np.diff([f.captured for f in frames]) - 1 / 120), 90) < 0.002
    assert frames[-1].markers.shape == (5, 3) and client.names == ("cf1",)


def test_why_it_cannot_connect_is_said(monkeypatch):
    monkeypatch.setattr(wire, "CONNECT_LIMIT", 1.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        mocap = Mocap(type="vrpn", options={"port": closed.getsockname()[1]})
        for needs_markers, cause in ((False, "refused"), (True, "VRPN carries no markers")):
            with closing(MocapClient(mocap, [], needs_markers)) as client:
                assert cause in client.wait_for_stream().cause
