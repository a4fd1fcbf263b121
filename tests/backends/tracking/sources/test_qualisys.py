import math
import select
import struct
from contextlib import contextmanager

import pytest
from support.cameras import streaming
from support.tcp_script import scripted

QUARTER_TURN = (0, 1, 0, -1, 0, 0, 0, 0, 1)  # about z, column by column: x turns into y
HALF = math.sqrt(0.5)


def packet(kind, payload):
    return struct.pack("<II", 8 + len(payload), kind) + payload


class Qtm:
    """Streams `bodies`, name to x in mm. `listed` replaces the names that it gives."""

    def __init__(self, euler=False, listed=None, **bodies):
        self.bodies, self.euler, self.listed, self.announces = bodies, euler, listed, False

    def __call__(self, client):
        client.sendall(packet(1, b"QTM RT Interface connected\0"))
        streaming, bodies = False, self.bodies
        while True:
            if bodies is not self.bodies and self.announces:
                client.sendall(packet(6, b"\x0b"))  # the settings changed
            bodies = self.bodies
            if select.select([client], [], [], 0.005)[0]:
                command = client.recv(1024)[8:].lower()
                if command.startswith(b"version"):
                    client.sendall(packet(1, b"Version set to 1.19\0"))
                elif command.startswith(b"getstate"):
                    client.sendall(packet(6, b"\x01"))  # connected
                elif command.startswith(b"getparameters"):
                    each = "".join(f"<Body><Name>{name}</Name></Body>" for name in bodies)
                    settings = f"<Root><The_6D>{self.listed or each}</The_6D></Root>\0"
                    client.sendall(packet(2, settings.encode()))
                streaming |= command.startswith(b"streamframes")
            if streaming:
                client.sendall(self.frame(bodies))

    def frame(self, bodies):
        turn = (0, 0, 90) if self.euler else QUARTER_TURN
        rows = b"".join(struct.pack(f"<{3 + len(turn)}f", x, 0, 0, *turn) for x in bodies.values())
        component = packet(6 if self.euler else 5, struct.pack("<II", len(bodies), 0) + rows)
        return packet(3, struct.pack("<QII", 2_500_000, 300, 1) + component)


@contextmanager
def reading(qtm, **options):
    with scripted(qtm) as port, streaming("qualisys", port=port - 1, **options) as next_frame:
        yield next_frame


@pytest.mark.parametrize("euler", [False, True])
def test_poses_come_in_metres_and_an_occluded_body_is_absent(euler):
    with reading(Qtm(euler, a=1000, b=math.nan)) as next_frame:
        frame = next_frame()
    assert frame.bodies == {"a": pytest.approx((1, 0, 0, 0, 0, HALF, HALF))}
    assert (frame.stamp, frame.number) == (2.5, 300)


@pytest.mark.parametrize(
    ("later", "announces"),
    [
        ({"b": 2000}, False),
        ({"c": 3000, "a": 1000, "b": 2000}, False),
        ({"c": 3000, "a": 1000}, True),
    ],
)
def test_editing_the_bodies_never_gives_a_pose_the_wrong_name(later, announces):
    def is_edited(frame):
        assert all(pose[0] == " abc".index(name) for name, pose in frame.bodies.items())
        return frame.bodies.keys() == later.keys()

    qtm = Qtm(a=1000, b=2000)
    with reading(qtm) as next_frame:
        assert next_frame().bodies.keys() == {"a", "b"}
        qtm.announces, qtm.bodies = announces, later
        next_frame(is_edited)


def test_a_disabled_body_that_is_not_streamed_takes_no_place():
    listed = "<Body><Name>off</Name><Enabled>false</Enabled></Body><Body><Name>a</Name></Body>"
    with reading(Qtm(listed=listed, a=1000)) as next_frame:
        assert next_frame().bodies.keys() == {"a"}


def test_names_that_never_fit_are_reported_unless_bodies_are_switched_off():
    qtm = Qtm(listed="<Body><Name>a</Name></Body>", a=1, b=2)
    with reading(qtm) as next_frame, pytest.raises(ConnectionError, match="2 bodies, but names 1"):
        next_frame()
    with reading(qtm, enable_objects=False) as next_frame:
        assert next_frame().bodies == {}
