import gc
import signal
import uuid
from contextlib import nullcontext

import pytest
from support.freezes import watching_for_freezes

# A shell starts background jobs with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """Collecting garbage among all that is loaded by now would take a tenth of the tests' time."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    with watching_for_freezes() if item.get_closest_marker("realtime") else nullcontext():
        return (yield)


@pytest.fixture(scope="session", autouse=True)
def _own_home(tmp_path_factory):
    """What flights keep under the user's home goes elsewhere, also in a module's fixtures."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("XDG_STATE_HOME", "XDG_CACHE_HOME"):
            patch.setenv(name, str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(autouse=True)
def _no_earlier_landings(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / uuid.uuid4().hex))
