import shutil
import tempfile
from pathlib import Path

import pytest
from support.crtp_peer import UdpPeer
from support.real_backend import Feed

from cfswarm.backends.crazyflie import CrazyflieBackend
from cfswarm.backends.firmware import toc


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(toc, "_downloaded", {})
    return tmp_path / "cache"


@pytest.fixture
def scratch(monkeypatch):
    """The temporary folder of the backend and its processes. pytest's is too deep for sockets."""
    folder = tempfile.mkdtemp(dir="/tmp")
    monkeypatch.setenv("TMPDIR", folder)
    monkeypatch.setattr(tempfile, "tempdir", folder)
    yield Path(folder)
    shutil.rmtree(folder)


@pytest.fixture
def closed_later(request):
    def keep(thing):
        request.addfinalizer(thing.close)
        return thing

    return keep


@pytest.fixture
def udp_peer(closed_later):
    return lambda **traits: closed_later(UdpPeer(**traits))


@pytest.fixture
def feed(closed_later):
    return closed_later(Feed())


@pytest.fixture
def backend_for(closed_later, scratch):
    return lambda mission: closed_later(CrazyflieBackend(mission, 0))
