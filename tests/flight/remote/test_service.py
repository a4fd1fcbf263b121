"""Commanding and watching over ZeroMQ. Every peer is on this machine and started here."""

import json
import os
import subprocess
import sys
import threading
from contextlib import closing

import pytest
import zmq
from support.logs import make_header, make_tick
from support.operating import looping, private_home, wait_for

from cfswarm.core.errors import InputError
from cfswarm.flight.operator.commands import Operator
from cfswarm.flight.remote import keys, registry
from cfswarm.flight.remote.client import Client, NoAnswer
from cfswarm.flight.remote.watch import Watch

pytestmark = pytest.mark.realtime


@pytest.fixture(autouse=True)
def home(monkeypatch):
    with private_home(monkeypatch) as home:
        yield home


@pytest.fixture
def dealer():
    context, sockets = zmq.Context(), []

    def connect(endpoint):
        sockets.append(socket := context.socket(zmq.DEALER))
        socket.rcvtimeo = 20000
        socket.connect(endpoint)
        return socket

    yield connect
    context.destroy(linger=0)


def send(kind, flight=None, **options):
    with closing(Client(flight, **options)) as client:
        client.ask(kind)


def request(name, **fields):
    return json.dumps({"version": 1, "request": name, **fields}).encode()


def test_a_command_is_acknowledged_once_the_loop_has_it(home):
    with looping() as (_, taken):
        assert (home / "run").stat().st_mode & 0o777 == 0o700
        for kind in ("hold", "resume", "land", "stop"):
            send(kind)
        wait_for(lambda: len(taken) == 4)
    assert [command.kind for command in taken] == ["hold", "resume", "land", "stop"]
    assert list((home / "run").iterdir()) == []


def test_a_hung_loop_does_not_seem_to_obey(monkeypatch):
    monkeypatch.setattr("cfswarm.flight.remote.client.PATIENCE", 0.3)
    with Operator(make_header(), signals=False) as operator:
        with pytest.raises(NoAnswer, match="did not answer `stop`"):
            send("stop")
        assert wait_for(operator.commands)[0].kind == "stop"


def test_several_flights_need_an_id_unless_one_is_real():
    with looping() as (first, first_took), looping() as (second, second_took):
        with pytest.raises(InputError, match=f"(?s)--flight ID.*{first.flight_id}"):
            send("stop", prefer_real=True)
        with pytest.raises(InputError, match="no flight 'nope'"):
            send("stop", "nope")
        send("hold", second.flight_id)
        with looping(make_header(simulated=False)) as (_, real_took):
            send("stop", prefer_real=True)
            with pytest.raises(InputError, match="several"):
                send("resume")
            with looping(make_header(simulated=False)), pytest.raises(InputError, match="several"):
                send("stop", prefer_real=True)
    took = [[command.kind for command in each] for each in (first_took, second_took, real_took)]
    assert took == [[], ["hold"], ["stop"]]


def test_a_killed_flight_is_ignored_and_cleared_away(home):
    script = (
        "import os; from cfswarm.flight.remote.registry import registered\n"
        "with registered('abc123', 'gone', False): os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", script], check=False)
    (home / "run" / "abc123.sock").touch()
    assert len(list((home / "run").iterdir())) == 2
    with pytest.raises(InputError, match="no flight is running"):
        send("land")
    assert list((home / "run").iterdir()) == []


@pytest.mark.parametrize("flaw", ["open to other", "a link", "another user", "too long"])
def test_an_unsafe_directory_is_not_used_and_the_flight_goes_on(home, monkeypatch, flaw):
    if flaw == "open to other":
        (home / "run").mkdir()
        (home / "run").chmod(0o755)
    elif flaw == "a link":
        (home / "run").symlink_to(home)
    elif flaw == "another user":
        other = os.getuid() + 1
        monkeypatch.setattr(os, "getuid", lambda: other)
    else:
        monkeypatch.setenv("CFSWARM_RUNTIME_DIR", str(home / ("x" * 100)))
    with looping() as (operator, _):
        assert operator.flight_id is None
        assert flaw in operator.notices[0]
        with pytest.raises(InputError, match=flaw):
            send("land")


