import json
import shlex
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest
from support.campaigns import write_hop
from support.flights import ROOT
from support.logs import run_command
from typer.testing import CliRunner

import cfswarm
from cfswarm.analysis.campaign.job import fly_job
from cfswarm.cli.main import app
from cfswarm.core.errors import InputError

RUNS = 3
# Its state would carry over to a worker's next run, and its lock cannot be pickled.
CODE = """
import threading
import campaign_gains

class Sinking:
    def __init__(self):
        self.lock = threading.Lock()

    def __call__(self, state):
        campaign_gains.pull += 0.05
        return state.default - [0, 0, campaign_gains.pull]

def wall(position):
    return 1.0 - position[:, 0]
"""


def campaign(mission, state, *arguments):
    words = ["campaign", str(mission), "--json", "--state", str(state), *map(str, arguments)]
    return CliRunner().invoke(app, words, catch_exceptions=False)


def workers_of(process):
    return [child for child in process.children() if "campaign.job" in " ".join(child.cmdline())]


def is_over(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def mission(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    return write_hop(folder, steps=[{"takeoff": 0.3}, {"hold": 0.2}, "land"])


@pytest.fixture(scope="module")
def code(mission):
    (file := mission.with_name("mine.py")).write_text(CODE)
    mission.with_name("campaign_gains.py").write_text("pull = 0.0")
    return f"--controller={file}:Sinking", f"--barrier={file}:wall"


@pytest.fixture(scope="module")
def local(mission, code):
    result = campaign(mission, mission.with_name("state"), "--runs", RUNS, "--workers", 2, *code)
    assert result.exit_code == 0
    assert f"{RUNS}/{RUNS} runs" in result.stderr
    assert not workers_of(psutil.Process())
    return json.loads(result.stdout)


def test_the_printed_command_repeats_the_worst_run_exactly(local, tmp_path):
    assert (local["arrival"]["count"], local["violation"]["count"]) == (RUNS, 0)
    separations = [run["min_separation"] for run in local["results"]]
    assert len(set(separations)) == RUNS and local["worst"]["min_separation"] == min(separations)

    least = min(run["barriers"]["wall"] for run in local["results"])
    assert local["barriers"] == {"wall": least} and 0.4 < least < 0.7

    words = shlex.split(local["worst"]["command"])
    result = CliRunner().invoke(app, [*words[1:], "--json", "--log", str(tmp_path / "run.mcap")])
    again = json.loads(result.stdout)
    for key in ("outcome", "min_separation", "goal_error_m", "duration_s", "touch_down_m_s"):
        assert again[key] == local["worst"][key]
    assert again["barriers"] == local["worst"]["barriers"]


def test_a_finished_campaign_is_not_flown_again(local, mission, code, monkeypatch):
    monkeypatch.delattr("cfswarm.analysis.campaign.runner.fly_locally")
    fewer = json.loads(campaign(mission, mission.with_name("state"), "--runs", 2, *code).stdout)
    assert fewer["results"] == local["results"][:2]
    with pytest.raises(InputError, match="another seed"):
        campaign(mission, mission.with_name("state"), "--seed", 1, *code)


def test_a_cluster_gives_equal_results(local, mission, code, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # it serves /health regardless
        local_directory=str(tmp_path),
    ) as cluster:
        arguments = "--runs", RUNS, "--scheduler", cluster.scheduler_address, *code
        there = json.loads(campaign(mission, tmp_path / "state", *arguments).stdout)
        assert there | {"state": local["state"]} == local

        (tmp_path / "only_here.py").write_text("def ticks(log): return {'seen': len(log.time)}")
        monkeypatch.syspath_prepend(tmp_path)
        metrics = __import__("only_here").ticks
        (tmp_path / "only_here.py").unlink()
        with distributed.Client(cluster, set_as_default=False) as client:
            [row] = cfswarm.compare(
                mission, {"a": {}}, runs=1, metrics=metrics, scheduler=client
            ).rows
            assert row["seen"] == row["ticks"] and client.status == "running"

        monkeypatch.setattr("cfswarm.analysis.campaign.cluster.code_digest", lambda: "edited")
        with pytest.raises(InputError, match="its cfswarm differs"):
            campaign(mission, tmp_path / "other", *arguments)


def test_a_scheduler_that_does_not_answer_is_told(mission, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("cfswarm.analysis.campaign.cluster.CONNECT_TIME", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            campaign(mission, tmp_path / "state", "--scheduler", address)


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tpc://127.0.0.1:1", "127.0.0.1:99999"])
def test_a_malformed_address_is_told(mission, tmp_path, address):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="expected tcp://HOST:PORT"):
        campaign(mission, tmp_path / "state", "--scheduler", address)


def test_it_resumes_after_ctrl_c_and_after_a_kill_and_leaves_no_worker(
    local, mission, code, tmp_path
):
    def kept():
        files = tmp_path.glob("logs/campaign-*.jsonl")
        return [json.loads(line) for file in files for line in file.read_text().splitlines()[1:]]

    command = [sys.executable, "-m", "cfswarm", "campaign", mission, "--json", "--workers", "1"]
    for ending in (signal.SIGINT, signal.SIGKILL):
        goal = len(kept()) + 1
        with subprocess.Popen([*command, *code], cwd=tmp_path, stdout=subprocess.PIPE) as process:
            try:
                wait_until(lambda goal=goal: len(kept()) >= goal or process.poll() is not None)
                (worker,) = workers_of(psutil.Process(process.pid))
            finally:
                process.send_signal(ending)
            printed = process.stdout.read()
        wait_until(lambda worker=worker: is_over(worker), 30)
        if ending == signal.SIGINT:
            assert process.returncode == 4 and json.loads(printed)["complete"] is False
    assert kept()[:2] == local["results"][:2]


def test_a_violation_exits_4(tmp_path, monkeypatch):
    def fly_here(jobs, workers):
        return (job.result(fly_job(job.model_dump_json())) for job in jobs)

    monkeypatch.setattr("cfswarm.analysis.campaign.runner.fly_locally", fly_here)
    head_on = write_hop(tmp_path, steps=[{"takeoff": 0.3}, "swap", "land"])
    blind = ["safety.filter=none", "control.navigation={turn_deg: 0, sensing_range: 1.01}"]
    result = campaign(head_on, tmp_path / "state", "--runs", 1, *(f"--set={s}" for s in blind))
    printed = json.loads(result.stdout)
    assert result.exit_code == 4
    assert printed["violation"]["count"] == 1 and printed["feasibility"] is None
    assert "--set safety.filter=none" in printed["worst"]["command"]


def test_a_mission_that_cannot_be_flown_is_refused_at_once(mission, code, tmp_path):
    result = campaign(mission, tmp_path / "state", "--set", "steps.0.takeoff.height=5")
    assert result.exit_code == 3 and json.loads(result.stdout)["outcome"] == "refused"
    result = campaign(mission, tmp_path / "state", "--set", "drones.a.start.0=1.2", *code)
    assert result.exit_code == 3 and "the barrier wall" in result.stderr
    assert not list(tmp_path.iterdir())


def test_without_dask_it_says_what_to_install_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.chdir(tmp_path)
    arguments = "campaign", ROOT / "missions/exchange.yaml", "--scheduler", "unused"
    status, _, err = run_command(monkeypatch, capsys, *arguments)
    assert status == 2 and "pip install 'distributed" in err and not list(tmp_path.iterdir())
