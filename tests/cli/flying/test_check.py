import io
import json
import subprocess
import sys
from pathlib import Path

from rich.console import Console
from typer.testing import CliRunner

from cfswarm.cli.flying.briefing import print_findings
from cfswarm.cli.main import app
from cfswarm.core.findings import Finding

EXCHANGE = str(Path(__file__).parents[3] / "missions" / "exchange.yaml")
HEAVY = {"numba", "scipy", "sklearn", "osqp", "cflib", "motioncapture", "zmq", "mcap", "plotly"}


def check(*arguments):
    return CliRunner().invoke(app, ["check", EXCHANGE, "--json", *arguments])


def loaded_by(*arguments):
    script = (
        "import atexit, sys; from cfswarm.cli.main import main\n"
        "atexit.register(lambda: print(*sys.modules)); main()"
    )
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True)
    return done.returncode, set(done.stdout.decode().split())


def test_a_healthy_simulated_lab_passes():
    result = check("--sim")
    assert (result.exit_code, json.loads(result.stdout)) == (
        0,
        {"outcome": "passed", "findings": []},
    )


def test_a_refusal_lists_every_finding_and_exits_3():
    result = check("--sim", "--set", "sim.faults=[{kind: y_up}, {kind: locked, drone: cf4}]")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["outcome"]) == (3, "refused")
    assert [finding["drone"] for finding in report["findings"]] == [None, "cf4"]
    assert "`mocap.up: y`" in result.stderr
    assert "2 problems" in result.stderr


def test_offline_judges_the_files_for_real_flight_unless_told_otherwise():
    assert check("--offline", "--set", "safety.filter=none").exit_code == 3
    assert check("--offline", "--set", "safety.filter=none", "--sim").exit_code == 0


def test_offline_loads_no_heavy_library():
    status, modules = loaded_by("check", EXCHANGE, "--offline")
    assert (status, modules & (HEAVY | {"pydantic"})) == (0, {"pydantic"})


def test_stop_loads_little_but_zeromq(monkeypatch, tmp_path):
    monkeypatch.setenv("CFSWARM_RUNTIME_DIR", str(tmp_path / "none"))
    status, modules = loaded_by("stop")
    assert (status, modules & (HEAVY | {"numpy"})) == (2, {"zmq"})


def test_the_table_keeps_names_as_text():
    file = io.StringIO()
    console = Console(file=file, force_terminal=True, color_system=None, width=80)
    print_findings(console, [Finding("[b]a\x1b[2J", "cause [/x]", "mend", warning=True)])
    heading, _, row = file.getvalue().splitlines()
    assert heading.split() == ["Drone", "Cause", "Mend"]
    assert row.split() == [r"[b]a\x1b[2J", "Warning:", "cause", "[/x]", "mend"]


def test_offline_names_the_drones_that_a_lab_with_no_cameras_could_not_track():
    def causes(*overrides):
        lighthouse = "mocap=null", "drones.*.tracking=onboard", *overrides
        result = check("--offline", *(f"--set={each}" for each in lighthouse))
        assert result.exit_code == 0
        return [finding["cause"] for finding in json.loads(result.stdout)["findings"]]

    assert causes() == []
    (cause,) = causes("drones.cf3.tracking=body")
    assert "no mocap section" in cause and cause.endswith("for cf3")


def test_an_orbit_that_leaves_the_arena_is_mended_by_its_radius():
    result = check("--offline", "--set=steps=[takeoff, {orbit: {center: [0, 0, 1], radius: 9}}]")
    findings = json.loads(result.stdout)["findings"]
    outside = [each for each in findings if "(orbit)" in each["cause"] and "arena" in each["cause"]]
    assert outside and all("`radius`" in each["mend"] for each in outside)
