import io
import json
import re
import socket
import subprocess
import sys

import pytest
from rich.console import Console
from support.cases import RATE
from support.flights import EXCHANGE, ROOT, exchange, flown
from support.operating import cfswarm, private_home

from cfswarm.cli.flying.summary import print_summary
from cfswarm.mission.files.load import with_only

FIELDS = "outcome duration_s min_distance_m min_separation goal_error_m qp_feasible gp_coverage"
FIELDS += " certificate_deficit tick_ms deadline_misses events log"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with private_home(monkeypatch):
        yield


def test_json_is_alone_on_standard_output_and_the_log_is_never_replaced(tmp_path):
    first = cfswarm("fly", str(EXCHANGE), "--sim", "--json", "--log", "a.mcap")
    summary = json.loads(first.stdout)
    assert first.returncode == 0 and summary["outcome"] == "completed"
    assert all(summary[field] is not None for field in FIELDS.split())
    assert 0 < summary["tick_ms"]["p50"] <= summary["tick_ms"]["p99"] <= summary["tick_ms"]["max"]
    assert "takeoff" in first.stderr and "Closest pair" in first.stderr

    written = (tmp_path / "a.mcap").read_bytes()
    second = cfswarm("fly", str(EXCHANGE), "--sim", "--log", "a.mcap")
    assert second.returncode == 2 and (tmp_path / "a.mcap").read_bytes() == written


def test_a_bad_mission_exits_2_with_file_line_and_cause(tmp_path):
    (tmp_path / "m.yaml").write_text(f"lab: {ROOT}/missions/lab.yaml\nsteps:\n  - takeof\n")
    result = cfswarm("fly", "m.yaml", "--sim")
    assert result.returncode == 2 and "Traceback" not in result.stderr
    assert "m.yaml" in result.stderr and "3" in result.stderr and "takeoff" in result.stderr


def test_a_goal_that_cannot_be_held_exits_3_and_writes_no_log(tmp_path):
    goal = "steps.1.goto.cf1=[1.3, 0.25, 1]"
    result = cfswarm("fly", str(EXCHANGE), "--sim", "--json", "--set", goal)
    assert result.returncode == 3 and json.loads(result.stdout)["outcome"] == "refused"
    assert not (tmp_path / "logs").exists()


def test_a_fault_exits_4_and_is_in_the_summary():
    fault = "sim.faults=[{kind: controller_nan, at: 5}, {kind: disk_full, at: 1}]"
    result = cfswarm("fly", str(EXCHANGE), "--sim", "--set", fault)
    assert result.returncode == 4
    assert "ended early" in result.stdout and "NaN" in result.stdout and "No space" in result.stdout
    assert "[log_problem]" in result.stdout and result.stdout.count("[controller_failed]") == 2


def test_the_summary_names_a_crash_first_and_gives_no_goal_error():
    mission = with_only(exchange("sim.faults=[{kind: locked, drone: cf1, at: 2}]"), ["cf1", "cf4"])
    text = io.StringIO()
    print_summary(Console(file=text, markup=False), mission, flown(mission)[0], simulated=True)
    verdict, crash, fault, *rest = text.getvalue().strip().splitlines()
    assert verdict == "exchange ended early in simulation, and cf1 crashed."
    assert re.search(r"cf1: it crashed at about \d\.\d m/s \[crashed\]", crash)
    assert fault.endswith("[motors_off]") and "Goal error" not in text.getvalue()
    labels = [line.split()[0] for line in rest]
    assert labels.index("Closest") < labels.index("Battery") < labels.index("Filter")


@pytest.mark.realtime
def test_with_no_lab_it_exits_3_and_suggests_the_simulator(tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        # No machine has a dongle with this number, so no real drone can answer.
        mission = {
            "arena": {"min": [-1, -1, 0], "max": [1, 1, 2]},
            "mocap": {"type": "optitrack", "options": {"port_command": silent.getsockname()[1]}},
            "drones": {
                "a": {"uri": "radio://99/80/2M/E7E7E7E701", "airframe": "cf21", "start": [0, 0, 0]}
            },
            "steps": ["takeoff"],
        }
        (tmp_path / "m.yaml").write_text(json.dumps(mission))
        result = cfswarm("fly", "m.yaml", "--yes")
    assert result.returncode == 3 and "Traceback" not in result.stderr
    assert (
        "--sim" in result.stdout and "Crazyradio" in result.stdout and "optitrack" in result.stdout
    )


NOTHING_COMPILES_IN_FLIGHT = """
import sys
from numba.core.dispatcher import Dispatcher
from sklearn.linear_model import Ridge
from cfswarm import Command
from cfswarm.flight.run import Flight, Options, UserCode
from cfswarm.mission.files.load import load_mission

def compiled():
    modules = [m for name, m in list(sys.modules.items()) if name.startswith("cfswarm.")]
    kernels = [k for m in modules for k in vars(m).values() if isinstance(k, Dispatcher)]
    return {(k.__name__, str(signature)) for k in kernels for signature in k.signatures}

def controller(state):
    if state.flight_time < 4:
        return state.default
    return Command(thrust=9.81 * state.mass, attitude=[[0, 0.2, 0, 0.98]])

late, codes = set(), [UserCode(controller, [lambda p: 1.7 - p[:, 0]], Ridge())]
for path, overrides in RUNS:
    options = Options(log=False, operated=False, code=codes.pop() if codes else UserCode())
    with Flight(load_mission(path, overrides), options) as flight:
        flight.warm_up()
        flight.prepare()
        before = compiled()
        assert flight.run().duration_s > 3
        late |= compiled() - before
print(sorted(late))
"""


def test_nothing_compiles_once_the_motors_may_turn():
    faults = "[{kind: link_dead, drone: cf1, at: 6}, {kind: body_missing, drone: cf2, at: 6}]"
    names = ("first_flight", "follow", "orbit_body", "window")
    runs = [(str(ROOT / "missions" / f"{name}.yaml"), [f"control.rate={RATE}"]) for name in names]
    runs += [(str(ROOT / "missions" / "paper.yaml"), ["steps.1.duration=4"])]
    runs += [(str(EXCHANGE), [f"sim.faults={faults}"])]
    script = NOTHING_COMPILES_IN_FLIGHT.replace("RUNS", repr(runs))
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.strip() == "[]", result.stderr
