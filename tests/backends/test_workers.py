import math
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from support.flights import ROOT
from support.real_backend import customise_workers, has_ended, wait_until

from cfswarm.backends.workers import Worker, offer

_START = "from cfswarm.backends.workers import Parent\nparent = Parent()\nend = parent.attend()\n"


def test_a_worker_gets_its_settings_answers_and_tells_why_it_died(tmp_path, monkeypatch):
    echo = "end.send_string(parent.settings['word'])\nend.send(end.recv() * 2)\n1 / len(end.recv())"
    customise_workers(monkeypatch, tmp_path, echo=_START + echo)
    with closing(Worker("echo", {"word": "ready"})) as worker:
        assert worker.receive(math.inf) == b"ready"
        assert worker.receive(0.05) is None
        offer(worker.channel, b"ab")
        assert worker.receive(math.inf) == b"abab"
        offer(worker.channel, b"")
        assert worker.receive(math.inf) is None
        assert worker.exit_status() == 1
        assert worker.last_words() == "ZeroDivisionError: division by zero"


@pytest.mark.skipif(sys.platform != "linux", reason="it relies on SIGIO")
@pytest.mark.parametrize("wait", [0, 60], ids=["starting", "holding the GIL"])
def test_a_worker_ends_with_a_killed_parent_and_leaves_no_file(wait, tmp_path, monkeypatch):
    stuck = "import ctypes\nend.send(b'')\nctypes.PyDLL(None).sleep(600)"
    customise_workers(monkeypatch, tmp_path, stuck=_START + stuck)
    script = (
        "import sys, time\nfrom cfswarm.backends.workers import Worker\n"
        f"worker = Worker('stuck', {{}})\nworker.receive({wait})\n"
        "print(worker.pid, worker._directory, flush=True)\ntime.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        try:
            pid, directory = parent.stdout.readline().decode().split(maxsplit=1)
            worker = psutil.Process(int(pid))
        finally:
            parent.kill()
    wait_until(lambda: has_ended(worker), 60)
    assert not Path(directory.strip()).exists()


def test_processes_are_started_in_one_place():
    sources = [*(ROOT / "cfswarm").rglob("*.py"), *(ROOT / "sim").rglob("*.py")]
    starters = {file.name for file in sources if "import subprocess" in file.read_text()}
    assert starters == {"workers.py"}
