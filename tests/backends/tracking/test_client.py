import socket
import threading
import time
from contextlib import closing

import numpy as np
import psutil
import pytest
from support.cameras import BODY, DOT, StillLab, lab_of, served
from support.real_backend import customise_workers, has_ended
from support.vicon_server import ViconServer

from cfswarm.backends.tracking import client as mocap_client
from cfswarm.backends.tracking import wire
from cfswarm.backends.tracking.client import MocapClient
from cfswarm.backends.tracking.survey import listen
from cfswarm.mission.schema.mission import Mocap
from cfswarm.mission.schema.sim_faults import Fault

pytestmark = pytest.mark.realtime

# Stands in for `pyvicon-datastream`. Once the file `dead` appears, it holds the GIL for good.
HUNG_DATASTREAM = """
import ctypes, pathlib, time, types
Result = StreamMode = Direction = types.SimpleNamespace(
    Success=0, NoFrame=1, ServerPush=0, Forward=0, Left=0, Up=0
)
class PyViconDatastream:
    def __getattr__(self, name):
        return lambda *arguments: 0
    def get_frame(self):
        time.sleep(0.01)
        if (dead := pathlib.Path(__file__).with_name("dead")).exists():
            dead.unlink()
            ctypes.PyDLL(None).sleep(600)
        return 0
"""


def receive_until(client, condition):
    give_up = time.monotonic() + 20
    while not condition(frames := client.receive(0.01)):
        assert time.monotonic() < give_up, client.trouble
    return frames


@pytest.fixture
def recovery(monkeypatch):
    """Gives the first frame that comes after `sever` has killed the connection."""
    monkeypatch.setattr(mocap_client, "_SILENCE", 0.1)

    def recover(mocap, sever):
        with closing(MocapClient(mocap, ["cf1"])) as client:
            assert client.wait_for_stream() is None
            first = psutil.Process(client.worker.pid)
            sever()
            receive_until(client, lambda _: client.worker.pid != first.pid)
            [notice] = client.notices()
            assert "fallen silent" in notice.message and not client.notices()
            frame = receive_until(client, bool)[0]
            second = psutil.Process(client.worker.pid)
        assert has_ended(first) and has_ended(second) and not client.trouble
        return frame

    return recover


@pytest.mark.parametrize("kind", ["qualisys", "vrpn"])
def test_a_connection_that_dies_silently_is_made_again(kind, recovery):
    lab, dies = StillLab(lab_of(BODY, mocap={"type": kind})), Fault(kind="stream_dead", stuck=True)
    with served(lab) as mocap:
        frame = recovery(mocap, lambda: [lab.cameras.set_faults(now) for now in ([dies], [])])
    assert frame.position[0] == pytest.approx([0, 0.5, 0.05])


def test_so_is_that_of_vicon_s_own_client(recovery):
    pytest.importorskip("motioncapture")
    with closing(ViconServer()) as server:
        frame = recovery(Mocap(type="vicon", hostname=server.hostname), server.sever)
    assert frame.position[0] == pytest.approx([0, 0.5, 0.05])


def test_a_driver_that_holds_the_gil_is_replaced_off_the_tick(recovery, monkeypatch, tmp_path):
    customise_workers(monkeypatch, tmp_path, pyvicon_datastream=HUNG_DATASTREAM)
    start, threads = mocap_client.Child.__init__, []

    def watched_start(*arguments):
        threads.append(threading.current_thread())
        start(*arguments)

    monkeypatch.setattr(mocap_client.Child, "__init__", watched_start)
    recovery(Mocap(type="vicon"), (tmp_path / "dead").touch)
    assert len(threads) > 1 and threading.current_thread() not in threads[1:]


def test_a_stream_that_returns_by_itself_keeps_its_process(monkeypatch):
    monkeypatch.setattr(mocap_client, "_SILENCE", 0.1)
    lab = StillLab(lab_of(BODY, mocap={"type": "zmq"}))
    with served(lab) as mocap, closing(MocapClient(mocap, ["cf1"])) as client:
        assert client.wait_for_stream() is None
        worker = client.worker
        lab.cameras.set_faults([Fault(kind="stream_dead")])
        receive_until(client, lambda _: client.trouble)
        monkeypatch.setattr(mocap_client, "_SILENCE", 20)
        lab.cameras.set_faults([])
        assert mocap_client.has_message(worker.frames, 20_000)
        receive_until(client, lambda _: client._successor is None)
        assert client.worker is worker and receive_until(client, bool)


@pytest.mark.parametrize("kind", ["optitrack", "qualisys"])
def test_a_recording_is_refused_at_the_start_and_not_believed_later(kind):
    lab, playback = StillLab(lab_of(BODY, mocap={"type": kind})), [Fault(kind="playback")]
    with served(lab) as mocap, closing(MocapClient(mocap, ["cf1"])) as flying:
        assert flying.wait_for_stream() is None
        lab.cameras.set_faults(playback)
        receive_until(flying, lambda _: "recording" in flying.trouble)
        assert "playing back a recording" in flying.notices()[0].message
        with closing(MocapClient(mocap, ["cf1"])) as later:
            refusal = later.wait_for_stream()
        assert "playing back a recording" in refusal.cause and "Live" in refusal.mend
        assert not flying.receive(0)
        lab.cameras.set_faults([])
        receive_until(flying, bool)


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
