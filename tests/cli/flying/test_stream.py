import json
import signal
import subprocess
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from support.logs import HOSTILE_NAMES, make_header, make_tick
from support.operating import CFSWARM, looping, private_home

from cfswarm.cli.flying.stream import JsonLines
from cfswarm.core.events import Event


@pytest.fixture(autouse=True)
def home(monkeypatch):
    with private_home(monkeypatch) as home:
        yield home


@contextmanager
def streaming(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*CFSWARM, "watch", "--stream", *arguments], **pipes) as watcher:
        try:
            yield watcher
        finally:
            watcher.kill()


def test_a_line_is_strict_json_with_every_drone(capsys):
    outputs = (tick := make_tick(0, 3)).outputs
    outputs.duty, outputs.post = np.array([2, 0, 0]), np.array([-1, 1, 0])
    outputs.position[0], tick.inputs.observation.telemetry.battery[0] = np.nan, np.inf
    JsonLines(make_header(HOSTILE_NAMES).mission.names).show(tick)
    [text] = capsys.readouterr().out.splitlines()
    line = json.loads(text, parse_constant=pytest.fail)
    assert (line["version"], line["step"], line["progress"]) == (1, "circle", 0.5)
    out, usual, spare = line["drones"]
    assert (out["duty"], out["flies_for"], out["battery"]) == ("out", None, None)
    assert out["position"] == [None] * 3
    assert (usual["name"], usual["mode"], usual["battery"]) == (HOSTILE_NAMES[1], "flying", 4.0)
    assert (spare["flies_for"], spare["goal"]) == (HOSTILE_NAMES[0], outputs.goal[2].tolist())


@pytest.mark.realtime
def test_every_event_comes_once_and_the_last_line_has_the_summary():
    def burst(kind):
        (tick := make_tick(0)).outputs.events = tuple(Event(n, kind, "") for n in range(450))
        operator.publish(tick)
        return [vars(event) for event in tick.outputs.events]

    with ExitStack() as stack:
        with looping() as (operator, _):
            early = burst("before it joined")
            watcher = stack.enter_context(streaming("--flight", operator.flight_id))
            lines = [watcher.stdout.readline()]
            late, of_the_loop = burst("at the end"), vars(Event(1.0, "log_problem", "full"))
            summary = {"outcome": "partial", "events": [*early, of_the_loop]}
            operator.finish(summary)
        lines = [json.loads(line) for line in lines + watcher.stdout.readlines()]
        assert (watcher.wait(60), watcher.stderr.read()) == (0, "")
    told = [event for line in lines for event in line["events"] if event["kind"] != "step"]
    assert told == [*early, *late, of_the_loop]
    assert [line["outcome"] for line in lines] == [None] * (len(lines) - 1) + ["partial"]
    assert lines[-1]["summary"] == summary and lines[-1].keys() == lines[0].keys()


@pytest.mark.realtime
@pytest.mark.parametrize("how", ["Ctrl-C", "closed pipe"])
def test_it_ends_quietly_and_leaves_the_flight_alone(how):
    with looping() as (_, taken), streaming() as watcher:
        assert len(json.loads(watcher.stdout.readline())["drones"]) == 2
        if how == "Ctrl-C":
            watcher.send_signal(signal.SIGINT)
        else:
            watcher.stdout.close()
        assert (watcher.wait(60), watcher.stderr.read(), taken) == (0, "", [])
