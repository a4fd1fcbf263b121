"""Packets built here, field by field, in the order of OptiTrack's PacketClient sample."""

import socket
import struct
import sys
import threading
from contextlib import closing, contextmanager, suppress
from itertools import product

import numpy as np
import pytest
from support.cameras import BODY, lab_of, served, streaming

from cfswarm.backends.tracking.sources import natnet
from cfswarm.backends.tracking.sources.natnet_packets import ServerInfo, parse_frame, parse_models
from cfswarm.backends.tracking.sources.records import StreamRequest, UnusableError

VERSIONS = [(3, 0), (3, 1), (4, 0), (4, 1), (4, 2), (4, 9)]
POSE = (1, 2, 3, 0, 0, 0, 1)


def ints(*numbers):
    return struct.pack(f"<{len(numbers)}i", *numbers)


def floats(*numbers):
    return struct.pack(f"<{len(numbers)}f", *numbers)


def sized(version, first, content):
    return ints(first, len(content))[: 8 if version >= (4, 1) else 4] + content


def body_model(version, name, identity):
    turn = floats(0, 0, 0, 1) * (version >= (4, 2))
    markers = ints(2) + floats(*range(6)) + ints(0, 0) + b"m1\0m2\0" * (version >= (4, 0))
    return name + b"\0" + ints(identity, -1) + floats(0, 0, 0) + turn + markers


def models(version):
    plate = ints(1) + b"serial\0" + floats(*range(2 + 3 + 144 + 12)) + ints(1, 1, 1) + b"Fx\0"
    described = [
        (0, b"all\0" + ints(2) + b"a\0b\0"),
        (1, body_model(version, b"cf1", 7)),
        (2, b"actor\0" + ints(1, 1) + body_model(version, b"hip", 9)),
        (3, plate),
        (4, ints(1) + b"daq\0serial\0" + ints(0, 0, 2) + b"c1\0c2\0"),
        (5, b"camera\0" + floats(*range(7))),
        *[(99, b"a kind of the future")] * (version >= (4, 1)),
        (1, body_model(version, "дрон".encode(), 9)),
    ]
    return ints(len(described)) + b"".join(sized(version, *model) for model in described)


def body(identity, tracked=1):
    return struct.pack("<i8fh", identity, *POSE, 0.001, tracked)


def frame(version, seconds=12.5, ticks=40_000, flags=0):
    def marker(x, flags):
        return struct.pack("<i4fhf", 1, x, 0, 0, 0.01, flags, 0)

    channels = ints(1, 2) + ints(1) + floats(1) + ints(2) + floats(1, 2)
    sections = [
        (1, b"all\0" + ints(1) + floats(9, 9, 9)),
        (1, floats(4, 0, 0)),
        (2, body(7) + body(9, tracked=0)),
        (1, ints(1, 1) + body(9)),
        *[(1, ints(1, 0, 0))] * (version >= (4, 1)),  # assets
        (2, marker(5, 0x02) + marker(6, 0x05)),  # the second is occluded
        (1, channels),
        (1, channels),
        *[(1, b"a section of the future")] * (version > (4, 2)),
    ]
    suffix = struct.pack("<IIdQQQ", 1, 2, seconds, ticks, 1, 1) + ints(3, 4) * (version >= (4, 1))
    content = b"".join(sized(version, *section) for section in sections)
    return ints(77) + content + suffix + struct.pack("<hi", flags, 0)


@pytest.mark.parametrize("version", VERSIONS, ids=str)
def test_a_full_project_is_read(version):
    assert parse_models(models(version), version) == {7: "cf1", 9: "дрон"}
    read = parse_frame(frame(version, flags=2), ServerInfo(version, clock_hz=1000))
    assert (read.number, read.bodies, read.stamp, read.models_changed) == (77, {7: POSE}, 40, True)
    assert read.markers.tolist() == [[4, 0, 0], [5, 0, 0]]


def test_the_stamp_falls_back_on_the_software_s_and_then_on_none():
    server = ServerInfo((3, 0), clock_hz=1000)
    assert parse_frame(frame((3, 0), ticks=0), server).stamp == 12.5
    assert parse_frame(frame((3, 0), seconds=0, ticks=0), server).stamp is None


@pytest.mark.parametrize("version", [(3, 0), (4, 2)], ids=str)
def test_a_damaged_packet_is_read_or_refused_and_nothing_else(version):
    rng, whole, outcomes = np.random.default_rng(0), frame(version), set()
    damaged = [whole[:size] for size in range(len(whole))]
    for at in rng.integers(len(whole) - 4, size=300):
        damaged.append(whole[:at] + rng.bytes(4) + whole[at + 4 :])
    for packet in damaged:
        assert len(parse_models(packet, version)) < 50
        try:
            outcomes.add(len(parse_frame(packet, ServerInfo(version)).bodies))
        except ValueError:
            outcomes.add("refused")
    assert {1, "refused"} <= outcomes


def message(kind, payload):
    return struct.pack("<HH", kind, len(payload)) + payload


def welcome(version, data_port):
    return message(1, struct.pack("<260xB3xQH5x", version, 1000, data_port))


def bare_frame(number, identities):
    bodies = b"".join(map(body, identities))
    return message(7, ints(number, 0, 0, len(identities)) + bodies + bytes(58))


