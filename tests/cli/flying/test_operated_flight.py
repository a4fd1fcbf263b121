"""Keys, signals and commands against a real `fly` process, whose simulation runs at real time."""

import json
import signal
import subprocess
import time
from contextlib import closing

import pytest
from support.operating import CFSWARM, Terminal, private_home, wait_for

from cfswarm.autopilot.records import Mode
from cfswarm.flight.remote.client import Client
from cfswarm.flight.remote.registry import running_flights
from cfswarm.flight.remote.watch import Watch

pytestmark = pytest.mark.realtime

MISSION = """
arena: {min: [-2, -2, 0], max: [2, 2, 2]}
drones:
  cf1: {airframe: cf21plus, start: [1, 1, 0]}
  cf2: {airframe: cf21plus, start: [-1, 1, 0]}
steps: [takeoff: {height: 0.4}, hold: 40, land]
"""


@pytest.fixture
def fly(monkeypatch, tmp_path):
    """The command. The flight hovers long enough to be told otherwise."""
    (tmp_path / "hover.yaml").write_text(MISSION)
    monkeypatch.chdir(tmp_path)
    with private_home(monkeypatch):
        yield (*CFSWARM, "fly", "hover.yaml", "--sim", "--realtime")


class Observer:
    def __init__(self):
        wait_for(running_flights, 300)
        self._client = Client(None)
        self._watch = Watch(self._client)
        self._ticks = self._watch.ticks(print)

    def until(self, condition):
        assert any(condition(tick.outputs) for tick in self._ticks)

    def until_all(self, mode):
        self.until(lambda outputs: (outputs.mode == mode).all())

    def until_airborne(self):
        self.until(lambda outputs: outputs.position[:, 2].min() > 0.3)

    def ending(self):
        """The last modes, the outcome, and all that the events said."""
        with closing(self._client):
            *_, last = self._ticks
        summary = self._watch.summary
        return set(last.outputs.mode), summary["outcome"], json.dumps(summary["events"])


def test_keys_work_ctrl_s_and_ctrl_z_do_nothing_ctrl_c_lands_and_a_second_stops(fly):
    with Terminal(*fly) as terminal:
        observer = Observer()
        terminal.expect("pose age")
        observer.until_airborne()
        terminal.type("\x13\x1ah")
        terminal.expect("key h")
        observer.until_all(Mode.HOLDING)
        terminal.type("r")
        observer.until(lambda outputs: Mode.HOLDING not in outputs.mode)
        terminal.type("\x03")
        observer.until_all(Mode.LANDING)
        time.sleep(0.15)
        terminal.type("\x03")
        assert (terminal.wait(), terminal.is_restored()) == (4, True)
        modes, outcome, events = observer.ending()
    assert (modes, outcome) == ({Mode.STOPPED}, "aborted")
    assert "Ctrl-C" in events


def test_a_closed_terminal_lands(fly):
    with Terminal(*fly) as terminal:
        observer = Observer()
        observer.until_airborne()
        terminal.hang_up()
        modes, _, events = observer.ending()
        assert (modes, terminal.wait()) == ({Mode.GROUNDED}, 4)
    assert "SIGHUP" in events


def test_a_closed_pipe_changes_nothing_and_sigterm_lands(fly):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*fly, "--json"], **pipes) as process:
        try:
            observer = Observer()
            observer.until(lambda outputs: True)
            process.stderr.close()
            observer.until_airborne()
            process.send_signal(signal.SIGTERM)
            observer.until_all(Mode.LANDING)
            process.send_signal(signal.SIGTERM)
            assert observer.ending()[0] == {Mode.GROUNDED}
            assert json.load(process.stdout)["outcome"] == "aborted"
            assert process.wait(60) == 4
        finally:
            process.kill()
    assert running_flights() == []


def test_teleop_steers_by_keys_and_landing_is_its_regular_end(fly):
    with Terminal(*CFSWARM, "teleop", "hover.yaml", "--sim", "--no-view", "--height=0.4") as desk:
        observer = Observer()
        desk.expect("Steering cf1")
        desk.type("\t")
        desk.expect("Steering cf2")
        observer.until(lambda outputs: desk.type("\x1b[C") or outputs.position[1, 1] < 0.7)
        desk.expect("streaming")
        desk.type("l")
        assert (desk.wait(), desk.is_restored()) == (0, True)
        assert observer.ending()[:2] == ({Mode.GROUNDED}, "completed")
