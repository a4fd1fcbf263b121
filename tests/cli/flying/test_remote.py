import json
import subprocess
import urllib.request

import pytest
from support.operating import CFSWARM, Terminal, cfswarm, looping, private_home, wait_for
from typer.testing import CliRunner

from cfswarm.cli.main import app
from cfswarm.cli.view.process import Viewer
from cfswarm.core.errors import InputError
from cfswarm.flight.remote import keys

pytestmark = pytest.mark.realtime


@pytest.fixture(autouse=True)
def home(monkeypatch):
    with private_home(monkeypatch) as home:
        yield home


def test_no_flight_is_a_clear_error():
    done = cfswarm("land", "--json")
    assert done.returncode == 2
    assert "no flight is running" in done.stderr
    assert "no flight is running" in json.loads(done.stdout)["error"]


@pytest.mark.parametrize("flight", ["@", "ab@127.0.0.1:1", "a" * 64 + "@127.0.0.1:99999"])
def test_a_bad_remote_address_is_bad_input(flight):
    assert isinstance(CliRunner().invoke(app, ["hold", "--flight", flight]).exception, InputError)


def test_keys_are_kept_allowed_and_revoked():
    def key(*arguments):
        return CliRunner().invoke(app, ["key", *arguments])

    own = key().stdout
    assert key("--allow", "AB" * 32).exit_code == 0
    assert keys.allowed_keys() == [b"\xab" * 32]
    assert isinstance(key("--allow", "ab").exception, InputError)
    assert isinstance(key("--revoke", "cd" * 32).exception, InputError)
    assert "nobody" in key("--revoke", "ab" * 32).stdout
    assert key().stdout == own


def test_watch_has_the_keys_and_ctrl_c_leaves_the_flight_alone():
    with looping() as (_, taken), Terminal(*CFSWARM, "watch") as terminal:
        terminal.expect("pose age")
        terminal.type("h")
        wait_for(lambda: taken)
        terminal.type("\x03")
        terminal.expect("The flight goes on")
        assert (terminal.wait(), terminal.is_restored()) == (0, True)
    assert [command.kind for command in taken] == ["hold"]


@pytest.mark.parametrize(("summary", "status"), [({"outcome": "completed"}, 0), (None, 4)])
def test_watch_ends_with_the_flight(summary, status):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with looping() as (operator, _):
        watcher = subprocess.Popen([*CFSWARM, "watch", "--json"], **pipes)
        assert any("closest pair" in line for line in watcher.stderr)
        if summary:
            operator.finish(summary)
    printed = json.loads(watcher.communicate(timeout=60)[0])
    assert watcher.returncode == status
    assert printed == summary or (summary is None and "without a summary" in printed["error"])


def test_the_viewer_serves_a_page_and_ends_with_the_flight():
    pytest.importorskip("viser")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with looping() as (operator, _):
        viewer = Viewer(operator.flight_id)
        assert viewer.url.startswith("http://127.0.0.1:")
        with direct.open(viewer.url) as page:
            assert b"<html" in page.read()
    try:
        assert viewer.process.exit_status(wait=60) == 0
    finally:
        viewer.close()


def test_a_viewer_that_cannot_start_says_why():
    with pytest.raises(InputError, match=r"cannot show the 3D view: .*(no |--)flight"):
        Viewer("no-such-flight")
