import json
import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from cfswarm.backends.tracking.sources import open_source, parse_feed_message


def message(**bodies):
    return json.dumps({"version": 1, "bodies": bodies}).encode()


@pytest.mark.parametrize(
    "junk",
    [b"", b"\xff\xfe{", b"7", b"[" * 100_000, b'{"bodies": []}', b'{"version": 2, "bodies": {}}'],
    ids=range(6),
)
def test_a_message_that_is_no_frame_is_ignored(junk):
    assert parse_feed_message(junk) is None


@pytest.mark.parametrize(
    "position",
    [None, [1, 2], [1, 2, "3"], [1, 2, math.nan], [1, 2, 10**400], [True, 0, 0]],
    ids=range(6),
)
def test_a_malformed_body_is_untracked_and_spares_the_others(position):
    good = {"position": [1, 2, 3], "quaternion": [0, 0, 0, 1]}
    frame = parse_feed_message(message(bad={"position": position}, worse=4, good=good))
    assert frame == {"good": (1, 2, 3, 0, 0, 0, 1)}


def test_a_body_with_no_quaternion_has_no_orientation():
    np.testing.assert_equal(
        parse_feed_message(message(a={"position": [1, 2, 3]}))["a"], [1, 2, 3] + [np.nan] * 4
    )


def test_the_vendor_library_is_read_in_x_y_z_w_order():
    pytest.importorskip("motioncapture")
    bodies = "a(1,2,3,0.5,0.1,0.2,0.3);b(4,5,6,1,0,0,0)"  # the mock takes w first
    frame = next(open_source("mock", "", {"rigid_bodies": bodies, "frequency": 1000.0}))
    np.testing.assert_allclose(frame["a"], [1, 2, 3, 0.1, 0.2, 0.3, 0.5], rtol=1e-6)
    assert frame["b"] == (4, 5, 6, 0, 0, 0, 1)


def test_options_reach_the_driver_as_text(monkeypatch):
    calls = []
    library = SimpleNamespace(connect=lambda *arguments: calls.append(arguments))
    monkeypatch.setitem(sys.modules, "motioncapture", library)
    open_source("optitrack", "localhost", {"port_command": 1510.0, "enable_objects": True})
    expected = {"hostname": "127.0.0.1", "port_command": "1510", "enable_objects": "1"}
    assert calls == [("optitrack", expected)]
