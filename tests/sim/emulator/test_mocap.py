"""Each mocap server, read by our client and by somebody else's."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.cameras import (
    BODY,
    DOT,
    FOUR,
    ONBOARD,
    PATTERN,
    TURN,
    lab_of,
    ordered,
    served,
    streaming,
)

from cfswarm.backends.tracking.convert import Converter
from cfswarm_sim.emulator.mocap import natnet as natnet_server

VERSIONS = ["3.0", "3.1", "4.0", "4.1", "4.2"]
NATNET = [(version, "data_port") for version in VERSIONS]
NATNET += [(version, way) for version in ("3.0", "4.2") for way in ("unicast", "multicast")]
SERVERS = [("optitrack", {"natnet_version": v, "natnet_delivery": way}) for v, way in NATNET]
SERVERS += [("qualisys", {}), ("vrpn", {}), ("zmq", {})]
WHEEL = """
import json, sys, motioncapture
mocap = motioncapture.connect(sys.argv[1], json.loads(sys.argv[2]))
while mocap.waitForNextFrame() or len(bodies := mocap.rigidBodies) < 2:
    pass
turns = {name: body.rotation for name, body in bodies.items()}
print(json.dumps({n: [*bodies[n].position.tolist(), q.x, q.y, q.z, q.w] for n, q in turns.items()}))
"""


@pytest.mark.parametrize(("kind", "sim"), SERVERS, ids=str)
def test_bodies_markers_and_stamps_come_through(kind, sim):
    hidden = [{"kind": "body_missing", "drone": "cf5"}, {"kind": "reordered_bodies"}]
    drones = (BODY | {"tracking": "body", "markers": PATTERN}, DOT, FOUR, ONBOARD, BODY)
    lab = lab_of(*drones, mocap={"type": kind, "up": "y"}, faults=hidden, **sim)
    with served(lab) as mocap, streaming(kind, mocap.hostname, **mocap.options) as next_frame:
        first, second = next_frame(), next_frame()
    converter = Converter(mocap, ["cf1", None, None, None, "cf5"], cloud=True)
    frame = converter.convert(second, 0.0)
    assert list(converter.names) == ["cf1"]
    assert frame.position[0] == pytest.approx([0, 0.5, 0.05], abs=1e-6)
    assert (Rotation.from_quat(frame.quaternion[0]) * TURN.inv()).magnitude() < 1e-5
    assert np.isnan(frame.position[1:]).all()
    assert second.stamp - first.stamp == pytest.approx(1 / 120, abs=1e-5)
    layouts = [] if kind == "vrpn" else [PATTERN, DOT["markers"], PATTERN]
    markers = [
        TURN.apply(at) + np.array([x, 0.5, 0.05]) for x, on in enumerate(layouts) for at in on
    ]
    np.testing.assert_allclose(ordered(frame.markers), ordered(markers), atol=2e-5)


def test_a_unicast_client_is_kept_only_while_it_sends_keep_alives(monkeypatch):
    monkeypatch.setattr(natnet_server, "_KEEP_ALIVE_LIMIT", 0.3)
    monkeypatch.setattr("cfswarm.backends.tracking.sources.natnet._REPEAT", 0.02)
    monkeypatch.setattr("cfswarm.backends.tracking.sources.natnet._SILENCE", 60)
    with (
        served(lab_of(BODY, natnet_delivery="unicast")) as mocap,
        streaming("optitrack", **mocap.options) as next_frame,
    ):
        first = next_frame().number
        assert next_frame(lambda frame: frame.number > first + 80).bodies.keys() == {"cf1"}


@pytest.mark.parametrize("version", VERSIONS)
def test_the_natnet_package_reads_every_version(version):
    natnet = pytest.importorskip("natnet")
    frames, models = [], []
    with served(lab_of(BODY, DOT, natnet_version=version, natnet_delivery="unicast")) as mocap:
        port = mocap.options["port_command"]
        client = natnet.NatNetClient(command_port=port, use_multicast=False)
        client.on_data_frame_received_event.handlers.append(frames.append)
        client.on_data_description_received_event.handlers.append(models.append)
        with client:
            client.request_modeldef()
            give_up = time.monotonic() + 20
            while not (frames and models) and time.monotonic() < give_up:
                client.update_sync()
                time.sleep(0.005)
    [described], [body] = models[0].rigid_bodies, frames[0].rigid_bodies
    assert (described.name, described.id_num, body.tracking_valid) == ("cf1", body.id_num, True)
    assert (*body.pos, *body.rot) == pytest.approx((0, 0.5, 0.05, *TURN.as_quat()))
    [loose] = [marker.pos for marker in frames[0].labeled_markers if marker.unlabeled]
    assert frames[0].unlabeled_marker_pos == (loose,) and len(frames[0].labeled_markers) == 5
    suffix = frames[0].suffix
    assert suffix.stamp_camera_mid_exposure / 1e7 == pytest.approx(suffix.timestamp, abs=1e-6)


@pytest.mark.parametrize(("kind", "sim"), [("vrpn", {}), ("optitrack", {"natnet_version": 4.1})])
def test_motioncapture_reads_it_too(kind, sim):
    pytest.importorskip("motioncapture")
    with served(lab_of(BODY, BODY, mocap={"type": kind}, **sim)) as mocap:
        options = {"hostname": mocap.hostname} | {k: str(v) for k, v in mocap.options.items()}
        command = [sys.executable, "-c", WHEEL, kind, json.dumps(options)]
        seen = json.loads(subprocess.check_output(command, timeout=30).splitlines()[-1])
    assert seen["cf2"] == pytest.approx([1, 0.5, 0.05, *TURN.as_quat()])
