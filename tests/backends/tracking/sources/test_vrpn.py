import struct

import pytest
from support.cameras import streaming
from support.tcp_script import scripted

from cfswarm.backends.tracking.sources import vrpn
from cfswarm.backends.tracking.sources.records import StreamRequest, UnusableError

COOKIE = b"vrpn: ver. 07.38  0".ljust(24, b"\0")


def message(kind, sender, payload, microseconds=0):
    header = struct.pack(">6i", 24 + len(payload), 100, microseconds, sender, kind, 0)
    return header + payload + bytes(-len(payload) % 8)


def naming(kind, identity, name):
    return message(kind, identity, struct.pack(">I", len(name) + 1) + name + b"\0")


def report(sender, x, microseconds, kind=4, sensor=0):
    return message(kind, sender, struct.pack(">2i7d", sensor, 0, x, 0, 0, 0, 0, 0, 1), microseconds)


GREETING = COOKIE + naming(-1, 0, b"VRPN Control") + naming(-1, 1, b"a") + naming(-1, 2, b"b")
GREETING += naming(-2, 3, b"vrpn_Tracker To_Room") + naming(-2, 4, b"vrpn_Tracker Pos_Quat")
REPORTS = [
    *(report(1, 1, 0), report(1, 9, 0, kind=3), report(1, 8, 0, sensor=1), report(2, 2, 40)),
    *(report(1, 3, 10_000), message(-3, 0, b"a UDP port")),
    report(2, 4, 20_000),
]


@pytest.mark.parametrize("spelling", ["tcp://127.0.0.1:{}", "127.0.0.1:{}", "a@localhost:{}"])
def test_reports_that_come_together_make_one_frame(spelling):
    def script(client):
        assert client.recv(24).startswith(b"vrpn: ver. 07.")
        client.sendall(GREETING + b"".join(REPORTS))
        client.recv(1)

    with scripted(script) as port, streaming("vrpn", spelling.format(port)) as next_frame:
        frames = [next_frame() for _ in range(3)]
    seen = [{name: pose[0] for name, pose in frame.bodies.items()} for frame in frames]
    assert seen == [{"a": 1, "a/1": 8, "b": 2}, {"a": 3}, {"b": 4}]
    assert [frame.stamp for frame in frames] == pytest.approx([100, 100.01, 100.02], abs=1e-6)


def test_the_bytes_may_be_cut_anywhere():
    stream, whole = vrpn._Stream(), GREETING + b"".join(REPORTS)
    reports = [report for byte in whole for report in stream.read(bytes([byte]))]
    assert [report.pose[0] for report in reports] == [1, 8, 2, 3, 4]


@pytest.mark.parametrize(
    ("named", "sensors", "bodies"),
    [
        ((), [0, 1, 0], ["a", "a/1", "a"]),
        ((), [3, 4], ["a/3", "a", "a/4"]),
        ((), [1, 0, 1], ["a/1", "a", "a", "a/1"]),
        (("a", "a/1"), [1, 0], ["a/1", "a"]),  # sensor 0 is hidden at first
    ],
)
def test_each_sensor_of_a_tracker_is_a_body(named, sensors, bodies):
    sent = GREETING + b"".join(report(1, 0, 0, sensor=sensor) for sensor in sensors)
    assert [report.body for report in vrpn._Stream(named).read(sent)] == bodies


@pytest.mark.parametrize(
    ("sent", "cause"),
    [(b"HTTP/1.1 400" * 3, "no VRPN"), (COOKIE + bytes(24), "read"), (b"", "closed")],
)
def test_another_kind_of_server_is_named(sent, cause):
    with (
        scripted(lambda client: (client.recv(24), client.sendall(sent))) as port,
        streaming("vrpn", port=port) as next_frame,
        pytest.raises(ConnectionError, match=cause),
    ):
        next_frame()


def test_markers_are_refused():
    with pytest.raises(UnusableError, match="no markers"):
        next(vrpn.frames(StreamRequest(needs_markers=True)))