@contextmanager
def minimal_server(names, version=3, streams=True, junk=(), foreign=(), second_card=False):
    """No stamps and no keep-alives. The frames go to the data port that it names.

    Before each, both of the client's ports get `junk`, and `foreign` from another address.
    """
    with (
        socket.socket(type=socket.SOCK_DGRAM) as server,
        socket.socket(type=socket.SOCK_DGRAM) as other,
    ):
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            data_port = free.getsockname()[1]
        server.bind(("127.0.0.1", 0))
        server.settimeout(0.005)
        if foreign or second_card:
            if sys.platform != "linux":
                pytest.skip("only Linux has a second loopback address")
            other.bind(("127.0.0.2", server.getsockname()[1] if second_card else 0))
        done, send = threading.Event(), (other if second_card else server).sendto

        def serve():
            client, data = None, ("127.0.0.1", data_port)
            while not done.is_set():
                listed = list(enumerate(names))
                with suppress(TimeoutError):
                    request, client = server.recvfrom(64)
                    if request[0] == 0:
                        send(welcome(version, data_port), client)
                    elif request[0] == 4:
                        each = (ints(1) + n + b"\0" + ints(i, -1, 0, 0, 0, 0) for i, n in listed)
                        send(message(5, ints(len(listed)) + b"".join(each)), client)
                for sender, packets in ((server, junk), (other, foreign)):
                    for packet, address in product(list(packets), filter(None, (client, data))):
                        sender.sendto(packet, address)
                if streams:
                    send(bare_frame(5, range(len(listed))), data)

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield server.getsockname()[1]
        finally:
            done.set()
            thread.join()


def test_a_minimal_server_is_read_and_a_body_added_later_gets_its_name():
    names = [b"cf1"]
    with (
        minimal_server(names) as port,
        streaming("optitrack", "localhost", port_command=float(port)) as next_frame,
    ):
        first = next_frame()
        assert (first.bodies, first.stamp, first.number) == ({"cf1": POSE}, None, 5)
        names.append(b"cf2")
        assert next_frame(lambda frame: len(frame.bodies) > 1).bodies.keys() == {"cf1", "cf2"}


@pytest.mark.parametrize(
    "packets",
    [
        [welcome(2, 1)],
        [welcome(4, 1)],
        [message(5, b"")],
        [message(5, ints(1, 1) + b"other\0" + ints(0, -1, 0, 0, 0, 0))],
        [bare_frame(6, [0])[:-30]],
        [b"", b"\7", message(7, b"short")] * 30,
    ],
    ids=["old server", "new server", "no names", "other names", "cut frame", "burst"],
)
def test_stray_packets_cost_no_frame(packets, monkeypatch):
    monkeypatch.setattr(natnet, "_REPEAT", 60)
    monkeypatch.setattr(natnet, "_SILENCE", 60)
    junk = []
    with (
        minimal_server([b"cf1"], junk=junk) as port,
        streaming("optitrack", port_command=port) as next_frame,
    ):
        next_frame()
        junk += packets
        for frame in (next_frame() for _ in range(10)):
            assert (frame.number, frame.bodies) == (5, {"cf1": POSE})


def test_a_second_motive_supplies_no_pose():
    with (
        minimal_server([b"cf1"], foreign=[welcome(2, 1), bare_frame(6, [0])]) as port,
        streaming("optitrack", "localhost", port_command=port) as next_frame,
    ):
        assert {next_frame().number for _ in range(10)} == {5}


@pytest.mark.parametrize(
    ("heard", "cause"),
    [
        ({"foreign": [bare_frame(6, [0])]}, r"only from 127\.0\.0\.2.*source_ip"),
        ({"junk": [message(7, b"short")]}, "cannot be read"),
    ],
)
def test_what_comes_in_place_of_frames_is_named(heard, cause, monkeypatch):
    monkeypatch.setattr(natnet, "_REPEAT", 0.02)
    monkeypatch.setattr(natnet, "_SILENCE", 0.05)
    with (
        minimal_server([b"cf1"], streams=False, **heard) as port,
        streaming("optitrack", port_command=port) as next_frame,
        pytest.raises(ConnectionError, match=cause),
    ):
        next_frame()


@pytest.mark.parametrize(
    ("server", "options"),
    [
        ({"second_card": True}, {}),
        ({"streams": False, "foreign": [bare_frame(5, [0])]}, {"source_ip": "127.0.0.2"}),
    ],
)
def test_a_server_may_have_a_second_address(server, options):
    with (
        minimal_server([b"cf1"], **server) as port,
        streaming("optitrack", port_command=port, **options) as next_frame,
    ):
        assert next_frame().bodies == {"cf1": POSE}


def test_the_multicast_port_is_shared_as_macos_needs():
    with served(lab_of(BODY, natnet_delivery="multicast")) as mocap:
        client = natnet._NatNetClient(StreamRequest(options=mocap.options))
        with closing(client):
            while not list(client.poll()):
                pass
            assert client._data.getsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT)


def test_an_older_server_and_a_bad_port_are_refused_by_name():
    with (
        minimal_server([], version=2) as port,
        streaming("optitrack", port_command=port) as next_frame,
        pytest.raises(UnusableError, match=r"NatNet 2\.0.*VRPN"),
    ):
        next_frame()
    with (
        streaming("optitrack", port_command="abc") as next_frame,
        pytest.raises(UnusableError, match=r"mocap\.options\.port_command"),
    ):
        next_frame()
