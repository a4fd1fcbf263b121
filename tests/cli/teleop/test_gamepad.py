"""Through SDL and its process, with a virtual gamepad."""

import os
import sys
from contextlib import closing

import pytest
from support.mission_files import mission_with
from support.operating import wait_for
from support.real_backend import customise_workers

from cfswarm.cli.teleop.gamepad import Gamepad
from cfswarm.cli.teleop.pilot import Pilot, Sticks

pytestmark = [
    pytest.mark.realtime,
    pytest.mark.skipif(sys.platform != "linux", reason="SDL's library is found through /proc"),
]


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """The gamepad, its pilot, the kinds of the commands so far, and a hand to work it."""
    os.mkfifo(pipe := tmp_path / "hand")
    hand, kinds = os.open(pipe, os.O_RDWR), []
    monkeypatch.setenv("GAMEPAD_HAND", str(pipe))
    customise_workers(monkeypatch, tmp_path)
    with closing(Gamepad("support.virtual_gamepad", silence=30)) as gamepad:
        pilot = Pilot(mission_with([]), lambda command: kinds.append(command.kind), 1.0, 0)
        gamepad.attach(pilot, print)
        yield gamepad, pilot, kinds, lambda *lines: os.write(hand, "\n".join([*lines, ""]).encode())
    os.close(hand)


def press(*buttons):
    return [f"button {button} {down}" for button in buttons for down in (1, 0)]


def test_sticks_and_buttons(desk):
    gamepad, pilot, kinds, work = desk
    assert gamepad.name is not None
    work("axis LEFTX 0.1", "axis RIGHTY -1", "axis RIGHTX 1", "axis LEFTY -0.575")
    wait_for(lambda: gamepad.sticks.z)
    assert gamepad.sticks == pytest.approx(Sticks(x=1, y=-1, z=0.5, turn=0), abs=0.01)
    work(*press("RIGHTSHOULDER"))
    wait_for(lambda: pilot.steered == "cf2")
    work(*press("Y", "A", "START", "BACK", "B"))
    wait_for(lambda: "stop" in kinds)
    assert (pilot.steered, kinds) == ("the whole swarm", ["resume", "finish", "stop"])


def test_unplugging_holds_and_the_gamepad_works_again_when_it_is_back(desk):
    gamepad, _, kinds, work = desk
    work("axis RIGHTY -1")
    wait_for(lambda: gamepad.sticks.x)
    work("unplug")
    wait_for(lambda: kinds)
    assert (kinds, gamepad.name, gamepad.sticks) == (["hold"], None, Sticks())
    work("plug", "axis LEFTX 0", *press("START"))
    wait_for(lambda: kinds == ["hold", "resume"])


@pytest.mark.parametrize("then", ["time.sleep(60)", "pass"], ids=["hangs", "dies"])
def test_a_reader_that_fails_with_a_stick_pushed_holds(then, tmp_path, monkeypatch):
    reading = '{"name": "pad", "sticks": [1, 0, 0, 0], "buttons": []}'
    script = (
        "import time\nfrom cfswarm.backends.workers import Parent\nchannel = Parent().attend()\n"
        f"for _ in range(30): channel.send_string({reading!r}); time.sleep(0.02)\n{then}"
    )
    customise_workers(monkeypatch, tmp_path, reader=script)
    kinds = []
    with closing(Gamepad("reader")) as gamepad:
        gamepad.attach(Pilot(mission_with([]), lambda c: kinds.append(c.kind), 1.0, 0), print)
        wait_for(lambda: kinds)
        assert kinds[0] == "hold"
        wait_for(lambda: gamepad.sticks == Sticks())