def test_bad_messages_are_refused_and_reach_nobody(dealer):
    bad = [b"", b"\xff\xfe\x00", b"[1]", b"7", b"[" * 1000, b'{"version": 2, "request": "stop"}']
    bad += [request("step"), request("finish"), request(["stop"]), request("picture", seen="x")]
    with looping() as (operator, taken):
        socket = dealer(registry.endpoint(operator.flight_id))
        for frames in [*([message] for message in bad), [request("stop"), b"more"]]:
            socket.send_multipart(frames)
            assert json.loads(socket.recv_multipart()[0])["reply"] == "error"
        socket.send(request("stop", padding="x" * 100_000))
        send("hold")
    assert [command.kind for command in taken] == ["hold"]


def test_a_flood_from_a_peer_that_never_reads_does_not_keep_a_command_out(dealer):
    with looping() as (operator, taken):
        socket = dealer(registry.endpoint(operator.flight_id))
        socket.rcvhwm = 1
        for _ in range(900):
            socket.send(request("header"))
        send("land")
    assert [command.kind for command in taken] == ["land"]


def test_a_watcher_gets_the_header_every_event_once_and_the_summary():
    header, ticks = make_header(), []
    with Operator(header, signals=False) as operator:
        client = Client(None)
        watch = Watch(client)
        thread = threading.Thread(target=lambda: ticks.extend(watch.ticks(print)))
        thread.start()
        for index in range(10):
            operator.publish(make_tick(index))
        wait_for(lambda: len(ticks) > 2)
        operator.publish(make_tick(10))
        operator.finish({"outcome": "completed", "min_separation": float("nan")})
        thread.join()
        with pytest.raises(NoAnswer, match="already ended"):
            send("land")
    client.close()
    assert watch.header == header
    assert ticks[-1].index == 10
    assert [event.message for tick in ticks for event in tick.outputs.events] == ["circling"]
    assert watch.summary == {"outcome": "completed", "min_separation": None}


def test_a_watcher_is_told_when_the_picture_stands_still(monkeypatch):
    notices = []
    with Operator(make_header(), signals=False) as operator, closing(Client(None)) as client:
        operator.publish(make_tick(0))
        watch = Watch(client)
        monkeypatch.setattr("cfswarm.flight.remote.watch.PATIENCE", 0.1)
        next(tick for tick in watch.ticks(notices.append) if notices)
    assert "out of date" in notices[0]


def test_a_tick_that_cannot_be_encoded_does_not_cost_the_stop():
    with looping() as (operator, taken), closing(Client(None)) as client:
        operator.publish = lambda tick: None
        broken = make_tick(0)
        broken.inputs = None
        Operator.publish(operator, broken)
        with pytest.raises(NoAnswer, match="refused `picture`"):
            wait_for(lambda: not client.ask("picture"))
        client.ask("stop")
    assert [command.kind for command in taken] == ["stop"]


def test_remote_access_admits_only_allowed_keys(home, monkeypatch, dealer):
    def become(user):
        monkeypatch.setenv("XDG_CONFIG_HOME", str(home / user))
        return keys.own_keys().public

    friend, stranger, station = become("friend"), become("stranger"), become("station")
    assert keys.keys_file().stat().st_mode & 0o777 == 0o600
    with pytest.raises(InputError, match="key --allow"), looping(listen="127.0.0.1:0"):
        pass
    keys.set_allowed_keys([friend])
    with looping(listen="127.0.0.1:0") as (operator, taken):
        key, _, address = operator.remote_address.partition("@")
        assert key == station.hex()
        with pytest.raises(InputError, match="cannot listen"), looping(listen=address):
            pass
        dealer(f"tcp://{address}").send(request("stop"))
        with monkeypatch.context() as patch:
            patch.setattr("cfswarm.flight.remote.client.PATIENCE", 0.5)
            for user, server in (("stranger", station), ("friend", stranger)):
                become(user)
                with pytest.raises(NoAnswer):
                    send("stop", f"{server.hex()}@{address}")
        send("land", operator.remote_address)
    assert [(command.kind, command.source) for command in taken] == [("land", "a remote operator")]


@pytest.mark.parametrize("text", ["", "[]", '{"version": 1}', '{"version": 1, "secret": "ab"}'])
def test_a_damaged_key_file_is_named_and_left_alone(text):
    keys.own_keys()
    keys.keys_file().write_text(text)
    with pytest.raises(InputError, match=r"keys\.json"):
        keys.own_keys()
    assert keys.keys_file().read_text() == text
