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

from cfswarm.analysis.campaign.local import fly_locally
from cfswarm.analysis.campaign.runner import Campaign
from cfswarm.cli.main import app
from cfswarm.core.errors import InputError

RUNS = 4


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
    return write_hop(tmp_path_factory.mktemp("campaign"))


@pytest.fixture(scope="module")
def local(mission):
    result = campaign(mission, mission.with_name("state"), "--runs", RUNS, "--workers", 2)
    assert result.exit_code == 0
    assert f"{RUNS}/{RUNS} runs" in result.stderr
    assert not workers_of(psutil.Process())
    return json.loads(result.stdout)


def test_the_printed_command_repeats_the_worst_run_exactly(local, tmp_path):
    assert (local["arrival"]["count"], local["violation"]["count"]) == (RUNS, 0)
    separations = [run["min_separation"] for run in local["results"]]
    assert len(set(separations)) == RUNS and local["worst"]["min_separation"] == min(separations)

    words = shlex.split(local["worst"]["command"])
    result = CliRunner().invoke(app, [*words[1:], "--json", "--log", str(tmp_path / "run.mcap")])
    again = json.loads(result.stdout)
    for key in ("outcome", "min_separation", "goal_error_m", "duration_s", "touch_down_m_s"):
        assert again[key] == local["worst"][key]


def test_a_finished_campaign_is_not_flown_again(local, mission, monkeypatch):
    monkeypatch.delattr("cfswarm.analysis.campaign.runner.fly_locally")
    fewer = json.loads(campaign(mission, mission.with_name("state"), "--runs", 2).stdout)
    assert fewer["results"] == local["results"][:2]
    with pytest.raises(InputError, match="another seed"):
        campaign(mission, mission.with_name("state"), "--seed", 1)


def test_a_cluster_gives_equal_results(local, mission, tmp_path, monkeypatch):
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
        arguments = "--runs", RUNS, "--scheduler", cluster.scheduler_address
        there = json.loads(campaign(mission, tmp_path / "state", *arguments).stdout)
        assert there | {"state": local["state"]} == local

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


def test_it_resumes_after_ctrl_c_and_after_a_kill_and_leaves_no_worker(local, mission, tmp_path):
    def kept():
        files = tmp_path.glob("logs/campaign-*.jsonl")
        return [json.loads(line) for file in files for line in file.read_text().splitlines()[1:]]

    command = [sys.executable, "-m", "cfswarm", "campaign", mission, "--json", "--workers", "1"]
    for ending in (signal.SIGINT, signal.SIGKILL):
        goal = len(kept()) + RUNS // 2
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
            try:
                wait_until(lambda goal=goal: len(kept()) >= goal or process.poll() is not None)
                (worker,) = workers_of(psutil.Process(process.pid))
            finally:
                process.send_signal(ending)
            printed = process.stdout.read()
        wait_until(lambda worker=worker: is_over(worker), 30)
        if ending == signal.SIGINT:
            assert process.returncode == 4 and json.loads(printed)["complete"] is False
    assert kept()[:RUNS] == local["results"]


def test_a_worker_that_dies_costs_one_run(local, mission):
    runs = fly_locally(map(Campaign(mission).job, range(3)), workers=1)
    next(runs)
    (worker,) = workers_of(psutil.Process())
    worker.kill()
    died, after = runs
    assert (died.index, died.outcome) == (1, "error") and "status -9" in died.cause
    assert after.model_dump() == local["results"][2]


def test_a_violation_exits_4(tmp_path):
    head_on = write_hop(tmp_path, steps=[{"takeoff": 0.3}, "swap", "land"])
    blind = ["safety.filter=none", "control.navigation={turn_deg: 0, sensing_range: 1.01}"]
    result = campaign(head_on, tmp_path / "state", "--runs", 1, *(f"--set={s}" for s in blind))
    printed = json.loads(result.stdout)
    assert result.exit_code == 4
    assert printed["violation"]["count"] == 1 and printed["feasibility"] is None
    assert "--set safety.filter=none" in printed["worst"]["command"]


def test_a_mission_that_cannot_be_flown_is_refused_at_once(mission, tmp_path):
    result = campaign(mission, tmp_path / "state", "--set", "steps.0.takeoff.height=5")
    assert result.exit_code == 3 and json.loads(result.stdout)["outcome"] == "refused"
    assert not list(tmp_path.iterdir())


def test_without_dask_it_says_what_to_install_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.chdir(tmp_path)
    arguments = "campaign", ROOT / "missions/exchange.yaml", "--scheduler", "unused"
    status, _, err = run_command(monkeypatch, capsys, *arguments)
    assert status == 2 and "pip install 'distributed" in err and not list(tmp_path.iterdir())
