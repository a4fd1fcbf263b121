import json
import math

import numpy as np
import pytest

from cfswarm.backends.tracking.sources.feed import parse_message


def message(**bodies):
    return json.dumps({"version": 1, "bodies": bodies}).encode()


@pytest.mark.parametrize(
    "junk",
    [b"", b"\xff\xfe{", b"7", b"[" * 100_000, b'{"bodies": []}', b'{"version": 2, "bodies": {}}'],
    ids=range(6),
)
def test_a_message_that_is_no_frame_is_ignored(junk):
    assert parse_message(junk) is None


@pytest.mark.parametrize(
    "position",
    [None, [1, 2], [1, 2, "3"], [1, 2, math.nan], [1, 2, 10**400], [True, 0, 0]],
    ids=range(6),
)
def test_a_malformed_body_is_untracked_and_spares_the_others(position):
    good = {"position": [1, 2, 3], "quaternion": [0, 0, 0, 1]}
    frame = parse_message(message(bad={"position": position}, worse=4, good=good))
    assert frame.bodies == {"good": (1, 2, 3, 0, 0, 0, 1)}


def test_a_body_with_no_quaternion_has_no_orientation():
    np.testing.assert_equal(
        parse_message(message(a={"position": [1, 2, 3]})).bodies["a"], [1, 2, 3] + [np.nan] * 4
    )


def test_a_time_and_markers_are_optional_and_stand_without_bodies():
    plain = parse_message(message())
    assert (plain.stamp, plain.markers) == (None, None)
    frame = parse_message(b'{"time": 12.5, "markers": [[1, 2, 3], [1, 2], null, [4, 5, 6]]}')
    assert (frame.stamp, frame.markers.tolist(), frame.bodies) == (12.5, [[1, 2, 3], [4, 5, 6]], {})


@pytest.mark.parametrize("junk", ['"noon"', "NaN", "true", "[1]"])
def test_a_malformed_time_or_cloud_spares_the_frame(junk):
    frame = parse_message(f'{{"bodies": {{}}, "time": {junk}, "markers": {junk}}}'.encode())
    assert frame.stamp is None and (frame.markers is None or not len(frame.markers))
